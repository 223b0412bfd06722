//! Turns the table in `schedule.rs` into Bevy's schedules, with only the parts that a node has.

use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::{
    InternedSystemSet, LogLevel, ScheduleBuildSettings, ScheduleLabel, SingleThreadedExecutor,
};
use bevy_ecs::system::ScheduleSystem;
use tactus_components::{Job, Parameter};

use super::parts::Part;
use super::steps::{AddSteps, Step, StepOrder, Tick, Wake};
use super::variants::{AddEncoder, AddParameter, AddVariant};

pub(super) struct Builder<'a> {
    app: &'a mut App,
    parts: &'a [Part],
}

impl<'a> Builder<'a> {
    pub fn new(app: &'a mut App, parts: &'a [Part]) -> Self {
        for label in [Tick.intern(), Wake.intern()] {
            let mut schedule = Schedule::new(label);
            // A run takes microseconds, which is less than handing work to another thread would.
            schedule.set_executor(SingleThreadedExecutor::new());
            schedule.set_build_settings(ScheduleBuildSettings {
                ambiguity_detection: LogLevel::Error,
                ..Default::default()
            });
            app.add_schedule(schedule);
        }
        app.init_resource::<StepOrder>();
        parts.iter().for_each(|part| part.prepare(app));
        Self { app, parts }
    }

    /// Adds a step after all those so far.
    pub fn step(&mut self, step: Step) -> StepBuilder<'_> {
        self.follow(format!("{step:?}").to_lowercase(), step.intern());
        StepBuilder { app: self.app, parts: self.parts, step }
    }

    /// Adds a job after all the steps so far. It runs on the nodes that have `part`.
    pub fn job(&mut self, job: Job, part: Part) -> JobBuilder<'_> {
        self.follow(job.name().to_owned(), Step::Before(job).intern());
        self.follow(job.name().to_owned(), job.intern());
        self.follow(job.name().to_owned(), Step::After(job).intern());
        JobBuilder { app: self.parts.contains(&part).then_some(self.app), job }
    }

    fn follow(&mut self, name: String, set: InternedSystemSet) {
        let mut order = self.app.world_mut().resource_mut::<StepOrder>();
        let previous = order.0.last().map(|(_, set)| *set);
        order.0.push((name, set));
        if let Some(previous) = previous {
            self.app.configure_sets(Tick, set.after(previous)).configure_sets(Wake, set.after(previous));
        }
    }
}

pub(super) struct StepBuilder<'a> {
    app: &'a mut App,
    parts: &'a [Part],
    step: Step,
}

impl StepBuilder<'_> {
    /// See [`AddSteps::on_tick`].
    pub fn tick<M>(&mut self, part: Part, systems: impl IntoScheduleConfigs<ScheduleSystem, M>) -> &mut Self {
        if self.parts.contains(&part) {
            self.app.on_tick(self.step, systems);
        }
        self
    }

    /// See [`AddSteps::on_wake`].
    pub fn wake<M>(
        &mut self,
        part: Part,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M> + Copy,
    ) -> &mut Self {
        if self.parts.contains(&part) {
            self.app.on_wake(self.step, systems);
        }
        self
    }
}

pub(super) struct JobBuilder<'a> {
    /// `None` on a node that does not run the job.
    app: Option<&'a mut App>,
    job: Job,
}

impl JobBuilder<'_> {
    /// Systems that gather what the variants read.
    pub fn before<M>(&mut self, systems: impl IntoScheduleConfigs<ScheduleSystem, M>) -> &mut Self {
        if let Some(app) = &mut self.app {
            app.on_tick(Step::Before(self.job), systems);
        }
        self
    }

    /// A built-in variant, added as an outsider's would be. The first is the default.
    pub fn variant<M>(
        &mut self,
        name: &'static str,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
        parameters: &[Parameter],
    ) -> &mut Self {
        if let Some(app) = &mut self.app {
            app.add_variant(self.job, name, systems);
            parameters.iter().for_each(|parameter| _ = app.add_parameter(*parameter));
        }
        self
    }

    /// The built-in variants of `encode`, which are not systems.
    pub fn encoders(&mut self, names: &[&'static str]) -> &mut Self {
        if let Some(app) = &mut self.app {
            names.iter().for_each(|&name| _ = app.add_encoder(name, move |setup| setup.built_in(name)));
        }
        self
    }

    /// Systems that check what the variant wrote, and act on it.
    pub fn after<M>(&mut self, systems: impl IntoScheduleConfigs<ScheduleSystem, M>) -> &mut Self {
        if let Some(app) = &mut self.app {
            app.on_tick(Step::After(self.job), systems);
        }
        self
    }
}
