//! What a profile takes of a link.

use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, DesiredRate, MediaPacket, PACKET_OVERHEAD, Peer, Profile};

/// Encryption's header and tag, and the framing of redundant copies.
const FRAME_OVERHEAD: usize = 24;

/// Acknowledgements and feedback for the other direction, which no profile makes go away.
const UPKEEP: Bitrate = Bitrate::kbps(16);

/// From each of these losses on, a frame needs one more copy to arrive reliably.
const LOSS_PER_COPY: [f64; 2] = [0.05, 0.15];

/// The encoder makes room for copies by coding each more coarsely, down to this.
const COARSEST_COPY: Bitrate = Bitrate::kbps(16);

/// A profile is taken up only when the estimate exceeds its cost by this factor.
pub(crate) const MARGIN: f64 = 1.3;

/// With less than this, a picture needs the room that Good would take.
pub(super) const GOOD_BESIDE_VIDEO: Bitrate = Bitrate::kbps(195);

/// The rate on the wire of `streams` at `profile`, with the redundancy that `loss` calls for.
pub fn audio_cost(profile: Profile, streams: u8, loss: f64) -> Bitrate {
    if streams == 0 {
        return Bitrate::ZERO;
    }
    let copies = 1 + LOSS_PER_COPY.iter().filter(|threshold| loss >= **threshold).count();
    let headers = Bitrate::of(PACKET_OVERHEAD + MediaPacket::AUDIO_HEADER + FRAME_OVERHEAD, profile.frame());
    let payload = profile.bitrate().max(profile.bitrate().min(COARSEST_COPY) * copies as f64);
    (payload + headers) * f64::from(streams) + UPKEEP
}

/// The rate on an uplink of a full and a thin copy. They leave in the same packets.
pub(crate) fn two_copies_cost(full: Profile, thin: Profile) -> Bitrate {
    let headers = Bitrate::of(MediaPacket::AUDIO_HEADER + FRAME_OVERHEAD, Profile::Degraded.frame());
    audio_cost(full, 1, 0.0) + thin.bitrate() + headers
}

/// Keeps probing alive until there is room for three speakers at the best profile. Otherwise a
/// link that carries only thin audio would never learn that it has recovered.
pub fn want_room_for_audio(mut links: Query<(&mut DesiredRate, &Peer)>) {
    let own = two_copies_cost(Profile::Studio, Profile::Good).max(GOOD_BESIDE_VIDEO);
    let [own, speakers] = [own, audio_cost(Profile::Studio, 3, 0.0)].map(|need| need * MARGIN * 1.1);
    for (mut desired, peer) in &mut links {
        desired.0 = desired.0.max(if *peer == Peer::Host { own } else { speakers });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_speakers_and_copies_all_count() {
        let kbps = |profile, streams, loss| (audio_cost(profile, streams, loss).as_bps() + 500) / 1000;
        assert_eq!(Profile::ALL.map(|profile| kbps(profile, 1, 0.0)), [35, 51, 78, 102, 118]);
        assert_eq!(kbps(Profile::Good, 3, 0.0), 201);
        assert_eq!([0.04, 0.05, 0.2].map(|loss| kbps(Profile::Good, 1, loss)), [78, 86, 102]);
        assert_eq!(kbps(Profile::Studio, 0, 0.2), 0);
    }
}
