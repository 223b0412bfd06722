//! How variants and their parameters get into a node.

use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::system::ScheduleSystem;
use tactus_components::{CodecError, Job, Parameter, Variants, VideoEncoder};

use super::steps::{Tick, VariantOf};
use crate::edges::codec::set::{EncoderMakers, EncoderSetup, VideoCodecs};

/// One extension serves every node, so on a relay it passes over the jobs that only clients run.
fn runs(app: &App, job: Job) -> bool {
    job.runs_on_relays() || app.world().contains_resource::<VideoCodecs>()
}

/// Adds variants to an app.
pub trait AddVariant {
    /// Adds `systems` as a variant of `job`. While it is active they run on each tick, in the
    /// order given. A job's first variant is its default.
    ///
    /// # Panics
    ///
    /// If the job already has a variant of this name.
    fn add_variant<M>(
        &mut self,
        job: Job,
        name: &'static str,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
    ) -> &mut Self;
}

impl AddVariant for App {
    fn add_variant<M>(
        &mut self,
        job: Job,
        name: &'static str,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
    ) -> &mut Self {
        if !runs(self, job) {
            return self;
        }
        self.world_mut().get_resource_or_init::<Variants>().add(job, name);
        let is_active = move |variants: Res<Variants>| variants.active(job) == Some(name);
        // Variants of one job write the same components, but never in the same tick.
        let systems = systems.chain().in_set(job).in_set(VariantOf(job, name));
        self.add_systems(Tick, systems.ambiguous_with(job).run_if(is_active))
    }
}

/// Adds parameters to an app's variants.
pub trait AddParameter {
    /// Lets `parameter` be set wherever its variant is chosen.
    ///
    /// # Panics
    ///
    /// If its variant has not been added, or already has a parameter of this name.
    fn add_parameter(&mut self, parameter: Parameter) -> &mut Self;
}

impl AddParameter for App {
    fn add_parameter(&mut self, parameter: Parameter) -> &mut Self {
        if runs(self, parameter.job()) {
            self.world_mut().get_resource_or_init::<Variants>().add_parameter(parameter);
        }
        self
    }
}

/// Adds variants of `encode` to an app.
pub trait AddEncoder {
    /// Adds an encoder under `name`. While it is the active variant, `make` is called for each
    /// video stream. It must not block, and an error from it is shown to the user.
    ///
    /// # Panics
    ///
    /// If `encode` already has a variant of this name.
    fn add_encoder(
        &mut self,
        name: &'static str,
        make: impl Fn(&EncoderSetup) -> Result<Box<dyn VideoEncoder>, CodecError> + Send + Sync + 'static,
    ) -> &mut Self;
}

impl AddEncoder for App {
    fn add_encoder(
        &mut self,
        name: &'static str,
        make: impl Fn(&EncoderSetup) -> Result<Box<dyn VideoEncoder>, CodecError> + Send + Sync + 'static,
    ) -> &mut Self {
        if runs(self, Job::Encode) {
            self.world_mut().get_resource_or_init::<Variants>().add(Job::Encode, name);
            self.world_mut().get_resource_or_init::<EncoderMakers>().0.insert(name, Box::new(make));
        }
        self
    }
}
