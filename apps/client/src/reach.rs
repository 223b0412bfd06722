//! Tells the host of a call who can reach it, and when that changes.

use std::net::SocketAddr;

use tactus_engine::{CallLink, Reach};
use tracing::{info, warn};

use crate::terminal::say;

/// What the terminal has been told so far.
pub struct Announcer {
    /// The last link on standard output, if links go there.
    printed: Option<CallLink>,
    told: Option<Reach>,
}

impl Announcer {
    pub fn start(link: &CallLink, prints_links: bool) -> Self {
        Self { printed: prints_links.then(|| link.clone()).inspect(|link| say(link)), told: None }
    }

    pub fn update(&mut self, reach: Reach) {
        let (mapping, warning) = self.told.take().map_or((None, None), |told| (told.mapping, told.warning));
        match reach.mapping {
            now if now == mapping => {}
            Some(now) => {
                info!(
                    "the router opened {} for this call by {}, until the call ends",
                    now.address, now.protocol
                );
            }
            None => info!("the router no longer holds a port open for this call"),
        }
        if let Some(now) = reach.warning.as_ref().filter(|now| Some(*now) != warning.as_ref()) {
            warn!("{now}");
        }
        if let Some(printed) = self.printed.as_mut().filter(|printed| is_outdated(printed, &reach.link)) {
            warn!("{NEW_LINK}");
            say(&reach.link);
            printed.clone_from(&reach.link);
        }
        self.told = Some(reach);
    }
}

pub const NEW_LINK: &str = "the call has a new address; send the new link to anyone who is not in the call";

/// Whether a link that was sent lacks the address that is now the best.
pub fn is_outdated(sent: &CallLink, now: &CallLink) -> bool {
    let main = |link: &CallLink| link.host().parse().ok().map(|ip| SocketAddr::new(ip, link.port()));
    main(now).is_some_and(|best| main(sent) != Some(best) && !sent.alternates().contains(&best))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_outdated_by_a_new_mapping_and_not_by_a_lost_one() {
        let local = CallLink::new("192.168.1.2", 4433, "lobby", None, String::new());
        let mapped = |address: &str| {
            local.clone().with_address(address.parse().unwrap()).with_alternates("192.168.1.2:4433".parse())
        };
        let first = mapped("198.51.100.1:4433");
        assert!(is_outdated(&local, &first));
        assert!(is_outdated(&first, &mapped("198.51.100.2:4433")));
        assert!(is_outdated(&first, &mapped("198.51.100.1:4434")));
        assert!(!is_outdated(&first, &first) && !is_outdated(&first, &local));
    }
}
