//! What a profile takes of a link.

use crate::{Bitrate, MediaPacket, PACKET_OVERHEAD, Profile};

/// Encryption's header and tag, and the framing of redundant copies.
const FRAME_OVERHEAD: usize = 24;

/// Acknowledgements and feedback for the other direction, which no profile makes go away.
const UPKEEP: Bitrate = Bitrate::kbps(16);

/// From each of these losses on, a frame needs one more copy to arrive reliably.
const LOSS_PER_COPY: [f64; 2] = [0.05, 0.15];

/// The encoder makes room for copies by coding each more coarsely, down to this.
const COARSEST_COPY: Bitrate = Bitrate::kbps(16);

impl Profile {
    /// The rate on the wire of this many `streams`, with the redundancy that `loss`, from 0 to 1,
    /// calls for. Compare it with an estimate.
    pub fn cost(self, streams: u8, loss: f64) -> Bitrate {
        if streams == 0 {
            return Bitrate::ZERO;
        }
        let copies = 1 + LOSS_PER_COPY.iter().filter(|threshold| loss >= **threshold).count();
        let headers = Bitrate::of(PACKET_OVERHEAD + MediaPacket::AUDIO_HEADER + FRAME_OVERHEAD, self.frame());
        let payload = self.bitrate().max(self.bitrate().min(COARSEST_COPY) * copies as f64);
        (payload + headers) * f64::from(streams) + UPKEEP
    }

    /// The rate on an uplink of one stream with a `thin` copy. The two leave in the same packets.
    pub fn cost_with_thin_copy(self, thin: Self) -> Bitrate {
        let headers = Bitrate::of(MediaPacket::AUDIO_HEADER + FRAME_OVERHEAD, Self::Degraded.frame());
        self.cost(1, 0.0) + thin.bitrate() + headers
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_speakers_and_copies_all_count() {
        let kbps = |profile: Profile, streams, loss| (profile.cost(streams, loss).as_bps() + 500) / 1000;
        assert_eq!(Profile::ALL.map(|profile| kbps(profile, 1, 0.0)), [35, 51, 78, 102, 118]);
        assert_eq!(kbps(Profile::Good, 3, 0.0), 201);
        assert_eq!([0.04, 0.05, 0.2].map(|loss| kbps(Profile::Good, 1, loss)), [78, 86, 102]);
        assert_eq!(kbps(Profile::Studio, 0, 0.2), 0);
    }
}
