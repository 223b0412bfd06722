//! Counts of what a node has done and dropped since it started.

use bevy_ecs::prelude::*;

macro_rules! drop_reasons {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// Why a packet or frame went no further.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DropReason {
            $($(#[$doc])* $variant,)*
        }

        impl DropReason {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

drop_reasons! {
    /// It did not parse, or did not fit its stream.
    Malformed = "malformed",
    /// Its stream is not published, or its link has not joined.
    UnknownStream = "unknown_stream",
    Duplicate = "duplicate",
    TooLate = "too_late",
    /// Its frame is larger than the limit.
    TooLarge = "too_large",
    /// A frame that it depends on never came.
    Undecodable = "undecodable",
    /// It waited too long in the pacer, or its layer was taken away meanwhile.
    Expired = "expired",
    QueueFull = "queue_full",
    /// Its link sent more datagrams than the limit, or its stream far more parity than video.
    Flood = "flood",
    Policed = "policed",
    /// A NACK asked for it, but it is gone or its link's share for resends is spent.
    ResendRefused = "resend_refused",
    /// It failed to decrypt, was a replay, or was not encrypted in a call that is.
    Unauthentic = "unauthentic",
    /// The encoder or decoder was still busy.
    CodecBusy = "codec_busy",
    /// The operating system would not send it.
    Socket = "socket",
    /// It is parity, and too little other parity came to rebuild anything with it.
    ParityUnsolved = "parity_unsolved",
}

#[derive(Resource, Clone, Debug, Default)]
pub struct Counters {
    pub packets_received: u64,
    pub packets_sent: u64,
    pub packets_resent: u64,
    pub parity_received: u64,
    pub parity_sent: u64,
    /// Packets that were rebuilt from parity.
    pub packets_recovered: u64,
    /// Packets asked for, not messages.
    pub nacks_sent: u64,
    pub nacks_received: u64,
    pub plis_sent: u64,
    pub plis_received: u64,
    /// Keyframes that this node's encoders made.
    pub keyframes_sent: u64,
    pub reports_sent: u64,
    pub report_bytes_sent: u64,
    drops: [u64; DropReason::ALL.len()],
}

impl Counters {
    pub fn drop(&mut self, reason: DropReason) {
        self.drop_many(reason, 1);
    }

    pub fn drop_many(&mut self, reason: DropReason, count: usize) {
        self.drops[reason as usize] += count as u64;
    }

    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize]
    }
}
