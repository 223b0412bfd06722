//! The jobs, and how a variant of one is named.

use std::fmt;
use std::str::FromStr;

use bevy_ecs::prelude::*;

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
    pub const fn runs_on_relays(self) -> bool {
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
        let job = Self::ALL.iter().find(|job| job.name().eq_ignore_ascii_case(name));
        job.copied().ok_or_else(|| SwapError::UnknownJob(name.to_owned()))
    }
}

/// A variant chosen for a job, written `JOB=VARIANT` or `JOB=VARIANT:NAME=VALUE:NAME=VALUE`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    /// The job that it is chosen for.
    pub job: Job,
    /// The variant's name, and any parameters after it, as in `gcc:backoff=0.9`.
    pub variant: String,
}

impl Choice {
    /// `variant` is checked when the choice is applied.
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
    /// The text has no `=`.
    #[error("{0:?} is not of the form JOB=VARIANT, such as estimate=gcc")]
    Syntax(String),
    /// No job has this name.
    #[error("there is no job {:?}; choose from {}", .0, Job::ALL.iter().map(|job| job.name()).collect::<Vec<_>>().join(", "))]
    UnknownJob(String),
    /// The job has no variant of this name.
    #[error("{job} has no variant {variant:?}; choose from {}", known.join(", "))]
    UnknownVariant {
        /// The job.
        job: Job,
        /// The name that was asked for.
        variant: String,
        /// The variants that the job has.
        known: Vec<&'static str>,
    },
    /// The variant has no such parameter, or the value is not a number in its range.
    #[error("{0}")]
    Parameter(String),
    /// The job runs only on clients.
    #[error("{0} does not run here; choose it on the client that sends the video")]
    NotHere(Job),
    /// The node's thread has ended.
    #[error("the engine has stopped; start it again")]
    Stopped,
}
