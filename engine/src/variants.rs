//! Jobs, their named variants, and which one is active.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::system::ScheduleSystem;

use crate::schedule::Tick;

/// A decision that the engine makes on each tick, in one of several ways.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Job {
    /// Which video encoder runs.
    Encode,
    /// How much each link carries.
    Estimate,
    /// How spare capacity is found.
    Probe,
    /// Which layers each link gets.
    Allocate,
    /// What is done about lost video.
    Repair,
    /// Which audio profile each participant's network can bear.
    Classify,
    /// Which audio profile each sender is given.
    Direct,
    /// What follows from a video stream's verdict.
    Police,
    /// Which sizes a sender codes, and at what rates.
    Layers,
    /// How much forward error correction (FEC) a hop adds to video.
    Protect,
}

impl Job {
    /// Every job.
    pub const ALL: &[Self] = &[
        Self::Encode,
        Self::Layers,
        Self::Estimate,
        Self::Probe,
        Self::Allocate,
        Self::Repair,
        Self::Protect,
        Self::Classify,
        Self::Direct,
        Self::Police,
    ];

    /// The job's name in `JOB=VARIANT`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Encode => "encode",
            Self::Estimate => "estimate",
            Self::Probe => "probe",
            Self::Allocate => "allocate",
            Self::Repair => "repair",
            Self::Classify => "classify",
            Self::Direct => "direct",
            Self::Police => "police",
            Self::Layers => "layers",
            Self::Protect => "protect",
        }
    }

    /// A relay runs every job but those that need a sender's pictures.
    pub(crate) const fn runs_on_relays(self) -> bool {
        !matches!(self, Self::Encode | Self::Layers)
    }
}

impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Job {
    type Err = SwapError;

    fn from_str(name: &str) -> Result<Self, SwapError> {
        let job = Self::ALL.iter().find(|job| job.name() == name);
        job.copied().ok_or_else(|| SwapError::UnknownJob(name.to_owned()))
    }
}

/// A variant chosen for a job, written `JOB=VARIANT`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    pub job: Job,
    pub variant: String,
}

impl Choice {
    pub fn new(job: Job, variant: impl Into<String>) -> Self {
        Self { job, variant: variant.into() }
    }
}

impl FromStr for Choice {
    type Err = SwapError;

    fn from_str(text: &str) -> Result<Self, SwapError> {
        let (job, variant) = text.split_once('=').ok_or_else(|| SwapError::Syntax(text.to_owned()))?;
        Ok(Self::new(job.trim().parse()?, variant.trim()))
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.job, self.variant)
    }
}

/// Why a variant could not be chosen. Nothing was changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SwapError {
    #[error("{0:?} is not of the form JOB=VARIANT, such as estimate=gcc")]
    Syntax(String),
    #[error("there is no job {:?}; choose from {}", .0, Job::ALL.iter().map(|job| job.name()).collect::<Vec<_>>().join(", "))]
    UnknownJob(String),
    #[error("{job} has no variant {variant:?}; choose from {}", known.join(", "))]
    UnknownVariant { job: Job, variant: String, known: Vec<&'static str> },
    #[error("{0} does not run here; choose it on the client that sends the video")]
    NotHere(Job),
    #[error("the engine has stopped; start it again")]
    Stopped,
}

/// Every job that a node runs, with its variants and the active one.
#[derive(Resource, Clone, Debug, Default, PartialEq, Eq)]
pub struct Variants(BTreeMap<Job, JobVariants>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct JobVariants {
    names: Vec<&'static str>,
    active: usize,
}

impl Variants {
    /// The jobs that have a variant on this node.
    pub fn jobs(&self) -> impl Iterator<Item = Job> + '_ {
        self.0.keys().copied()
    }

    /// A job's variants, the default first.
    pub fn of(&self, job: Job) -> &[&'static str] {
        self.0.get(&job).map_or(&[], |variants| &variants.names)
    }

    pub fn active(&self, job: Job) -> Option<&'static str> {
        self.0.get(&job).map(|variants| variants.names[variants.active])
    }

    /// Makes a variant the active one.
    pub(crate) fn choose(&mut self, choice: &Choice) -> Result<(), SwapError> {
        let Choice { job, variant } = choice;
        let variants = self.0.get_mut(job).ok_or(SwapError::NotHere(*job))?;
        variants.active = variants.names.iter().position(|name| name == variant).ok_or_else(|| {
            SwapError::UnknownVariant { job: *job, variant: variant.clone(), known: variants.names.clone() }
        })?;
        Ok(())
    }
}

/// One line for each job, with the active variant in brackets.
impl fmt::Display for Variants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (job, variants) in &self.0 {
            write!(f, "{job:<9}")?;
            for (index, name) in variants.names.iter().enumerate() {
                if index == variants.active { write!(f, " [{name}]") } else { write!(f, " {name}") }?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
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
        let mut variants = self.world_mut().get_resource_or_init::<Variants>();
        let names = &mut variants.0.entry(job).or_default().names;
        assert!(!names.contains(&name), "{job} already has a variant named {name}");
        names.push(name);
        let is_active = move |variants: Res<Variants>| variants.active(job) == Some(name);
        // Variants of one job write the same components, but never in the same tick.
        self.add_systems(Tick, systems.chain().in_set(job).ambiguous_with(job).run_if(is_active))
    }
}
