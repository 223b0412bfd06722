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
    use tactus_components::{
        Counters, Deliveries, Estimate, FittedLayers, Selection, Subscriptions, Target, Traffic,
    };
    let var = |name: &str, or: u64| std::env::var(name).map_or(or, |it| it.parse().unwrap());
    let link = |kbps| Conditions {
        queue: Duration::from_millis(var("Q", 200)),
        delay: Duration::from_millis(var("D", 25)),
        ..link(kbps)
    };
    for seed in var("FROM", 1)..=var("TO", 6) {
        let mut call = Call::new(seed, link(3000));
        let watch = |call: &mut Call, name: &str, spans: &[f64]| {
            if std::env::var("TRACE").is_ok_and(|it| it == name) {
                for step in 0..var("N", 60) {
                    let seen = call.watch(0.04);
                    let world = call.rig.world(call.relay);
                    let (_, e, t, d, s) = world
                        .query::<(&WebRtc, &Estimate, &Traffic, &Deliveries, &Subscriptions)>()
                        .single(world)
                        .map(|(a, e, t, d, s)| {
                            (
                                a.caller,
                                *e,
                                t.clone(),
                                d.in_flight,
                                bevy_ecs::prelude::RelationshipTarget::iter(s).collect::<Vec<_>>(),
                            )
                        })
                        .unwrap();
                    let video = s.iter().find_map(|it| {
                        Some((
                            world.get::<Target>(*it)?.layer.map(|it| (it.spatial, it.temporal)),
                            world.get::<Selection>(*it)?.is_waiting(),
                        ))
                    });
                    let c = world.resource::<Counters>();
                    let (pli, resent) = (c.plis_sent, c.packets_resent);
                    let layers = world
                        .query::<&FittedLayers>()
                        .iter(world)
                        .map(|it| format!("{:?}", it.0))
                        .collect::<String>()
                        .replace(|c: char| c.is_alphabetic() || c == ':' || c == '{', "");
                    println!(
                        "{:4} pics {:.0} B {:5.0} est {:4} {} fl {d:5} lost {} resent {resent} pli {pli} {video:?} {layers}",
                        step * 40,
                        seen.fps * 0.04,
                        seen.kbps * 5.0,
                        e.rate.as_bps() / 1000,
                        u8::from(e.congested),
                        t.sent.lost
                    );
                }
            }
            print!(" {name}");
            for s in spans {
                let it = call.watch(*s);
                print!(" [{:.0} {:.0} {:.2}]", it.fps, it.kbps, it.longest_gap);
            }
        };
        watch(&mut call, "start", &[2.0, 2.0, 4.0]);
        *call.rig.downlink(call.host) = link(400);
        watch(&mut call, "fall", &[2.0, 3.0, 5.0]);
        print!(" other {}", call.rig.height(call.other, "ann"));
        *call.rig.downlink(call.host) = link(3000);
        watch(&mut call, "back", &[3.0, 7.0, 5.0]);
        call.rig.downlink(call.host).loss = 0.05;
        call.rig.uplink(call.host).loss = 0.05;
        watch(&mut call, "loss", &[5.0, 5.0]);
        println!();
    }
}
