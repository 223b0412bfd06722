//! The nonsense that variants have written, and that the guard after their job has put right.

use std::fmt;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;

use crate::{Job, Variants};

/// One kind of nonsense that one variant wrote, and that was clamped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Correction {
    /// The variant's job.
    pub job: Job,
    /// The variant's name.
    pub variant: &'static str,
    /// What it wrote, such as "a rate of zero".
    pub fault: &'static str,
    /// How many times.
    pub count: u64,
}

impl fmt::Display for Correction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={} wrote {}, which was corrected", self.job, self.variant, self.fault)
    }
}

/// Every kind of correction since the node started, in order of first occurrence. All the texts
/// are constants of the program, which bounds the list.
#[derive(Resource, Clone, Debug, Default)]
pub struct Corrections(pub Vec<Correction>);

/// How the system that follows a job reports what it had to clamp.
#[derive(SystemParam)]
pub struct Guard<'w> {
    variants: Res<'w, Variants>,
    corrections: ResMut<'w, Corrections>,
}

impl Guard<'_> {
    /// Counts `fault` against the active variant of `job`. It completes "estimate=gcc wrote ...".
    pub fn report(&mut self, job: Job, fault: &'static str) {
        let variant = self.variants.active(job).unwrap_or_default();
        let all = &mut self.corrections.0;
        match all.iter_mut().find(|it| (it.job, it.variant, it.fault) == (job, variant, fault)) {
            Some(correction) => correction.count += 1,
            None => all.push(Correction { job, variant, fault, count: 1 }),
        }
    }
}
