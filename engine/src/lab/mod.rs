//! Whole calls in virtual time.
//!
//! The client, the relay and QUIC are the code of a real call. Only the socket, the clock and the
//! devices are replaced, so a scenario and a seed give the same call every time.
//!
//! ```no_run
//! use tactus_engine::lab::{Lab, Scenario};
//!
//! let scenario = Scenario::load("assets/scenarios/loss-5.toml")?;
//! let outcome = Lab::new().seed(7).choose("repair=rtt-gate".parse()?).run(&scenario)?;
//! println!("{outcome}");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod catalogue;
mod compare;
mod devices;
mod fidelity;
mod figures;
pub(crate) mod load;
mod model;
pub(crate) mod network;
mod observe;
mod outcome;
mod play;
mod report;
#[cfg(test)]
mod rig;
mod scenario;
mod sim;
mod table;
pub(crate) mod tcp;
#[cfg(test)]
mod tests;
mod trace;

use std::path::PathBuf;
use std::sync::Arc;

use bevy_app::App;

use self::catalogue::Catalogue;
pub use self::compare::Comparison;
pub use self::outcome::Outcome;
pub use self::report::report;
pub use self::scenario::Scenario;
#[cfg(test)]
pub(crate) use self::{network::HostId, rig::Rig};
pub use crate::edges::emulator::proxy::Proxy;
#[cfg(test)]
pub(crate) use crate::edges::emulator::wire::Conditions;
use crate::{Choice, Extension, Forwarding, Job, SwapError};

/// Why a scenario could not be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LabError {
    #[error("cannot read {}: {reason}", path.display())]
    Unreadable { path: PathBuf, reason: String },
    #[error("{}, line {line}: {reason}", path.display())]
    Invalid { path: PathBuf, line: usize, reason: String },
    #[error(transparent)]
    Variant(#[from] SwapError),
    #[error("{0}")]
    Start(String),
}

/// The settings with which scenarios are run.
#[derive(Clone)]
pub struct Lab {
    seed: u64,
    choices: Vec<Choice>,
    forward: Option<Forwarding>,
    record: Option<PathBuf>,
    extensions: Vec<Extension>,
}

impl Default for Lab {
    fn default() -> Self {
        Self::new()
    }
}

impl Lab {
    /// Seed 1, and everything else as each scenario says.
    pub fn new() -> Self {
        Self { seed: 1, choices: Vec::new(), forward: None, record: None, extensions: Vec::new() }
    }

    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Uses a variant on every node for the whole call, whatever a scenario says of its job.
    #[must_use]
    pub fn choose(mut self, choice: Choice) -> Self {
        self.choices.retain(|earlier| earlier.job != choice.job);
        self.choices.push(choice);
        self
    }

    /// Overrides a scenario's `forward`.
    #[must_use]
    pub fn forward(self, forward: Forwarding) -> Self {
        Self { forward: Some(forward), ..self }
    }

    /// With real media, records what each participant sees and hears, in folders under `folder`.
    #[must_use]
    pub fn record(self, folder: impl Into<PathBuf>) -> Self {
        Self { record: Some(folder.into()), ..self }
    }

    /// Applies `extension` to every client and relay as it is built, to add a variant for instance.
    #[must_use]
    pub fn extend(mut self, extension: impl Fn(&mut App) + Send + Sync + 'static) -> Self {
        self.extensions.push(Arc::new(extension));
        self
    }

    pub fn run(&self, scenario: &Scenario) -> Result<Outcome, LabError> {
        self.check(scenario)?;
        play::play(self, scenario)
    }

    /// A job's variants, the default first.
    pub fn variants(&self, job: Job) -> Result<Vec<&'static str>, LabError> {
        Ok(Catalogue::of(self)?.variants(job))
    }

    /// Finds any variant that this lab or the scenario names and no node has.
    pub fn check(&self, scenario: &Scenario) -> Result<(), LabError> {
        if self.choices.is_empty() && scenario.wishes().next().is_none() {
            return Ok(());
        }
        let catalogue = Catalogue::of(self)?;
        self.choices.iter().try_for_each(|choice| catalogue.check(choice))?;
        scenario.wishes().try_for_each(|wish| {
            catalogue.check(&wish.choice).map_err(|error| scenario.refuse(wish, error.to_string()))
        })
    }
}
pub use load::{Load, LoadError, LoadPhase, LoadReport};
