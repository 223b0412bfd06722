//! How scenarios are to be run.

use std::path::PathBuf;
use std::sync::Arc;

use bevy_app::App;

use super::scenario::Wish;
use crate::{Choice, Extension, Forwarding};

/// The settings with which scenarios are run.
#[derive(Clone)]
pub struct Lab {
    pub(super) seed: u64,
    pub(super) choices: Vec<Choice>,
    pub(super) forward: Option<Forwarding>,
    pub(super) record: Option<PathBuf>,
    pub(super) capture: Option<PathBuf>,
    pub(super) packets: Option<PathBuf>,
    pub(super) qlog: Option<PathBuf>,
    pub(super) extensions: Vec<Extension>,
}

impl Default for Lab {
    fn default() -> Self {
        Self::new()
    }
}

impl Lab {
    /// Seed 1, and everything else as each scenario says.
    pub fn new() -> Self {
        Self {
            seed: 1,
            choices: Vec::new(),
            forward: None,
            record: None,
            capture: None,
            packets: None,
            qlog: None,
            extensions: Vec::new(),
        }
    }

    /// The same scenario and seed give the same call.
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

    /// Writes each participant's capture into `folder`, as a real client would. The call stays the same.
    #[must_use]
    pub fn capture(self, folder: impl Into<PathBuf>) -> Self {
        Self { capture: Some(folder.into()), ..self }
    }

    /// Writes a row of CSV to `file` for each packet on each link that it crosses.
    #[must_use]
    pub fn packets(self, file: impl Into<PathBuf>) -> Self {
        Self { packets: Some(file.into()), ..self }
    }

    /// Writes each participant's qlog into `folder`.
    #[must_use]
    pub fn qlog(self, folder: impl Into<PathBuf>) -> Self {
        Self { qlog: Some(folder.into()), ..self }
    }

    /// Applies `extension` to every client and relay as it is built, to add a variant for instance.
    #[must_use]
    pub fn extend(mut self, extension: impl Fn(&mut App) + Send + Sync + 'static) -> Self {
        self.extensions.push(Arc::new(extension));
        self
    }

    pub(super) fn overrides(&self, wish: &Wish) -> bool {
        self.choices.iter().any(|choice| choice.job == wish.choice.job)
    }
}
