//! Why a scenario could not be run.

use std::path::PathBuf;

use crate::SwapError;

/// Why a scenario could not be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LabError {
    /// A file could not be read.
    #[error("cannot read {}: {reason}", path.display())]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// What went wrong, and what to do.
        reason: String,
    },
    /// A file could not be written.
    #[error("cannot write {}: {cause}; name a file in a folder that you can write to", path.display())]
    Unwritable {
        /// The file.
        path: PathBuf,
        /// What went wrong.
        cause: std::io::Error,
    },
    /// A scenario has a mistake in it.
    #[error("{}, line {line}: {reason}", path.display())]
    Invalid {
        /// The scenario's file.
        path: PathBuf,
        /// The mistake's line, from 1.
        line: usize,
        /// What is wrong, and what would do.
        reason: String,
    },
    /// A variant that was chosen does not exist.
    #[error(transparent)]
    Variant(#[from] SwapError),
    /// A participant or the relay could not start.
    #[error("{0}")]
    Start(String),
}

pub(super) fn cannot_start(error: impl ToString) -> LabError {
    LabError::Start(error.to_string())
}
