//! A modelled page that watches a native sender over a link that changes, in virtual time.
//!
//! str0m draws its own random numbers, so runs differ a little.

#![allow(clippy::unwrap_used)]

use std::time::{Duration, Instant};

use tactus_components::{Bitrate, Counters, Time};

use super::admit::answer;
use super::*;
use crate::lab::page::{Page, Played};
use crate::lab::{Conditions, HostId, Rig};

const STEP: Duration = Duration::from_millis(2);

struct Call {
    rig: Rig,
    relay: HostId,
    /// The page's machine, and a native viewer beside it.
    host: HostId,
    other: HostId,
    page: Page,
    epoch: Instant,
    last_picture: Option<Time>,
}

/// What the page played over some seconds.
#[derive(Debug, Default)]
struct Seen {
    fps: f64,
    kbps: f64,
    longest_gap: f64,
}

impl Call {
    fn new(seed: u64, link: Conditions) -> Self {
        let mut rig = Rig::new(seed);
        let relay = rig.relay_with(|options| options.browsers = true);
        let invitation = rig.invite(relay, true);
        rig.client_with(invitation.clone(), "ann", Conditions::default(), |_| {});
        let other = rig
            .client_with(invitation.clone(), "bob", Conditions::default(), |options| options.camera = None);
        let host = rig.host_behind(link);
        let address = rig.address(host);
        rig.run(2.0);

        let epoch = Instant::now();
        let (mut page, sdp) = Page::new(address, 1, 720, epoch).unwrap();
        let mut offer = Offer::new(
            Caller::Page,
            address,
            invitation.room().to_owned(),
            invitation.token().to_owned(),
            sdp,
        );
        (offer.name, offer.is_encrypted) = ("guest".to_owned(), true);
        let candidates = Candidates { udp: vec![rig.address(relay)], tcp: Vec::new() };
        page.accept(&answer(rig.world(relay), offer, candidates).unwrap().sdp).unwrap();
        Self { rig, relay, host, other, page, epoch, last_picture: None }
    }

    fn watch(&mut self, seconds: f64) -> Seen {
        let (mut seen, end, mut out) =
            (Seen::default(), self.rig.now() + Duration::from_secs_f64(seconds), Vec::new());
        while self.rig.now() < end {
            self.rig.run(STEP.as_secs_f64());
            let now = self.rig.now();
            let instant = self.epoch + (now - Time::ZERO);
            for packet in self.rig.collect(self.host) {
                self.page.run(instant, Some((packet.from, &packet.bytes)), &mut out).unwrap();
            }
            if self.page.due <= instant {
                self.page.run(instant, None, &mut out).unwrap();
            }
            seen.longest_gap = seen.longest_gap.max((now - self.last_picture.unwrap_or(now)).as_secs_f64());
            for played in out.drain(..) {
                match played {
                    Played::Packet(_, bytes) => self.rig.inject(self.host, self.relay, bytes),
                    Played::Picture(picture) => {
                        seen.fps += 1.0 / seconds;
                        seen.kbps += picture.len() as f64 / 125.0 / seconds;
                        self.last_picture = Some(now);
                    }
                    Played::Sound(_) => {}
                }
            }
        }
        seen
    }
}

fn link(kbps: u64) -> Conditions {
    let (queue, delay) = (Duration::from_millis(200), Duration::from_millis(25));
    Conditions { capacity: Bitrate::kbps(kbps), queue, delay, ..Conditions::default() }
}

#[track_caller]
fn assert_flows(seen: &Seen, kbps: std::ops::Range<f64>) {
    assert!((28.0..32.0).contains(&seen.fps) && kbps.contains(&seen.kbps), "{seen:?}");
}

#[test]
fn a_page_follows_its_link_down_and_up_and_costs_the_others_nothing() {
    let mut call = Call::new(1, link(3000));
    call.watch(5.0);
    assert_flows(&call.watch(3.0), 1800.0..2700.0);

    *call.rig.downlink(call.host) = link(400);
    // With the lost packets resent, nothing would move for three seconds.
    let fall = call.watch(3.0);
    assert!((0.1..1.5).contains(&fall.longest_gap), "{fall:?}");
    assert_flows(&call.watch(5.0), 150.0..350.0);
    assert_eq!(call.rig.height(call.other, "ann"), 720);

    *call.rig.downlink(call.host) = link(3000);
    let rise = call.watch(8.0);
    assert!(rise.longest_gap < 0.5, "{rise:?}");
    assert_flows(&call.watch(3.0), 1800.0..2700.0);
}

#[test]
fn random_loss_is_resent_and_does_not_lower_the_rate() {
    let mut call = Call::new(1, link(3000));
    call.watch(6.0);
    call.rig.downlink(call.host).loss = 0.05;
    // The middle second is judged, since the model gives up on a packet far sooner than a browser does, and
    // then stalls for three.
    let mut seconds = [(); 13].map(|()| call.watch(1.0));
    seconds.sort_by(|a, b| a.kbps.total_cmp(&b.kbps));
    assert!((1600.0..2700.0).contains(&seconds[6].kbps), "{seconds:?}");
    let resent = call.rig.world(call.relay).resource::<Counters>().packets_resent;
    assert!((100..400).contains(&resent), "{resent}");
}
