//! Why an attempt at a relay came to nothing, and how the user is told.

use quinn_proto::{ConnectionError, TransportErrorCode};
use tactus_components::{CloseCode, TOO_BUSY};
use tactus_systems::roster::plain_name;

use super::referral::{self, Referral};
use crate::edges::access::is_wrong_pin;

const MAX_REASON_CHARS: usize = 300;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Setback {
    Silence,
    /// The relay is full or shutting down. Another may take the client, such as those that it names, or this one later.
    Busy(String, Vec<Referral>),
    /// No relay will take the client.
    Refused(String),
    /// The host ended the call.
    Ended(String),
    WrongPin,
    /// Something answered that is not a relay.
    Foreign,
    /// No packet could be sent, or a tunnel did not open.
    Unreachable(String),
}

impl Setback {
    pub fn of(error: &ConnectionError) -> Self {
        match error {
            ConnectionError::ApplicationClosed(close) => {
                let text = String::from_utf8_lossy(&close.reason);
                let (cause, referrals) = referral::split(&text);
                let reason = plain(cause);
                let is = |code: CloseCode| close.error_code.into_inner() == code as u64;
                if is(CloseCode::Left) {
                    Self::Ended(reason)
                } else if is(CloseCode::Refused) || is(CloseCode::Replaced) || is(CloseCode::Violation) {
                    Self::Refused(reason)
                } else {
                    Self::Busy(reason, referrals)
                }
            }
            error if is_wrong_pin(error) => Self::WrongPin,
            ConnectionError::ConnectionClosed(close)
                if close.error_code == TransportErrorCode::CONNECTION_REFUSED =>
            {
                Self::Busy(
                    "too many callers at once (limit handshakes); try again shortly".to_owned(),
                    Vec::new(),
                )
            }
            ConnectionError::ConnectionClosed(_)
            | ConnectionError::TransportError(_)
            | ConnectionError::VersionMismatch => Self::Foreign,
            _ => Self::Silence,
        }
    }

    /// Whether even a newcomer should wait and try again.
    pub fn is_passing(&self) -> bool {
        matches!(self, Self::Busy(reason, _) if reason == TOO_BUSY)
    }

    /// What happened at `place`, which was tried as `how` says.
    pub fn describe(&self, place: &str, how: &str) -> String {
        match self {
            Self::Silence => format!("no answer from {place} {how}"),
            Self::Busy(reason, _) | Self::Refused(reason) | Self::Ended(reason) => {
                format!("{place} refused: {reason}")
            }
            Self::WrongPin => {
                format!("{place} does not hold the certificate that the link's pin names; ask for a new link")
            }
            Self::Foreign => {
                format!(
                    "{place} is not a Tactus relay that this version can talk to; check the link's address"
                )
            }
            Self::Unreachable(reason) => format!("cannot reach {place} {how}: {}", plain(reason)),
        }
    }
}

fn plain(text: &str) -> String {
    plain_name(text).chars().take(MAX_REASON_CHARS).collect()
}
