//! Answers offers. Nothing is set up for one until its token has been checked.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use bevy_ecs::prelude::*;
use str0m::IceCreds;
use str0m::config::DtlsCert;
use subtle::ConstantTimeEq;
use tactus_components::{Clock, CloseCode, Limits, Link, Path, ProbeRequest, Unsteered};

use super::downlink::Downlink;
use super::offer::Request;
use super::peer::Peer;
use super::slots::Slots;
use super::traffic::Routes;
use super::uplink::Uplink;
use super::{Answer, Caller, Candidates, Offer, OfferError, Offers, WebRtc, sdp};
use crate::edges::access::Grant;
use crate::edges::net::{Draining, EdgeAddress, Transport, Usage, check_connections};
use crate::edges::platform::Entropy;
use crate::edges::session::{Join, participant_id};

/// The page's offer takes a few milliseconds, and the calls in progress must not wait for many.
const OFFERS_PER_TICK: usize = 2;

/// One for all links, as DTLS is authenticated by the fingerprint in each answer.
#[derive(Resource)]
struct Certificate(Option<DtlsCert>);

pub(crate) fn answer_offers(mut offers: ResMut<Offers>, mut commands: Commands) {
    for request in std::iter::from_fn(|| offers.waiting.try_recv().ok()).take(OFFERS_PER_TICK) {
        commands.queue(move |world: &mut World| match request {
            Request::Offer(_, _, reply) if reply.is_closed() => {}
            Request::Offer(offer, candidates, reply) => _ = reply.send(answer(world, *offer, candidates)),
            Request::HangUp(session, reply) => {
                let mut links = world.query::<&mut WebRtc>();
                let link =
                    links.iter_mut(world).find(|it| it.session.as_bytes().ct_eq(session.as_bytes()).into());
                _ = reply.send(link.map(|mut rtc| rtc.leave()).is_some());
            }
        });
    }
}

fn refusal((code, reason): (CloseCode, String)) -> OfferError {
    if matches!(code, CloseCode::Busy | CloseCode::Draining) {
        OfferError::Busy(reason)
    } else {
        OfferError::Refused(reason)
    }
}

pub(super) fn answer(world: &mut World, offer: Offer, candidates: Candidates) -> Result<Answer, OfferError> {
    let Offer { caller, client, room, token, sdp, name, key, pass, since, is_encrypted } = offer;
    if let Some(Draining(_, reason)) = world.get_resource() {
        return Err(OfferError::Busy((*reason).to_owned()));
    }
    let mut secret = || {
        BASE64_STANDARD_NO_PAD.encode(world.resource_mut::<Entropy>().bytes::<18>()).replace(['+', '/'], "0")
    };
    let (key, session, ufrag, password) = (key.unwrap_or_else(&mut secret), secret(), secret(), secret());
    let participant = participant_id(&key);
    let join = Join { room, token, name, key, pass, since, only_watches: caller == Caller::Whep };
    if join.grant(world).map_err(refusal)? != Grant::Full && caller == Caller::Whip {
        return Err(OfferError::Refused("this link is watch-only; ask for one that may publish".to_owned()));
    }
    check_connections(world, client).map_err(OfferError::Busy)?;
    if sdp.len() > Offer::MAX_SDP_BYTES {
        return Err(OfferError::Malformed(format!("it is over {} bytes long", Offer::MAX_SDP_BYTES)));
    }
    let sections = sdp::sections(&sdp, caller)?;

    let certificate = world.get_resource_or_insert_with(|| Certificate(Peer::new_certificate())).0.clone();
    let certificate =
        certificate.ok_or_else(|| OfferError::Refused("the relay has no key for DTLS".to_owned()))?;
    let now = world.resource::<Clock>().now();
    let keys = (IceCreds { ufrag: ufrag.clone(), pass: password }, certificate);
    let (mut peer, answer) =
        Peer::accept(&sdp, candidates, keys, world.resource::<Transport>().instant(now))?;
    let slots = Slots::of(&sections);
    slots.video.iter().for_each(|slot| peer.prepare_slot(slot.mid));
    let answer = sdp::with_groups(&answer, |mid| slots.group(mid));

    let mut usage = Usage::default();
    usage.tick(world.resource::<Limits>()).map_err(OfferError::Busy)?;
    let rtc = WebRtc {
        caller,
        session: session.clone(),
        ufrag: ufrag.clone(),
        peer,
        uplink: Uplink::new(participant, &sections),
        downlink: Downlink::new(slots, is_encrypted),
        channel: Default::default(),
        usage,
        messages: Vec::new(),
        early: Vec::new(),
        alarm: None,
        closed_at: None,
        feedback: Default::default(),
    };
    let mut path = Path::default();
    path.last_heard = now;
    let link = world.spawn((Link::new(now), EdgeAddress(client), path, rtc)).id();
    if caller == Caller::Whip {
        world.entity_mut(link).insert(Unsteered);
    }
    if let Err(refused) = join.admit(world, link, Some(client)) {
        world.despawn(link);
        return Err(refusal(refused));
    }
    // str0m probes for itself.
    world.entity_mut(link).remove::<ProbeRequest>();
    world.resource_mut::<Routes>().by_ufrag.insert(ufrag, link);
    Ok(Answer { sdp: answer, participant, session })
}
