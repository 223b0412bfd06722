//! Answers offers. Nothing is set up for one until its token has been checked.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use bevy_ecs::prelude::*;
use str0m::IceCreds;
use str0m::config::DtlsCert;
use subtle::ConstantTimeEq;
use tactus_components::{
    Clock, CloseCode, Feature, Limits, Link, ParticipantId, Path, PeerFeatures, ProbeRequest, Unsteered,
};
use tactus_systems::roster::plain_name;

use super::bandwidth::Bandwidth;
use super::downlink::Downlink;
use super::offer::{MAX_WAITING, Request};
use super::peer::Peer;
use super::slots::Slots;
use super::traffic::Routes;
use super::uplink::Uplink;
use super::{Answer, Caller, Candidates, Offer, OfferError, Offers, WebRtc, sdp};
use crate::edges::access::Grant;
use crate::edges::net::{Draining, EdgeAddress, Transport, Usage, check_connections};
use crate::edges::platform::Entropy;
use crate::edges::session::{Door, Join, participant_id};
use crate::edges::threads::ThisThread;

/// The page's offer has 24 KB and takes a few milliseconds. The calls in progress must not wait for many.
const SDP_BYTES_PER_TICK: usize = 12 * 1024;

/// A session's name is its link's ICE name, by which it is found, and then a secret.
const UFRAG_CHARS: usize = 24;

/// One for all links, as DTLS is authenticated by the fingerprint in each answer.
#[derive(Resource)]
struct Certificate(Option<DtlsCert>);

pub(crate) fn answer_offers(world: &mut World) {
    world.resource_scope(|world, mut offers: Mut<Offers>| {
        for _ in 0..MAX_WAITING {
            match offers.waiting.try_recv() {
                Ok(Request::Offer(offer, candidates, reply)) => match join_of(&offer, "").grant(world) {
                    Err(refused) => _ = reply.send(Err(refusal(refused))),
                    Ok(_) if offers.invited.len() == MAX_WAITING => {}
                    Ok(_) => offers.invited.push_back((offer, candidates, reply)),
                },
                Ok(Request::HangUp(session, reply)) => _ = reply.send(hang_up(world, &session).is_some()),
                Err(_) => break,
            }
        }
        offers.debt = offers.debt.saturating_sub(SDP_BYTES_PER_TICK);
        while offers.debt < SDP_BYTES_PER_TICK
            && let Some((offer, candidates, reply)) = offers.invited.pop_front()
        {
            if !reply.is_closed() {
                offers.debt += offer.sdp.len().clamp(SDP_BYTES_PER_TICK / 2, Offer::MAX_SDP_BYTES);
                _ = reply.send(answer(world, *offer, candidates));
            }
        }
    });
}

fn hang_up(world: &mut World, session: &str) -> Option<()> {
    let link = *world.resource::<Routes>().by_ufrag.get(session.get(..UFRAG_CHARS)?)?;
    let mut rtc = world.get_mut::<WebRtc>(link)?;
    bool::from(rtc.session.as_bytes().ct_eq(session.as_bytes())).then(|| rtc.leave())
}

/// `new_key` is for a caller that has none.
fn join_of(offer: &Offer, new_key: &str) -> Join {
    Join {
        room: offer.room.clone(),
        token: offer.token.clone(),
        name: offer.name.clone(),
        key: offer.key.as_deref().unwrap_or(new_key).to_owned(),
        pass: offer.pass.clone(),
        since: offer.since,
        began: None,
        only_watches: offer.caller == Caller::Whep,
        alias: None,
    }
}

/// A caller with no key is known again by its address, its token and its name. The id gives none of them away.
fn alias_of(offer: &Offer, door: &Door) -> Option<ParticipantId> {
    let Offer { caller, client, token, name, key: None, .. } = offer else { return None };
    let hash =
        door.identity.derive(&format!("alias {caller:?} {} {token} {name}", client.ip().to_canonical()));
    Some(participant_id(&BASE64_STANDARD_NO_PAD.encode(hash)))
}

fn refusal((code, reason): (CloseCode, String)) -> OfferError {
    if matches!(code, CloseCode::Busy | CloseCode::Draining) {
        OfferError::Busy(reason)
    } else {
        OfferError::Refused(reason)
    }
}

pub(super) fn answer(world: &mut World, offer: Offer, candidates: Candidates) -> Result<Answer, OfferError> {
    if let Some(Draining(_, reason)) = world.get_resource() {
        return Err(OfferError::Busy((*reason).to_owned()));
    }
    let alias = alias_of(&offer, world.resource());
    let mut secret = || {
        BASE64_STANDARD_NO_PAD.encode(world.resource_mut::<Entropy>().bytes::<18>()).replace(['+', '/'], "0")
    };
    let (join, mut ufrag, password) = (Join { alias, ..join_of(&offer, &secret()) }, secret(), secret());
    let proof = secret();
    world.get_resource::<ThisThread>().iter().for_each(|thread| thread.mark(&mut ufrag));
    let (session, participant) = (ufrag.clone() + &proof, participant_id(&join.key));
    let Offer { caller, client, sdp, is_encrypted, .. } = offer;
    if join.grant(world).map_err(refusal)? == Grant::WatchOnly && caller == Caller::Whip {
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
    let mut slots = Slots::of(&sections);
    let bandwidth = Bandwidth::of(caller, &sdp, &mut slots);
    let (mut peer, answer) =
        Peer::accept(&sdp, candidates, keys, &bandwidth, world.resource::<Transport>().instant(now))?;
    sections.iter().filter(|it| !it.is_sending).for_each(|it| peer.prepare_slot(it.mid));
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
        bandwidth,
        feedback: Default::default(),
    };
    let mut path = Path::default();
    path.last_heard = now;
    let link = world.spawn((Link::new(now), EdgeAddress(client), path, rtc)).id();
    if caller == Caller::Whip {
        world.entity_mut(link).insert(Unsteered);
    } else if caller == Caller::Page {
        world.entity_mut(link).insert(PeerFeatures::from_iter([Feature::Meetings]));
    }
    if let Err(refused) = join.admit(world, link, Some(client)) {
        world.despawn(link);
        return Err(refusal(refused));
    }
    // See `allow_probes`.
    world.entity_mut(link).remove::<ProbeRequest>();
    world.resource_mut::<Routes>().by_ufrag.insert(ufrag, link);
    Ok(Answer { sdp: answer, participant, name: plain_name(&join.name), session })
}
