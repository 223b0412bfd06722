//! How a web server brings a relay the offers of browsers and of WHIP and WHEP tools.

use std::collections::VecDeque;
use std::fmt;
use std::net::SocketAddr;

use bevy_ecs::prelude::*;
use tactus_components::ParticipantId;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{mpsc, oneshot};

use crate::edges::net::tunnel::Tunnels;

/// Offers that wait for their turn. More are refused as busy.
pub(super) const MAX_WAITING: usize = 256;

/// What makes an offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Caller {
    /// The relay's own page, which is steered over a data channel.
    Page,
    /// A tool that publishes (RFC 9725).
    Whip,
    /// A tool that watches.
    Whep,
}

/// A request to join a room over WebRTC.
#[derive(Clone)]
#[non_exhaustive]
pub struct Offer {
    /// What makes it.
    pub caller: Caller,
    /// Where it comes from, by which limits are counted.
    pub client: SocketAddr,
    /// The room's name.
    pub room: String,
    /// The invitation's token.
    pub token: String,
    /// The offer itself, of at most [`Offer::MAX_SDP_BYTES`].
    pub sdp: String,
    /// The name to show to others.
    pub name: String,
    /// The caller's secret, by which it takes its own place when it comes back. Without one it is a newcomer.
    pub key: Option<String>,
    /// The last pass that it was given.
    pub pass: Option<String>,
    /// Later than when it last joined, in session milliseconds.
    pub since: Option<u64>,
    /// It has the call's secret, so it gets the encrypted streams and no others.
    pub is_encrypted: bool,
}

impl Offer {
    /// Room for a browser's offer of 32 sections with every codec that it has.
    pub const MAX_SDP_BYTES: usize = 128 * 1024;

    /// A newcomer's offer, with no name and no encryption.
    pub fn new(caller: Caller, client: SocketAddr, room: String, token: String, sdp: String) -> Self {
        let name = String::new();
        Self {
            caller,
            client,
            room,
            token,
            sdp,
            name,
            key: None,
            pass: None,
            since: None,
            is_encrypted: false,
        }
    }
}

/// An offer that was accepted.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The answer itself.
    pub sdp: String,
    /// Who the caller is in the room.
    pub participant: ParticipantId,
    /// Its name as the others get it, to which its chat is bound.
    pub name: String,
    /// A secret with which the caller can [hang up](Browsers::hang_up).
    pub session: String,
}

/// Why an offer was not accepted, in words for the user.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OfferError {
    /// Trying again will not help.
    #[error("{0}")]
    Refused(String),
    /// A limit was reached that may clear, or the relay is stopping.
    #[error("{0}")]
    Busy(String),
    /// The SDP can't be used.
    #[error("the offer can't be used: {0}")]
    Malformed(String),
    /// It has none of the relay's codecs.
    #[error("the offer has no codec in common with this relay, which takes AV1 video and Opus sound")]
    NoCodec,
}

/// The addresses at which browsers reach a relay.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Candidates {
    /// These lead to its UDP port.
    pub udp: Vec<SocketAddr>,
    /// These lead to a listener that hands ICE-TCP connections to [`Browsers::serve_tcp`].
    pub tcp: Vec<SocketAddr>,
}

pub(super) type Reply = oneshot::Sender<Result<Answer, OfferError>>;

pub(super) enum Request {
    Offer(Box<Offer>, Candidates, Reply),
    HangUp(String, oneshot::Sender<bool>),
}

/// The node's end of [`Browsers`].
#[derive(Resource)]
pub(crate) struct Offers {
    sender: mpsc::Sender<Request>,
    pub(super) waiting: mpsc::Receiver<Request>,
    /// Offers with a good token, which wait until earlier ones have been paid for.
    pub(super) invited: VecDeque<(Box<Offer>, Candidates, Reply)>,
    /// Bytes of SDP.
    pub(super) debt: usize,
}

impl Default for Offers {
    fn default() -> Self {
        let (sender, waiting) = mpsc::channel(MAX_WAITING);
        Self { sender, waiting, invited: VecDeque::new(), debt: 0 }
    }
}

impl Offers {
    pub fn inlet(&self) -> OfferInlet {
        OfferInlet(self.sender.clone())
    }
}

/// The way to one node's [`Offers`].
#[derive(Clone)]
pub(crate) struct OfferInlet(mpsc::Sender<Request>);

/// Hands a relay the offers and the ICE-TCP connections that reach a web server.
///
/// Such a caller is admitted and limited like any other. This handle does not keep the relay running.
#[derive(Clone)]
pub struct Browsers {
    /// One for each of the relay's threads.
    pub(crate) inlets: Vec<OfferInlet>,
    pub(crate) tunnels: Tunnels,
}

impl Browsers {
    /// Checks the token and then the offer, and admits the caller. The answer names `candidates`.
    pub async fn offer(&self, offer: Offer, candidates: Candidates) -> Result<Answer, OfferError> {
        let (reply, answer) = oneshot::channel();
        let busy = || OfferError::Busy("the relay is busy or stopping; try again shortly".to_owned());
        let thread = self.tunnels.threads.as_ref().map_or(0, |threads| threads.place_offer(&offer.room));
        self.inlets[thread]
            .0
            .try_send(Request::Offer(Box::new(offer), candidates, reply))
            .map_err(|_| busy())?;
        answer.await.map_err(|_| busy())?
    }

    /// Ends the link with this [`Answer::session`], and says whether there was one.
    pub async fn hang_up(&self, session: &str) -> bool {
        let (reply, was_there) = oneshot::channel();
        let thread = self.tunnels.threads.as_ref().and_then(|it| it.owner_of_name(session)).unwrap_or(0);
        self.inlets[thread].0.try_send(Request::HangUp(session.to_owned(), reply)).is_ok()
            && was_there.await == Ok(true)
    }

    /// Whether a connection that begins with these bytes is ICE-TCP: a length, and a STUN request. Neither TLS
    /// nor HTTP begins so, so all three can share a port.
    pub const fn is_ice_tcp(start: &[u8]) -> bool {
        matches!(start, [0..=5] | [0..=5, _] | [0..=5, _, 0] | [0..=5, _, 0, 1, ..])
    }

    /// As [`Tunnels::serve`], for packets that are framed as in RFC 4571.
    pub async fn serve_tcp(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send,
        peer: SocketAddr,
        admitted: impl FnOnce() + Send,
    ) {
        self.tunnels.serve_framed(stream, peer, admitted).await;
    }
}

impl fmt::Debug for Browsers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Browsers").finish_non_exhaustive()
    }
}
