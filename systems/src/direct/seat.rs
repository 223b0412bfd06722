//! The judge's side of the protocol, for a group of seats that switch together.
//!
//! A group's profile is the lowest that any of its seats has consented to, and consent never
//! exceeds what is allowed. Every message follows from that, so however a negotiation is cut
//! short, the group ends on one profile.

use std::ops::DerefMut;
use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{Profile, QualityMessage, Reason, Time, Timestamp};

const ANSWER_WITHIN: Duration = Duration::from_secs(5);

/// The wait after a refusal or silence before the group is asked again.
const RETRY_AFTER: Duration = Duration::from_secs(10);

/// From a confirmation to the switch: time for it to cross a trunk, be lost twice and still arrive.
pub(super) const NOTICE: Duration = Duration::from_secs(1);

/// One client's place in a judged room.
#[derive(Component, Debug, Default)]
pub struct Seat {
    /// The most that the `direct` job allows it.
    pub(super) allowed: Profile,
    /// The thin copy that it is asked for, and whether it was asked for one on the tick before.
    pub(super) thin: Option<Profile>,
    pub(super) had_thin: bool,
    /// Its own class, which tells whether a downgrade is its doing.
    pub(super) class: Option<Profile>,
    /// A client that only watches codes nothing, so it is told and never asked.
    pub(super) votes: bool,
    /// Messages for the client.
    pub(super) outgoing: SmallVec<[QualityMessage; 2]>,
    /// `None` until its first directive.
    told: Option<Told>,
    consented: Profile,
    asked: Option<Asked>,
    proposals: u32,
    /// No proposal is made to its group before this.
    rests_until: Time,
}

#[derive(Clone, Copy, Debug)]
struct Told {
    profile: Profile,
    /// While a confirmed switch to it lies ahead: the profile until then, and the time.
    switch: Option<(Profile, Timestamp)>,
}

#[derive(Clone, Copy, Debug)]
struct Asked {
    profile: Profile,
    deadline: Time,
    answer: Option<bool>,
}

impl Seat {
    pub(super) fn new(votes: bool) -> Self {
        Self { votes, ..Self::default() }
    }

    /// The profile that it has been ordered to, or confirmed for.
    pub(super) fn profile(&self) -> Option<Profile> {
        self.told.map(|told| told.profile)
    }

    /// Takes the first answer to the open proposal, and nothing else.
    pub(super) fn hear(&mut self, message: QualityMessage) {
        if let QualityMessage::UpgradeResponse { id, accepted } = message
            && id == self.proposals
            && let Some(asked) = &mut self.asked
        {
            asked.answer.get_or_insert(accepted);
        }
    }

    /// Brings its consent up to date, and says whether it has refused or stayed silent.
    fn declines(&mut self, now: Time) -> bool {
        self.asked.take_if(|asked| asked.profile > self.allowed);
        if let Some(asked) = self.asked.take_if(|asked| asked.answer == Some(true)) {
            self.consented = asked.profile;
        }
        self.consented = if self.votes { self.consented.min(self.allowed) } else { self.allowed };
        self.asked.is_some_and(|asked| asked.answer == Some(false) || now >= asked.deadline)
    }

    fn propose(&mut self, now: Time) {
        let profile = self.allowed;
        self.proposals = self.proposals.wrapping_add(1);
        self.asked = Some(Asked { profile, deadline: now + ANSWER_WITHIN, answer: None });
        let delay_ms = NOTICE.as_millis() as u32;
        self.outgoing.push(QualityMessage::UpgradeProposal { id: self.proposals, profile, delay_ms });
    }

    fn order(&mut self, profile: Profile, from: Profile) {
        let reason = if profile > from {
            Reason::CoordinatedUpgrade
        } else if self.class.is_some_and(|class| class <= profile) {
            Reason::NetworkCondition
        } else {
            Reason::CoordinatedDowngrade
        };
        self.told = Some(Told { profile, switch: None });
        self.outgoing.push(QualityMessage::Directive { profile, reason });
    }

    fn confirm(&mut self, profile: Profile, from: Profile, switch_at: Timestamp) {
        self.told = Some(Told { profile, switch: Some((from, switch_at)) });
        self.outgoing.push(QualityMessage::UpgradeConfirm { profile, switch_at });
    }
}

/// Takes in answers and makes proposals. Returns the highest profile that all have consented to.
pub(super) fn canvass(group: &mut [impl DerefMut<Target = Seat>], now: Time) -> Profile {
    let current = group.iter().filter_map(|seat| seat.profile()).min().unwrap_or_default();
    let mut is_declined = false;
    for seat in group.iter_mut() {
        if seat.told.is_none() {
            seat.consented = current;
        }
        is_declined |= seat.declines(now);
    }
    let agreed = group.iter().map(|seat| seat.consented).min().unwrap_or(Profile::Studio);

    if is_declined {
        for seat in group.iter_mut() {
            (seat.asked, seat.consented, seat.rests_until) = (None, agreed, now + RETRY_AFTER);
        }
    }
    let is_free = |seat: &Seat| {
        seat.asked.is_none() && now >= seat.rests_until && seat.told.is_some_and(|told| told.switch.is_none())
    };
    if group.iter().all(|seat| is_free(seat)) {
        group.iter_mut().filter(|seat| seat.consented < seat.allowed).for_each(|seat| seat.propose(now));
    }
    agreed
}

/// Moves the group to `profile`: down at once, and up at `switch_at`.
pub(super) fn announce(
    group: &mut [impl DerefMut<Target = Seat>],
    profile: Profile,
    switch_at: Timestamp,
    now: Timestamp,
) {
    for told in group.iter_mut().filter_map(|seat| seat.told.as_mut()) {
        told.switch.take_if(|(_, at)| now.since(*at) >= 0);
    }
    let pending = group.iter().find_map(|seat| seat.told.filter(|told| told.profile == profile)?.switch);
    for seat in group {
        match (seat.profile(), pending) {
            (None, None) => seat.order(profile, Profile::default()),
            (None, Some((from, at))) => {
                seat.order(from, Profile::default());
                seat.confirm(profile, from, at);
            }
            (Some(told), _) if told > profile => seat.order(profile, told),
            (Some(told), _) if told < profile => seat.confirm(profile, told, switch_at),
            (Some(_), _) => {}
        }
    }
}
