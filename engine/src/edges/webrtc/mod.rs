//! The WebRTC edge: browsers, and WHIP and WHEP tools, as one more kind of link.
//!
//! str0m does ICE, DTLS, SRTP and resends, with no socket or clock of its own. This
//! module turns what it gives into a link's inbox, and the link's outbox into what it takes. So the roster,
//! estimation, allocation, pacing and forwarding are the systems that native links use, and nothing is decoded.

mod admit;
mod bandwidth;
mod batch;
mod control;
mod cutter;
mod downlink;
mod envelope;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod joiner;
mod link;
mod offer;
mod opus;
mod outgoing;
pub(crate) mod packetizer;
mod peer;
mod sdp;
mod slots;
mod spacer;
#[cfg(all(test, feature = "lab"))]
mod tests;
mod traffic;
mod uplink;
#[cfg(all(test, feature = "lab"))]
mod viewer_tests;
mod ways;

use bevy_app::App;

pub(crate) use self::admit::answer_offers;
pub(crate) use self::bandwidth::{abandon_repairs, adopt_estimates, allow_probes};
pub(crate) use self::control::{read_messages, write_messages};
pub(crate) use self::link::{WebRtc, tend_links};
pub(crate) use self::offer::Offers;
pub use self::offer::{Answer, Browsers, Caller, Candidates, Offer, OfferError};
pub(crate) use self::traffic::{ice_name, receive_rtp, transmit_rtp};

pub(crate) fn prepare(app: &mut App) {
    app.init_resource::<Offers>().init_resource::<traffic::Routes>().add_observer(traffic::forget_routes);
}
