//! What a relay says of itself to the others.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use base64::prelude::*;
use ring::hmac;
use serde::{Deserialize, Serialize};
use tactus_components::Ruling;

use crate::edges::access::Pin;
use crate::edges::threads::Hint;

/// A relay that is busier than this percentage is the last that clients are sent to.
const FULL: u8 = 75;

/// Fields may be added, and unknown ones are skipped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Announcement {
    pub id: u64,
    pub address: SocketAddr,
    pub pin: String,
    /// The percentage of the time that its schedule is busy.
    pub load: u8,
    pub draining: bool,
    /// It would refuse a newcomer.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub crowded: bool,
    pub rooms: BTreeSet<String>,
    /// By room, so that a relay can turn away whom they bar before it has a trunk.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub rulings: BTreeMap<String, Vec<Ruling>>,
    /// All that a thread knows of, for its siblings alone. A room that has emptied may open again on any of them.
    #[serde(skip)]
    pub all_rulings: BTreeMap<String, Vec<Ruling>>,
    /// What each of its threads says, if it has several. Trunks are between those.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub threads: Vec<Self>,
    /// How a trunk finds this thread of another relay.
    #[serde(skip)]
    pub hint: Option<Hint>,
}

impl Announcement {
    pub fn new(id: u64, address: SocketAddr, pin: Pin) -> Self {
        Self {
            id,
            address,
            pin: pin.to_string(),
            load: 0,
            draining: false,
            crowded: false,
            rooms: BTreeSet::new(),
            rulings: BTreeMap::new(),
            all_rulings: BTreeMap::new(),
            threads: Vec::new(),
            hint: None,
        }
    }

    pub const fn is_full(&self) -> bool {
        self.crowded || self.load > FULL
    }

    /// A line of JSON, and a line with its signature. Clients are sent to the addresses in it, so
    /// being able to write to NATS must not be enough to make one.
    pub fn sign(&self, key: &hmac::Key) -> String {
        let json = serde_json::to_string(self).unwrap_or_default();
        format!("{json}\n{}", BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(key, json.as_bytes())))
    }

    pub fn verify(signed: &[u8], key: &hmac::Key) -> Option<Self> {
        let (json, signature) = std::str::from_utf8(signed).ok()?.split_once('\n')?;
        hmac::verify(key, json.as_bytes(), &BASE64_URL_SAFE_NO_PAD.decode(signature).ok()?).ok()?;
        serde_json::from_str(json).ok()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::edges::access::Identity;

    proptest! {
        #[test]
        fn only_an_unaltered_announcement_under_our_key_is_believed(room: String, place: prop::sample::Index) {
            let [ours, theirs] = [1, 2].map(|byte| hmac::Key::new(hmac::HMAC_SHA256, &[byte; 32]));
            static PIN: std::sync::LazyLock<Pin> = std::sync::LazyLock::new(|| Identity::from_seed(1).pin());
            let mut announcement = Announcement::new(7, "127.0.0.1:4433".parse().unwrap(), *PIN);
            announcement.rooms.insert(room);
            let mut signed = announcement.sign(&ours).into_bytes();
            prop_assert_eq!(Announcement::verify(&signed, &ours), Some(announcement));
            prop_assert_eq!(Announcement::verify(&signed, &theirs), None);
            *place.get_mut(&mut signed) ^= 1;
            prop_assert_eq!(Announcement::verify(&signed, &ours), None);
        }
    }
}
