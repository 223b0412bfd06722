//! A modelled page that watches a native sender over a link that changes, in virtual time.

#![allow(clippy::unwrap_used)]

use std::time::{Duration, Instant};

use tactus_components::{Bitrate, Time};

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
    Conditions { capacity: Bitrate::kbps(kbps), delay: Duration::from_millis(25), ..Conditions::default() }
}

#[test]
fn trial() {
    for seed in 1..6 {
        let mut call = Call::new(seed, link(3000));
        println!("seed {seed} start {:.2?}", [2.0, 2.0, 4.0].map(|s| call.watch(s)));
        *call.rig.downlink(call.host) = link(400);
        if seed == 1 {
            for _ in 0..20 {
                let seen = call.watch(0.06);
                let world = call.rig.world(call.relay);
                let mut q =
                    world.query::<(&WebRtc, &tactus_components::Estimate, &tactus_components::Traffic)>();
                let (_, e, t) = q.single(world).unwrap();
                println!("  {seen:.2?} {:?} {} lost {}", e.rate, e.congested, t.sent.lost);
            }
        }
        println!(" fall {:.2?}", [2.0, 3.0, 5.0].map(|s| call.watch(s)));
        println!(" other {}", call.rig.height(call.other, "ann"));
        *call.rig.downlink(call.host) = link(3000);
        println!(" back {:.2?}", [3.0, 3.0, 4.0].map(|s| call.watch(s)));
        call.rig.downlink(call.host).loss = 0.05;
        call.rig.uplink(call.host).loss = 0.05;
        println!(" loss {:.2?}", [5.0, 5.0].map(|s| call.watch(s)));
    }
}
