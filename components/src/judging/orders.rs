//! A sender's side of the protocol, towards one judge.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, Profile, QualityMessage, SessionClock, Time, Timestamp, ToldUplink};

/// A proposal with a longer delay is refused. Nothing can be said of a network so far ahead.
const LONGEST_DELAY: Duration = Duration::from_secs(30);

/// A switch that seems further than this past its proposal's delay comes of a wrong clock.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(5);

/// What one judge has told this node to code. It is on the link to that judge, or on this node's
/// own participant for its own judgement. The node codes at the lowest of them.
#[derive(Component, Clone, Copy, Debug, Default)]
#[require(ToldUplink)]
pub struct ProfileOrders {
    current: Option<Profile>,
    /// When the last proposal was accepted, and its delay.
    accepted: (Time, Duration),
    confirmed: Option<Switch>,
}

#[derive(Clone, Copy, Debug)]
struct Switch {
    profile: Profile,
    at: Timestamp,
    confirmed: Time,
    /// When its proposal was accepted, and that one's delay. Someone who was not asked has none.
    accepted: (Time, Duration),
}

impl ProfileOrders {
    /// `None` until the judge's first directive.
    pub const fn current(&self) -> Option<Profile> {
        self.current
    }

    /// Obeys one message from the judge, and returns the answer if it needs one.
    pub fn follow(&mut self, message: QualityMessage, uplink: Bitrate, now: Time) -> Option<QualityMessage> {
        match message {
            QualityMessage::Directive { profile, .. } => {
                (self.current, self.confirmed) = (Some(profile), None);
            }
            QualityMessage::UpgradeProposal { id, profile, delay_ms } => {
                let delay = Duration::from_millis(delay_ms.into());
                let accepted = profile.cost(1, 0.0) <= uplink && delay <= LONGEST_DELAY;
                if accepted {
                    self.accepted = (now, delay);
                }
                return Some(QualityMessage::UpgradeResponse { id, accepted });
            }
            QualityMessage::UpgradeConfirm { profile, switch_at } => {
                self.confirmed =
                    Some(Switch { profile, at: switch_at, confirmed: now, accepted: self.accepted });
            }
            _ => {}
        }
        None
    }

    /// Makes a confirmed switch once it is due: at the time named, but never sooner after consent
    /// than the proposal's delay. If the time named can't be right, the delay alone counts.
    pub fn advance(&mut self, session: &SessionClock, now: Time) {
        let is_due = |switch: &mut Switch| {
            let (accepted, delay) = switch.accepted;
            let furthest = (delay + CLOCK_TOLERANCE).as_millis() as i32;
            if switch.at.since(session.stamp(switch.confirmed)) > furthest {
                now >= switch.confirmed + delay
            } else {
                switch.at.since(session.stamp(now)) <= 0 && now >= accepted + delay
            }
        };
        if let Some(switch) = self.confirmed.take_if(is_due) {
            self.current = Some(switch.profile);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The millisecond of the switch, after a proposal at 1000 and its confirmation at 1100.
    fn switch(delay_ms: u32, switch_at: u32) -> Option<u64> {
        let (mut orders, profile, uplink) = (ProfileOrders::default(), Profile::Studio, Bitrate::kbps(500));
        let proposal = QualityMessage::UpgradeProposal { id: 1, profile, delay_ms };
        let answer = orders.follow(proposal, uplink, Time::from_millis(1000));
        if answer != Some(QualityMessage::UpgradeResponse { id: 1, accepted: true }) {
            return None;
        }
        let confirm = QualityMessage::UpgradeConfirm { profile, switch_at: Timestamp(switch_at) };
        orders.follow(confirm, uplink, Time::from_millis(1100));
        (1100..60_000).step_by(20).find(|millis| {
            orders.advance(&SessionClock::default(), Time::from_millis(*millis));
            orders.current().is_some()
        })
    }

    #[test]
    fn a_switch_comes_at_the_time_named_however_long_its_delay() {
        assert_eq!(switch(1000, 2060), Some(2060));
        assert_eq!(switch(12_000, 13_060), Some(13_060));
    }

    #[test]
    fn a_switch_never_comes_before_the_delay_is_over() {
        assert_eq!([0, 1500].map(|switch_at| switch(3000, switch_at)), [Some(4000); 2]);
    }

    #[test]
    fn under_a_wrong_clock_the_delay_counts_from_the_confirmation() {
        assert_eq!(switch(1000, 900_000), Some(2100));
    }

    #[test]
    fn a_delay_that_would_not_be_kept_is_refused() {
        assert_eq!([30_001, u32::MAX].map(|delay_ms| switch(delay_ms, 2000)), [None; 2]);
    }

    proptest! {
        #[test]
        fn whatever_time_is_named_the_switch_follows_the_delay(
            delay_ms in 0..=30_000u32,
            switch_at in prop_oneof![0..60_000u32, any::<u32>()],
        ) {
            let (at, earliest) = (switch(delay_ms, switch_at), 1000 + u64::from(delay_ms));
            prop_assert!(at.is_some_and(|at| (earliest..earliest + 5200).contains(&at)), "{at:?}");
        }
    }
}
