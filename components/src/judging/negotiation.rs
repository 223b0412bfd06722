//! The judge's side of the protocol, for a group of senders that switch together.
//!
//! A group's profile is the lowest that any of its senders has consented to, and consent never
//! exceeds what is allowed. Every message follows from that, so however a negotiation is cut
//! short, the group ends on one profile.

use std::ops::DerefMut;
use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;

use crate::{Profile, QualityMessage, Reason, Time, Timestamp};

const ANSWER_WITHIN: Duration = Duration::from_secs(5);

/// The wait after a refusal or silence before the group is asked again.
const RETRY_AFTER: Duration = Duration::from_secs(10);

/// Beside an [`crate::AudioSender`]: what it has been told, asked, and has agreed to.
#[derive(Component, Debug, Default)]
pub struct Negotiation {
    /// The profile of its [`crate::AudioGrant`].
    pub allowed: Profile,
    /// A client that only watches codes nothing, so it is told and never asked.
    pub votes: bool,
    /// Messages for it.
    pub outgoing: SmallVec<[QualityMessage; 2]>,
    /// Its own class, which tells whether a downgrade is its doing.
    class: Option<Profile>,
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

impl Negotiation {
    /// For a newcomer.
    pub fn new(votes: bool) -> Self {
        Self { votes, ..Self::default() }
    }

    /// Notes its link's class, and says whether that has just come back from below Good.
    pub fn note_class(&mut self, class: Profile) -> bool {
        self.class.replace(class).is_some_and(|before| before < Profile::Good) && class >= Profile::Good
    }

    /// The profile that it has been ordered to, or confirmed for.
    pub fn profile(&self) -> Option<Profile> {
        self.told.map(|told| told.profile)
    }

    /// Takes the first answer to the open proposal, and nothing else.
    pub fn hear(&mut self, message: QualityMessage) {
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

    fn propose(&mut self, notice: Duration, now: Time) {
        let profile = self.allowed;
        self.proposals = self.proposals.wrapping_add(1);
        self.asked = Some(Asked { profile, deadline: now + ANSWER_WITHIN, answer: None });
        let delay_ms = notice.as_millis() as u32;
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

    /// Takes in answers and makes proposals. Returns the highest profile that all have consented to.
    pub fn canvass(group: &mut [impl DerefMut<Target = Self>], notice: Duration, now: Time) -> Profile {
        let current = group.iter().filter_map(|sender| sender.profile()).min().unwrap_or_default();
        let mut is_declined = false;
        for sender in group.iter_mut() {
            if sender.told.is_none() {
                sender.consented = current;
            }
            is_declined |= sender.declines(now);
        }
        let agreed = group.iter().map(|sender| sender.consented).min().unwrap_or(Profile::Studio);

        if is_declined {
            for sender in group.iter_mut() {
                (sender.asked, sender.consented, sender.rests_until) = (None, agreed, now + RETRY_AFTER);
            }
        }
        let is_free = |sender: &Self| {
            sender.asked.is_none()
                && now >= sender.rests_until
                && sender.told.is_some_and(|told| told.switch.is_none())
        };
        if group.iter().all(|sender| is_free(sender)) {
            group
                .iter_mut()
                .filter(|sender| sender.consented < sender.allowed)
                .for_each(|sender| sender.propose(notice, now));
        }
        agreed
    }

    /// Moves the group to `profile`: down at once, and up at `switch_at`.
    pub fn announce(
        group: &mut [impl DerefMut<Target = Self>],
        profile: Profile,
        switch_at: Timestamp,
        now: Timestamp,
    ) {
        for told in group.iter_mut().filter_map(|sender| sender.told.as_mut()) {
            told.switch.take_if(|(_, at)| now.since(*at) >= 0);
        }
        let pending =
            group.iter().find_map(|sender| sender.told.filter(|told| told.profile == profile)?.switch);
        for sender in group {
            match (sender.profile(), pending) {
                (None, None) => sender.order(profile, Profile::default()),
                (None, Some((from, at))) => {
                    sender.order(from, Profile::default());
                    sender.confirm(profile, from, at);
                }
                (Some(told), _) if told > profile => sender.order(profile, told),
                (Some(told), _) if told < profile => sender.confirm(profile, told, switch_at),
                (Some(_), _) => {}
            }
        }
    }
}
