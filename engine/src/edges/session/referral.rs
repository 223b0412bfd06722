//! Sends a newcomer whom this relay can't take to another of its cluster.
//!
//! A close drops whatever the reliable stream still holds, so the other relays are named in its reason.
//! That is also where a client of the first release shows them to its user.

use std::fmt::Write;
use std::net::SocketAddr;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Clock, CloseCode, Link, Outbox, Peer};

use crate::edges::access::Pin;
use crate::edges::net::Withheld;

const LEAD: &str = "; try the relay at ";
const OR: &str = " or ";
const PIN: &str = " with pin=";

/// A caller that has not asked to join by then is refused with no referral.
const MAX_WITHHELD: Duration = Duration::from_secs(2);

/// A relay, with its pin if that is not the refusing one's.
pub(crate) type Referral = (SocketAddr, Option<Pin>);

/// Present while there are other relays to send newcomers to: the best first.
#[derive(Resource)]
pub(crate) struct Referrals(pub Vec<Referral>);

impl Referrals {
    pub const MAX: usize = 3;

    pub(super) fn append_to(&self, reason: &mut String) {
        for (place, (address, pin)) in self.0.iter().enumerate() {
            _ = write!(reason, "{}{address}", if place == 0 { LEAD } else { OR });
            pin.iter().for_each(|pin| _ = write!(reason, "{PIN}{pin}"));
        }
    }
}

/// The cause that a close gives, and the relays that it names.
pub(super) fn split(reason: &str) -> (&str, Vec<Referral>) {
    let (cause, relays) = reason.rsplit_once(LEAD).unwrap_or((reason, ""));
    let read = |relay: &str| match relay.split_once(PIN) {
        Some((address, pin)) => Some((address.parse().ok()?, Some(pin.parse().ok()?))),
        None => Some((relay.parse().ok()?, None)),
    };
    (cause, relays.split(OR).filter_map(read).take(Referrals::MAX).collect())
}

pub(crate) fn refuse_silent_callers(
    clock: Res<Clock>,
    mut callers: Query<(&Link, &Withheld, &mut Outbox), Without<Peer>>,
) {
    for (link, Withheld(reason), mut outbox) in &mut callers {
        if clock.now() - link.opened() > MAX_WITHHELD {
            outbox.close(CloseCode::Busy, reason);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use proptest::prelude::*;

    use super::*;
    use crate::edges::access::Identity;

    proptest! {
        #[test]
        fn a_reason_gives_back_its_cause_and_its_relays(
            cause: String,
            relays in prop::collection::vec(any::<(IpAddr, u16, bool)>(), 1..=Referrals::MAX),
        ) {
            static OTHER: std::sync::LazyLock<Pin> = std::sync::LazyLock::new(|| Identity::from_seed(1).pin());
            prop_assert!(split(&[LEAD, &cause].concat()).1.len() <= Referrals::MAX);
            let relays = relays.into_iter().map(|(ip, port, differs)| ((ip, port).into(), differs.then_some(*OTHER)));
            let (referrals, mut reason) = (Referrals(relays.collect()), cause.clone());
            referrals.append_to(&mut reason);
            prop_assert_eq!(split(&reason), (&*cause, referrals.0));
        }
    }
}
