//! Offers and connections in virtual time, with str0m in the caller's place.

#![allow(clippy::unwrap_used)]

use std::net::SocketAddr;
use std::time::Instant;

use str0m::Rtc;
use str0m::media::{Direction, MediaKind};
use tactus_components::{Link, Participant};

use super::admit::answer;
use super::*;
use crate::lab::{Conditions, HostId, Rig};
use crate::{Connection, Grant, Limits};

const CLIENT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 7)), 7);

fn sdp(direction: Direction, has_av1: bool) -> String {
    let mut rtc = Rtc::builder().enable_av1(has_av1).build(Instant::now());
    let mut change = rtc.sdp_api();
    for kind in [MediaKind::Audio, MediaKind::Video] {
        change.add_media(kind, direction, None, None, None);
    }
    change.apply().unwrap().0.to_sdp_string()
}

struct Room {
    rig: Rig,
    relay: HostId,
}

impl Room {
    fn new(limit: fn(&mut Limits)) -> Self {
        let mut rig = Rig::new(1);
        let relay = rig.relay_with(move |options| {
            options.browsers = true;
            limit(&mut options.limits);
        });
        rig.run(0.1);
        Self { rig, relay }
    }

    fn offer(&mut self, caller: Caller, edit: impl FnOnce(&mut Offer)) -> Result<Answer, OfferError> {
        let link = self.rig.invite(self.relay, false);
        let sdp = sdp(if caller == Caller::Whip { Direction::SendOnly } else { Direction::RecvOnly }, true);
        let mut offer = Offer::new(caller, CLIENT, link.room().to_owned(), link.token().to_owned(), sdp);
        edit(&mut offer);
        let candidates = Candidates { udp: vec![self.rig.address(self.relay)], tcp: Vec::new() };
        answer(self.rig.world(self.relay), offer, candidates)
    }

    /// Links and participants.
    fn counts(&mut self) -> (usize, usize) {
        let world = self.rig.world(self.relay);
        (world.query::<&Link>().iter(world).len(), world.query::<&Participant>().iter(world).len())
    }
}

#[test]
fn nothing_is_set_up_for_an_offer_that_is_refused() {
    let mut room = Room::new(|_| {});
    let link = room.rig.invite(room.relay, false);
    let watch_only = room.rig.identity.invite(CLIENT, link.room(), Grant::WatchOnly, u64::from(u32::MAX));
    let mut refusal = |edit: &dyn Fn(&mut Offer)| room.offer(Caller::Whip, edit).unwrap_err();
    // The token comes first, so a stranger learns nothing of what offers the relay takes.
    assert!(matches!(refusal(&|it| (it.token, it.sdp) = ("x".into(), "x".into())), OfferError::Refused(_)));
    assert!(matches!(refusal(&|it| it.room = "another".into()), OfferError::Refused(_)));
    assert!(matches!(refusal(&|it| it.token = watch_only.token().into()), OfferError::Refused(_)));
    assert!(matches!(refusal(&|it| it.name = "n".repeat(999)), OfferError::Refused(_)));
    assert_eq!(refusal(&|it| it.sdp = sdp(Direction::SendOnly, false)), OfferError::NoCodec);
    assert!(matches!(refusal(&|it| it.sdp = it.sdp.repeat(99)), OfferError::Malformed(_)));
    assert!(matches!(
        refusal(&|it| it.sdp = it.sdp.replace("a=fingerprint", "a=x")),
        OfferError::Malformed(_)
    ));
    room.rig.run(0.1);
    assert_eq!(room.counts(), (0, 0));
}

#[test]
fn an_offer_with_any_line_missing_or_doubled_ends_at_most_its_own_link() {
    let mut room = Room::new(|limits| limits.join_seconds = 1);
    let ann = room.rig.client(room.relay, "ann", Conditions::default());
    let whole = sdp(Direction::RecvOnly, true);
    let lines: Vec<_> = whole.split_inclusive('\n').collect();
    for (index, copies) in (0..lines.len()).flat_map(|index| [(index, 0), (index, 2)]) {
        let text =
            [lines[..index].concat(), lines[index].repeat(copies), lines[index + 1..].concat()].concat();
        _ = room.offer(Caller::Whep, |offer| offer.sdp = text);
        room.rig.run(0.02);
    }
    room.rig.run(2.0);
    assert_eq!((room.counts(), room.rig.view(ann).connection), ((1, 1), Connection::Connected));
}

#[test]
fn a_caller_that_never_connects_holds_its_place_only_for_the_time_to_join() {
    let mut room = Room::new(|limits| (limits.connections, limits.join_seconds) = (2, 2));
    assert!(room.offer(Caller::Whip, |_| {}).unwrap().sdp.contains("AV1/90000"));
    room.offer(Caller::Whep, |_| {}).unwrap();
    assert_eq!(room.counts(), (2, 1));
    assert!(
        matches!(room.offer(Caller::Whep, |_| {}), Err(OfferError::Busy(it)) if it.contains("connections = 2"))
    );
    let ann = room.rig.client(room.relay, "ann", Conditions::default());
    room.rig.run(1.0);
    assert!(
        matches!(room.rig.view(ann).connection, Connection::Failed(it) if it.contains("the relay is full"))
    );
    room.rig.run(3.0);
    assert_eq!(room.counts(), (0, 0));
    assert!(room.rig.world(room.relay).resource::<traffic::Routes>().by_ufrag.is_empty());
}

#[test]
fn nothing_is_sent_to_an_address_that_an_offer_names() {
    let mut room = Room::new(|_| {});
    let candidate = "a=candidate:1 1 udp 2130706431 192.0.2.9 9 typ host\r\na=mid:";
    room.offer(Caller::Whep, |offer| offer.sdp = offer.sdp.replace("a=mid:", candidate)).unwrap();
    let sent = std::sync::Arc::new(std::sync::atomic::AtomicUsize::new(0));
    let counter = sent.clone();
    room.rig.tap = Some(Box::new(move |_, _| counter.fetch_add(1, std::sync::atomic::Ordering::Relaxed) > 0));
    room.rig.run(3.0);
    assert_eq!((room.counts().0, sent.load(std::sync::atomic::Ordering::Relaxed)), (1, 0));
}

#[test]
fn a_tool_that_comes_back_with_a_new_key_is_still_silenced_let_through_the_lock_or_removed() {
    let mut room = Room::new(|_| {});
    let link = room.rig.invite(room.relay, false);
    let link = room.rig.identity.invite(
        room.rig.address(room.relay),
        link.room(),
        Grant::Moderator,
        u64::from(u32::MAX),
    );
    let ann = room.rig.client_with(link, "ann", Conditions::default(), |it| it.camera = None);
    let participant = room.offer(Caller::Whip, |_| {}).unwrap().participant;
    room.rig.run(0.5);
    room.rig.command(ann, crate::Command::Silence { participant, silenced: true });
    room.rig.command(ann, crate::Command::Lock(true));
    room.rig.run(0.2);
    assert!(
        matches!(room.offer(Caller::Whep, |_| {}), Err(OfferError::Refused(it)) if it.contains("locked"))
    );

    let again = room.offer(Caller::Whip, |_| {}).unwrap().participant;
    room.rig.run(0.2);
    assert!(room.rig.view(ann).remotes.iter().any(|it| it.id == again && it.silenced));
    room.rig.command(ann, crate::Command::Remove(again));
    room.rig.run(0.2);
    assert!(
        matches!(room.offer(Caller::Whip, |_| {}), Err(OfferError::Refused(it)) if it.contains("removed"))
    );
}
