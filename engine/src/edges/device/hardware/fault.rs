//! What can be wrong with a device, and how to tell the user.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Missing,
    Busy,
    Forbidden,
    /// It is open, and delivers or takes nothing.
    Stalled,
    /// A library's own words.
    Failed(String),
    /// A whole message for the user.
    Explained(&'static str),
    /// The same, for a fault after which nothing is tried again.
    Final(&'static str),
}

impl Fault {
    /// For libraries that flatten the system's error into text.
    pub fn from_text(error: impl Display) -> Self {
        let text = error.to_string();
        let lower = text.to_lowercase();
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| lower.contains(phrase));
        // Windows translates its messages, but not their codes.
        if says(&["busy", "in use", "0xc00d3704"]) {
            Self::Busy
        } else if says(&["denied", "not permitted", "0x80070005"]) {
            Self::Forbidden
        } else if says(&["no such device", "no such file"]) {
            Self::Missing
        } else {
            Self::Failed(text.replace(char::is_control, " "))
        }
    }

    /// `noun` is the kind of device, such as "camera".
    pub fn in_words(&self, noun: &str) -> String {
        match self {
            Self::Missing => format!("No {noun} was found. Connect one and it will be used."),
            Self::Busy => format!("The {noun} is in use by another program. Close that program."),
            Self::Forbidden => {
                format!("Tactus is not allowed to use the {noun}. Allow it in the system's settings.")
            }
            Self::Stalled => format!("The {noun} is not responding. Reconnect it or choose another."),
            Self::Failed(cause) => {
                format!("The {noun} does not work ({cause}). Reconnect it or choose another.")
            }
            Self::Explained(message) | Self::Final(message) => (*message).to_owned(),
        }
    }
}

/// Runs a device library, which may panic on hardware that it does not expect.
pub(super) fn contain<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Fault::Failed("its driver crashed".into())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn system_errors_are_recognised_inside_a_library_message() {
        let read = |cause| Fault::from_text(format!("Could not open device 0: V4L2 Error: {cause}"));
        assert_eq!(read("Device or resource busy (os error 16)"), Fault::Busy);
        assert_eq!(read("Permission denied (os error 13)"), Fault::Forbidden);
        assert_eq!(read("No such device (os error 19)"), Fault::Missing);
        assert!(read("Broken\npipe").in_words("camera").contains("Broken pipe"));
    }
}
