//! What a room's moderators have decided.
//!
//! Of two rulings on one subject the later stands, so relays agree in whatever order they hear them.

use std::collections::{BTreeMap, VecDeque};

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{Attendee, ParticipantId};

/// What is decided. Of two rulings with one time, the one that comes later here stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    /// The room takes newcomers.
    Unlocked,
    /// It takes only moderators and those who were in it.
    Locked,
    /// Someone may speak.
    Freed,
    /// Their sound goes no further.
    Silenced,
    /// They may not be in the room. Nothing undoes this.
    Removed,
    /// One from a later version.
    #[serde(other)]
    Unknown,
}

/// One decision, on a room or on someone in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ruling {
    /// What is decided.
    #[serde(rename = "verdict")]
    pub decision: Decision,
    /// On whom, unless it is on the lock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub participant: Option<ParticipantId>,
    /// When, in session milliseconds. A moderator leaves it to the relay to date a new ruling.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<u64>,
}

impl Ruling {
    /// An undated ruling on someone.
    pub const fn on(participant: ParticipantId, decision: Decision) -> Self {
        Self { decision, participant: Some(participant), at: None }
    }

    /// An undated ruling on the lock.
    pub const fn lock(is_locked: bool) -> Self {
        Self {
            decision: if is_locked { Decision::Locked } else { Decision::Unlocked },
            participant: None,
            at: None,
        }
    }

    const fn is_well_formed(self) -> bool {
        match self.decision {
            Decision::Unlocked | Decision::Locked => self.participant.is_none(),
            Decision::Freed | Decision::Silenced | Decision::Removed => self.participant.is_some(),
            Decision::Unknown => false,
        }
    }

    fn rank(self) -> (bool, Option<u64>, Decision) {
        (self.decision == Decision::Removed, self.at, self.decision)
    }
}

/// A ruling that the room's links have yet to hear of.
#[derive(Clone, Copy, Debug)]
pub struct NewRuling {
    /// The ruling.
    pub ruling: Ruling,
    /// It changes the lock or who is silenced, which everyone is shown.
    pub is_public: bool,
    /// The link that it came over.
    pub origin: Option<Entity>,
}

/// On a room: the rulings in force.
#[derive(Component, Debug, Default)]
pub struct Rulings {
    by_subject: BTreeMap<Option<ParticipantId>, Ruling>,
    latest: u64,
    /// Emptied on each tick.
    pub news: Vec<NewRuling>,
}

impl Rulings {
    /// Past this many in one room, the mildest and oldest on a person makes way.
    pub const MAX: usize = 4096;

    /// Takes `ruling` unless a later one stands. An undated one is made the latest, and no earlier than `now`.
    pub fn make(&mut self, mut ruling: Ruling, now: u64, origin: Option<Entity>) {
        let at = *ruling.at.get_or_insert(now.max(self.latest.saturating_add(1)));
        let before = self.by_subject.get(&ruling.participant).copied();
        if !ruling.is_well_formed() || before.is_some_and(|before| before.rank() >= ruling.rank()) {
            return;
        }
        let shown = |it: Decision| matches!(it, Decision::Locked | Decision::Silenced);
        let is_public = shown(ruling.decision) != before.is_some_and(|it| shown(it.decision));
        self.news.push(NewRuling { ruling, is_public, origin });
        self.latest = self.latest.max(at);
        self.by_subject.insert(ruling.participant, ruling);
        if self.by_subject.len() > Self::MAX
            && let Some(mildest) = self.on_people().min_by_key(|it| (it.decision, it.at))
        {
            self.by_subject.remove(&mildest.participant);
        }
    }

    /// The ruling on `participant`.
    pub fn on(&self, participant: ParticipantId) -> Option<Ruling> {
        self.by_subject.get(&Some(participant)).copied()
    }

    /// Whether the ruling on `participant` is `decision`.
    pub fn is(&self, participant: ParticipantId, decision: Decision) -> bool {
        self.on(participant).is_some_and(|it| it.decision == decision)
    }

    /// When the room was locked, if it is.
    pub fn locked_at(&self) -> Option<u64> {
        self.by_subject.get(&None).filter(|it| it.decision == Decision::Locked)?.at
    }

    fn on_people(&self) -> impl Iterator<Item = Ruling> {
        self.by_subject.values().copied().filter(|it| it.participant.is_some())
    }

    /// Up to `count` on people, the gravest and newest first, and then the lock's. It comes last since the others
    /// say whom it lets by.
    pub fn foremost(&self, count: usize) -> Vec<Ruling> {
        let mut rulings: Vec<Ruling> = self.on_people().collect();
        rulings.sort_by_key(|it| std::cmp::Reverse((it.decision, it.at)));
        rulings.truncate(count);
        rulings.extend(self.by_subject.get(&None));
        rulings
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.by_subject.len()
    }

    /// Why `attendee` may not be in the room, in words for them.
    pub fn bars(&self, attendee: &Attendee) -> Option<&'static str> {
        if attendee.ids().any(|id| self.is(id, Decision::Removed)) {
            return Some("you were removed from the call");
        }
        let locked_at = self.locked_at()?;
        let is_known = attendee.ids().any(|id| self.on(id).is_some_and(|it| it.at >= Some(locked_at)));
        let may_enter =
            attendee.is_moderator || attendee.admitted.is_some_and(|it| it <= locked_at) || is_known;
        (!may_enter).then_some("the room is locked; ask its moderator to unlock it")
    }
}

/// The rulings that a relay knows of besides those of its open rooms, by the room's name.
#[derive(Resource, Debug, Default)]
pub struct Precedents {
    /// Those of rooms that have emptied here, the latest first. A lock is not among them.
    pub past: VecDeque<(String, Vec<Ruling>)>,
    /// What other relays have announced, which is known before any trunk is.
    pub elsewhere: BTreeMap<String, Vec<Ruling>>,
}

impl Precedents {
    const ROOMS: usize = 1024;
    const PER_ROOM: usize = 128;

    /// Keeps who was silenced in a room that has emptied, and who was removed from it.
    pub fn remember(&mut self, room: &str, rulings: &Rulings) {
        let mut kept = rulings.foremost(Rulings::MAX);
        kept.retain(|it| matches!(it.decision, Decision::Silenced | Decision::Removed));
        if !kept.is_empty() {
            self.past.truncate(Self::ROOMS - 1);
            self.past.push_front((room.to_owned(), kept[..kept.len().min(Self::PER_ROOM)].to_vec()));
        }
    }

    /// Takes what other relays announce now, and forgets whatever that has overtaken.
    pub fn hear<'a>(&mut self, announced: impl Iterator<Item = (&'a String, &'a Vec<Ruling>)>) {
        self.elsewhere.clear();
        for (room, rulings) in announced {
            self.elsewhere.entry(room.clone()).or_default().extend(rulings);
        }
        for (room, kept) in &mut self.past {
            let Some(news) = self.elsewhere.get(room.as_str()) else { continue };
            kept.retain(|old| {
                !news.iter().any(|new| new.participant == old.participant && new.rank() > old.rank())
            });
        }
    }

    /// All that is known of a room that is open again.
    pub fn recall(&mut self, room: &str) -> Vec<Ruling> {
        let past = self.past.iter().position(|(name, _)| name == room).and_then(|it| self.past.remove(it));
        let past = past.into_iter().flat_map(|(_, rulings)| rulings);
        past.chain(self.elsewhere.get(room).into_iter().flatten().copied()).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Decision::*;
    use super::*;

    fn after(rulings: impl IntoIterator<Item = Ruling>) -> Rulings {
        let mut all = Rulings::default();
        rulings.into_iter().for_each(|ruling| all.make(ruling, 0, None));
        all
    }

    proptest! {
        #[test]
        fn relays_agree_in_whatever_order_they_hear(heard in prop::collection::vec((0..6usize, 0..3u64, 0..4u64), 0..24)) {
            let rulings = heard.iter().map(|&(decision, who, at)| Ruling {
                decision: [Unlocked, Locked, Freed, Silenced, Removed, Unknown][decision],
                participant: (who > 0).then_some(ParticipantId(who)),
                at: Some(at),
            });
            prop_assert_eq!(after(rulings.clone()).foremost(9), after(rulings.rev()).foremost(9));
        }
    }

    #[test]
    fn a_new_ruling_outranks_one_from_a_fast_clock_but_not_a_removal() {
        let [ann, bob] = [1, 2].map(ParticipantId);
        let early = |who, decision| Ruling { at: Some(9000), ..Ruling::on(who, decision) };
        let all = after([
            early(ann, Silenced),
            early(bob, Removed),
            Ruling::on(ann, Freed),
            Ruling::on(bob, Freed),
        ]);
        assert!(all.is(ann, Freed) && all.is(bob, Removed));
    }

    #[test]
    fn a_full_room_forgets_its_mildest_rulings_first() {
        let crowd = (1..=2 * Rulings::MAX as u64).map(|id| Ruling::on(ParticipantId(id), Freed));
        let all =
            after([Ruling::lock(true), Ruling::on(ParticipantId(0), Silenced)].into_iter().chain(crowd));
        assert_eq!((all.count(), all.locked_at()), (Rulings::MAX, Some(1)));
        assert_eq!(all.foremost(1)[0].participant, Some(ParticipantId(0)));
    }
}
