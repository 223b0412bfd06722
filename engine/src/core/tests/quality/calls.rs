//! Negotiations in whole calls, over QUIC and with session clocks that the clients had to learn.

use std::sync::Arc;

use super::*;
use crate::Command;
use crate::core::steps::{AddSteps, Step};
use crate::lab::network::HostId;
use crate::lab::{Conditions, Rig};

/// What a modified client does with its answers to proposals.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Manner {
    #[default]
    Honest,
    Refusing,
    Silent,
    /// It answers each proposal only when the next one comes.
    Late,
}

#[derive(Resource, Default)]
struct Answers {
    manner: Manner,
    count: usize,
}

fn tamper(mut answers: ResMut<Answers>, mut links: Query<&mut Outbox>) {
    for mut outbox in &mut links {
        outbox.control.retain_mut(|message| {
            let Control::Quality(QualityMessage::UpgradeResponse { id, accepted }) = message else {
                return true;
            };
            answers.count += 1;
            *accepted &= answers.manner != Manner::Refusing;
            *id -= u32::from(answers.manner == Manner::Late);
            answers.manner != Manner::Silent
        });
    }
}

/// A relay with three speakers, near and far, who switch as one.
struct Meeting {
    rig: Rig,
    relay: HostId,
    clients: Vec<HostId>,
}

impl Meeting {
    fn new() -> Self {
        let mut rig = Rig::new(1);
        let mut meeting = Self { relay: rig.relay(), rig, clients: Vec::new() };
        meeting.rig.swap(meeting.relay, "direct=weakest-link");
        [5, 40, 110].into_iter().for_each(|millis| meeting.join(millis));
        meeting
    }

    fn join(&mut self, millis: u64) {
        // So that no two clients tick at the same moment.
        self.rig.run(0.007);
        let (link, name) = (self.rig.invite(self.relay, true), format!("{millis} ms away"));
        self.clients.push(self.rig.client_with(link, &name, Conditions::new(5000, millis), |options| {
            options.camera = None;
            options.extensions.push(Arc::new(|app| {
                app.init_resource::<Answers>().on_tick(Step::Negotiate, tamper);
            }));
        }));
    }

    fn set_manner(&mut self, client: usize, manner: Manner) {
        self.rig.world(self.clients[client]).resource_mut::<Answers>().manner = manner;
    }

    fn wait_for_proposal(&mut self) {
        let nearest = self.clients[0];
        let before = self.rig.world(nearest).resource::<Answers>().count;
        self.rig.wait(20.0, |rig| rig.world(nearest).resource::<Answers>().count > before);
    }

    fn profiles(&mut self) -> Vec<Profile> {
        self.clients.iter().map(|client| self.rig.world(*client).resource::<AudioProfile>().current).collect()
    }

    #[track_caller]
    fn assert_all_stay(&mut self, profile: Profile, seconds: u32) {
        for _ in 0..seconds * 10 {
            self.rig.run(0.1);
            assert_eq!(self.profiles(), vec![profile; self.clients.len()]);
        }
    }

    /// One frame after the first has left Good, all are at Studio.
    #[track_caller]
    fn assert_all_switch_within_a_frame(&mut self) {
        let deadline = self.rig.now() + Duration::from_secs(20);
        while self.profiles().iter().all(|profile| *profile == Good) {
            assert!(self.rig.now() < deadline);
            self.rig.run(0.001);
        }
        self.rig.run(Good.frame().as_secs_f64());
        assert_eq!(self.profiles(), vec![Studio; self.clients.len()]);
    }
}

#[test]
fn a_confirmed_upgrade_switches_everyone_within_a_frame_and_conceals_nothing() {
    let mut meeting = Meeting::new();
    meeting.assert_all_switch_within_a_frame();
    meeting.assert_all_stay(Studio, 2);
    for client in meeting.clients {
        let concealed: Vec<_> =
            meeting.rig.view(client).remotes.iter().map(|it| it.audio_concealed).collect();
        assert_eq!(concealed, [Duration::ZERO; 2]);
    }
}

#[test]
fn a_refusal_silence_or_a_late_answer_keeps_everyone_where_they_were() {
    for manner in [Manner::Refusing, Manner::Silent, Manner::Late] {
        let mut meeting = Meeting::new();
        meeting.set_manner(1, manner);
        meeting.assert_all_stay(Good, 22);
        assert_eq!(meeting.rig.world(meeting.clients[1]).resource::<Answers>().count, 2, "{manner:?}");
        meeting.set_manner(1, Manner::Honest);
        meeting.assert_all_switch_within_a_frame();
    }
}

#[test]
fn a_join_and_a_leave_mid_negotiation_end_in_one_profile() {
    let mut meeting = Meeting::new();
    meeting.set_manner(1, Manner::Silent);
    meeting.wait_for_proposal();
    meeting.join(20);
    meeting.wait_for_proposal();
    let silent = meeting.clients.remove(1);
    meeting.rig.command(silent, Command::Leave);
    meeting.assert_all_switch_within_a_frame();
}

#[test]
fn a_downgrade_mid_negotiation_ends_in_one_profile() {
    let mut meeting = Meeting::new();
    meeting.wait_for_proposal();
    meeting.rig.downlink(meeting.clients[0]).capacity = Bitrate::kbps(50);
    meeting.rig.run(4.0);
    meeting.assert_all_stay(Critical, 8);
}

#[test]
fn a_directive_from_a_client_moves_nobody() {
    let mut meeting = Meeting::new();
    meeting.rig.run(1.0);
    let world = meeting.rig.world(meeting.clients[0]);
    let forged = QualityMessage::Directive { profile: Critical, reason: Reason::NetworkCondition };
    world.query::<&mut Outbox>().single_mut(world).unwrap().control.push(Control::Quality(forged));
    meeting.assert_all_stay(Good, 3);
}
