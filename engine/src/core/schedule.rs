//! The schedule, from top to bottom.
//!
//! [`Tick`] runs every 20 ms and makes every decision. [`Wake`] runs between ticks, when packets
//! arrive, a codec finishes or an alarm rings, and only moves media along. Both follow the order
//! below.

use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::{LogLevel, ScheduleBuildSettings, ScheduleLabel, SingleThreadedExecutor};
use bevy_ecs::system::ScheduleSystem;

use tactus_components::Job;

#[derive(ScheduleLabel, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Tick;

#[derive(ScheduleLabel, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Wake;

/// The fixed parts of the schedule. The swappable parts are [`Job`]s.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Step {
    /// QUIC's timers and reliable streams.
    Connect,
    /// Dialling, joining and admitting.
    Admit,
    /// Trunks to other relays.
    Cluster,
    /// Who is in the room, what they publish and who wants it.
    Roster,
    /// Datagrams go to their streams, and feedback to its link.
    Route,
    /// Arriving packets are measured, and held to their stream's ceiling.
    Throttle,
    /// Packets are put in order of dependency, and joined into frames where they are played.
    Assemble,
    EncodeVideo,
    EncodeAudio,
    /// Frames are encrypted and cut into packets.
    Packetize,
    /// What an estimator may leave unwritten gets its default.
    Assume,
    /// Each link's loss, delay and jitter are sampled for classification.
    Sample,
    /// Each video stream gets its verdict.
    Score,
    /// Directives and upgrades are agreed and applied.
    Negotiate,
    /// The speakers to forward are chosen.
    Rank,
    /// Senders are told what their audience can use.
    Demand,
    /// Caches are trimmed, and requests for pictures are merged and passed on.
    Evict,
    Forward,
    /// Feedback is written.
    Report,
    Pace,
    /// QUIC packets leave.
    Transmit,
    Decrypt,
    PlayAudio,
    PlayVideo,
    /// Statistics, recordings and the window's view.
    Observe,
    /// This run's queues are emptied, and closed links are removed.
    Clear,
    /// What a job's variants read is gathered.
    Before(Job),
    /// What a job's variant wrote is checked and acted on.
    After(Job),
}

pub(crate) fn plugin(app: &mut App) {
    for label in [Tick.intern(), Wake.intern()] {
        let receive = (
            Step::Connect,
            Step::Admit,
            Step::Cluster,
            Step::Roster,
            Step::Route,
            Step::Throttle,
            Step::Assemble,
        );
        let job = |job| (Step::Before(job), job, Step::After(job)).chain();
        let encode =
            (job(Job::Encode), job(Job::Layers), Step::EncodeVideo, Step::EncodeAudio, Step::Packetize);
        let estimate = (Step::Assume, job(Job::Estimate), job(Job::Probe));
        let classify = (Step::Sample, job(Job::Classify), Step::Score, job(Job::Police));
        let direct = (job(Job::Direct), Step::Negotiate);
        let allocate = (Step::Rank, job(Job::Allocate), Step::Demand);
        let repair = (job(Job::Repair), job(Job::Protect), Step::Evict);
        let send = (Step::Report, Step::Pace, Step::Transmit);
        let play = (Step::Decrypt, Step::PlayAudio, Step::PlayVideo, Step::Observe);

        let mut schedule = Schedule::new(label);
        schedule.configure_sets(
            (
                receive.chain(),
                encode.chain(),
                estimate.chain(),
                classify.chain(),
                direct.chain(),
                allocate.chain(),
                repair.chain(),
                Step::Forward,
                send.chain(),
                play.chain(),
                Step::Clear,
            )
                .chain(),
        );
        // A run takes microseconds, which is less than handing work to another thread would.
        schedule.set_executor(SingleThreadedExecutor::new());
        schedule.set_build_settings(ScheduleBuildSettings {
            ambiguity_detection: LogLevel::Error,
            ..Default::default()
        });
        app.add_schedule(schedule);
    }
}

pub(crate) trait AddSteps {
    /// Adds systems that run on the tick, in the order given.
    fn on_tick<M>(&mut self, step: Step, systems: impl IntoScheduleConfigs<ScheduleSystem, M>) -> &mut Self;

    /// Adds systems that run on the tick and on every wake-up, in the order given. Their cost must
    /// follow the work that is waiting: see [`tactus_components::Awake`].
    fn on_wake<M>(
        &mut self,
        step: Step,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M> + Copy,
    ) -> &mut Self;
}

impl AddSteps for App {
    fn on_tick<M>(&mut self, step: Step, systems: impl IntoScheduleConfigs<ScheduleSystem, M>) -> &mut Self {
        append(self, Tick, step, systems.chain())
    }

    fn on_wake<M>(
        &mut self,
        step: Step,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M> + Copy,
    ) -> &mut Self {
        append(self, Wake, step, systems.chain()).on_tick(step, systems)
    }
}

/// The systems of one call to [`AddSteps`], numbered within their step.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Batch(Step, usize);

#[derive(Resource, Default)]
struct Batches(Vec<Step>);

/// Systems added to a step run after those that were added to it before.
fn append(
    app: &mut App,
    label: impl ScheduleLabel,
    step: Step,
    systems: bevy_ecs::schedule::ScheduleConfigs<ScheduleSystem>,
) -> &mut App {
    let mut batches = app.world_mut().get_resource_or_init::<Batches>();
    let number = batches.0.iter().filter(|earlier| **earlier == step).count();
    batches.0.push(step);
    let systems = systems.in_set(step).in_set(Batch(step, number));
    app.add_systems(label, (0..number).fold(systems, |systems, earlier| systems.after(Batch(step, earlier))))
}
