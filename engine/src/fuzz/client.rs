//! A whole client with modelled codecs, under a relay that does anything. The input is a script of
//! the relay's acts and the user's.

use bevy_ecs::prelude::*;
use bytes::Bytes;
use tactus_components::*;
use tactus_systems::roster::plain_line;

use super::datagrams::{Sender, datagram, over_the_wire};
use super::messages::{any_message, control, garble};
use super::mirror::{Mirror, OTHERS};
use super::script::Script;
use crate::edges::net::wire::read_datagram;
use crate::lab::{HostId, Rig, model};
use crate::{CallLink, Command, Connection, View};

/// Enough for a link to be lost and found again, and for an upgrade.
const LONGEST_CALL: Time = Time::from_millis(10_000);

const CLOSE_CODES: [CloseCode; 6] = {
    use CloseCode::*;
    [Draining, Busy, Left, Refused, Replaced, Violation]
};

pub fn client(data: &[u8]) {
    play(data);
}

/// Returns what the user saw last before leaving.
pub(super) fn play(data: &[u8]) -> View {
    let mut script = Script(data);
    let mut stage = Stage::new(script.byte());
    stage.run(12);
    while !script.0.is_empty() && stage.rig.now() < LONGEST_CALL {
        stage.act(&mut script);
    }
    stage.run(3);
    let last = stage.rig.view(stage.client);
    stage.rig.command(stage.client, Command::Leave);
    stage.run(3);
    let world = stage.rig.world(stage.client);
    let mut left = world.query_filtered::<(), Or<(With<Via>, With<Inbound>, With<Subscription>)>>();
    assert_eq!(left.iter(world).count(), 0, "some of the room outlived its link");
    last
}

struct Stage {
    rig: Rig,
    /// The script speaks as the first. The other starts when the client is first asked to move.
    relays: [HostId; 2],
    client: HostId,
    call: CallLink,
    sender: Sender,
    /// What the user has done.
    is_muted: bool,
    written: usize,
}

impl Stage {
    fn new(setup: u8) -> Self {
        let mut rig = Rig::new(1);
        rig.near_wrap = setup & 1 != 0;
        let relays = [(); 2].map(|()| rig.add_host(Vec::new(), Vec::new(), 0.0));
        start_mirror(&mut rig, relays[0]);
        let call = rig.invite(relays[0], setup >= 0xc0);
        let client = rig.client_with(call.clone(), "ann", Default::default(), |_| {});
        Self { rig, relays, client, call, sender: Sender::default(), is_muted: false, written: 0 }
    }

    fn act(&mut self, script: &mut Script) {
        let has_two_relays = self.rig.node(self.relays[1]).is_some();
        let (act, world) = (script.byte(), self.rig.world(self.relays[0]));
        let session_time = world.resource::<SessionClock>().micros(world.resource::<Clock>().now());
        let Mirror { client, outbox, messages, datagrams, losses, skew, .. } =
            world.resource_mut::<Mirror>().into_inner();
        let rest = act >> 5;
        match act % 32 {
            0..=2 => self.run(1 + u32::from(rest) / 2),
            3 if rest == 0 => self.run(script.byte().into()),
            3 if rest < 4 => *losses = script.wide() as u32,
            3 => *skew = script.wide(),
            4 if rest == 0 => {
                let code = script.pick(&CLOSE_CODES).copied().filter(|_| script.byte() < 64);
                outbox.close(code.unwrap_or(CloseCode::Draining), String::from_utf8_lossy(script.bytes()));
            }
            4 if rest == 1 => self.ask_to_move(script),
            4 if rest == 2 && has_two_relays => self.relays.reverse(),
            4 | 5 => self.command(script),
            6..=8 => outbox.control.extend(control(5 + rest, OTHERS[usize::from(act % 3)], script)),
            9..=15 => outbox.control.extend(any_message(*client, script)),
            16 | 17 => {
                outbox.control.extend(script.pick(messages).and_then(|it| garble(it, *client, script)))
            }
            18..=25 => {
                let earlier = script.pick(datagrams);
                outbox
                    .datagrams
                    .extend(earlier.and_then(|it| over_the_wire(it, |bytes| damage(bytes, script))));
            }
            26 => outbox.datagrams.extend(read_datagram(Bytes::copy_from_slice(script.bytes()))),
            _ => {
                let (kind, now) = (15 + script.byte() % 17, Time::from_micros(session_time));
                outbox.datagrams.push(datagram(kind, &mut self.sender, now, script));
            }
        }
    }

    fn ask_to_move(&mut self, script: &mut Script) {
        let [from, to] = self.relays;
        start_mirror(&mut self.rig, to);
        let (address, pin) = (self.rig.address(to).to_string(), self.rig.identity.pin().to_string());
        let downlink = Downlink { estimate: Bitrate::bps(script.wide()), videos: script.wide() as usize };
        let message = Control::Move { relays: vec![RelayAddress { address, pin }], downlink };
        self.rig.world(from).resource_mut::<Mirror>().outbox.control.push(message);
    }

    fn command(&mut self, script: &mut Script) {
        let (kind, bits) = (script.byte() % 10, script.byte());
        let (is_on, participant) = (bits & 1 == 0, OTHERS[usize::from(bits >> 1) % OTHERS.len()]);
        let command = match kind {
            0 => Command::Mute(is_on),
            1 => Command::Camera(is_on.then(model::camera)),
            2 => Command::Screen(is_on.then(|| model::screen(bits > 127))),
            3 => Command::Microphone(is_on.then(model::microphone)),
            4 => Command::Show {
                participant,
                kind: MediaKind::Camera,
                height: u32::from(bits / 32) * 120,
                pinned: is_on,
            },
            5 => Command::Chat("hello".to_owned()),
            6 => Command::RaiseHand(is_on),
            7 => Command::Silence { participant, silenced: is_on },
            8 => Command::Lock(is_on),
            _ => {
                let choice = script.choice(self.rig.world(self.client).resource());
                return choice.iter().for_each(|choice| self.rig.swap(self.client, &choice.to_string()));
            }
        };
        match command {
            Command::Mute(is_muted) => self.is_muted = is_muted,
            Command::Chat(_) => self.written += 1,
            _ => {}
        }
        self.rig.command(self.client, command);
    }

    fn run(&mut self, ticks: u32) {
        let end = self.rig.now() + TICK * ticks;
        self.rig.run_until(end);
        let view = self.rig.view(self.client);
        self.check(&view);
    }

    fn check(&self, view: &View) {
        assert!(view.me.muted || !self.is_muted, "the relay turned the microphone on");
        let failure = if let Connection::Failed(reason) = &view.connection { Some(reason) } else { None };
        let names = view.remotes.iter().map(|remote| &remote.name);
        let chat = view.chat.iter().flat_map(|message| [&message.name, &message.text]);
        for text in view.notices.iter().chain(failure).chain(names).chain(chat) {
            assert_eq!(plain_line(text).as_deref(), Some(text.trim()), "this is shown to the user");
        }
        if let Some(invitation) = view.invitation.as_ref().filter(|it| **it != self.call) {
            let read: CallLink = invitation.to_string().parse().expect("the user passes it on");
            assert!(
                read.with_token(self.call.token().to_owned()) == self.call,
                "the invitation leads elsewhere"
            );
        }
        if view.encrypted {
            let mut videos = view.remotes.iter().flat_map(|it| [&it.camera, &it.screen]).flatten();
            assert!(
                videos.all(|it| it.picture.is_none() && it.decode_errors == 0),
                "forged video was decoded"
            );
            assert!(view.chat.iter().all(|it| it.is_own && it.text == "hello"), "forged chat was shown");
            assert!(view.chat.len() <= self.written, "a message was shown twice");
        }
    }
}

fn start_mirror(rig: &mut Rig, host: HostId) {
    if rig.node(host).is_none() {
        let identity = rig.identity.clone();
        rig.start(host, |edge| Mirror::node(&identity, edge)).expect("it needs nothing");
    }
}

/// Changes up to three bytes among a datagram's headers.
fn damage(bytes: &mut [u8], script: &mut Script) {
    for _ in 0..script.byte() % 4 {
        let place = usize::from(script.byte()) % bytes.len().min(40);
        bytes[place] = bytes[place].wrapping_add(script.wide() as u8);
    }
}
