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
            /// Every reason.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its label in metrics.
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
    /// It has come before.
    Duplicate = "duplicate",
    /// Its time to be played or passed on is over.
    TooLate = "too_late",
    /// Its frame is larger than the limit.
    TooLarge = "too_large",
    /// A frame that it depends on never came.
    Undecodable = "undecodable",
    /// It waited too long in the pacer, or its layer was taken away meanwhile.
    Expired = "expired",
    /// The queue that it was for is full.
    QueueFull = "queue_full",
    /// Its link sent more datagrams than the limit, or its stream far more parity than video.
    Flood = "flood",
    /// Its stream is over its ceiling or its cap.
    Policed = "policed",
    /// It is the sound of someone whom a moderator has muted.
    Silenced = "silenced",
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

/// What a node has done since it started.
#[derive(Resource, Clone, Debug, Default)]
pub struct Counters {
    /// Media packets that arrived.
    pub packets_received: u64,
    /// Media packets that left.
    pub packets_sent: u64,
    /// Those of them that answered a NACK.
    pub packets_resent: u64,
    /// FEC packets that arrived.
    pub parity_received: u64,
    /// FEC packets that left.
    pub parity_sent: u64,
    /// Packets that were rebuilt from parity.
    pub packets_recovered: u64,
    /// Packets asked for, not messages.
    pub nacks_sent: u64,
    /// NACKs that arrived.
    pub nacks_received: u64,
    /// Requests for a picture (PLI) that left.
    pub plis_sent: u64,
    /// Requests for a picture that arrived.
    pub plis_received: u64,
    /// Keyframes that this node's encoders made.
    pub keyframes_sent: u64,
    /// Feedback reports that left.
    pub reports_sent: u64,
    /// Their size in all.
    pub report_bytes_sent: u64,
    drops: [u64; DropReason::ALL.len()],
}

impl Counters {
    /// Counts one drop.
    pub fn drop(&mut self, reason: DropReason) {
        self.drop_many(reason, 1);
    }

    /// Counts `count` drops.
    pub fn drop_many(&mut self, reason: DropReason, count: usize) {
        self.drops[reason as usize] += count as u64;
    }

    /// Adds what another node has done.
    pub fn add(&mut self, other: &Self) {
        macro_rules! add {
            ($($count:ident),*) => {
                let Self { $($count,)* drops } = other;
                $(self.$count += $count;)*
                self.drops.iter_mut().zip(drops).for_each(|(sum, count)| *sum += count);
            };
        }
        add!(
            packets_received,
            packets_sent,
            packets_resent,
            parity_received,
            parity_sent,
            packets_recovered,
            nacks_sent,
            nacks_received,
            plis_sent,
            plis_received,
            keyframes_sent,
            reports_sent,
            report_bytes_sent
        );
    }

    /// How many were dropped for `reason`.
    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize]
    }
}
