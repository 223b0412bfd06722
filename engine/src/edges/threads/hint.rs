//! What a caller's first connection id says of where it is going, before the relay can read its join.
//!
//! The id is 14 random bytes, and then 6 that are masked with the SHA-256 of the relay's pin and those 14.
//! So it looks random to whoever lacks the pin, and is as long as the wholly random id of an older caller.

use quinn_proto::ConnectionId;
use ring::digest::{SHA256, digest};

use crate::edges::access::Pin;
use crate::edges::platform::Entropy;

const NONCE_BYTES: usize = 14;
const MASKED_BYTES: usize = 6;

/// Twelve bits of the hash of a room's name. Rooms that have the same one merely tend to share a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RoomHint(u16);

impl RoomHint {
    const MOST: u16 = 0xfff;

    pub fn of(room: &str) -> Self {
        let hash = digest(&SHA256, format!("tactus/1 hint {room}").as_bytes());
        Self(u16::from_be_bytes([hash.as_ref()[0], hash.as_ref()[1]]) & Self::MOST)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hint {
    /// From a client.
    Room(RoomHint),
    /// From a trunk, which is to one thread.
    Thread(u8),
}

impl Hint {
    /// A new first connection id, for the relay that has `pin`.
    pub fn conceal(self, pin: Pin) -> ConnectionId {
        let nonce: [u8; NONCE_BYTES] = Entropy(None).bytes();
        let plain = match self {
            Self::Room(RoomHint(room)) => [0, 0, 0, 1, (room >> 8) as u8, room as u8],
            Self::Thread(thread) => [0, 0, 0, 2, 0, thread],
        };
        ConnectionId::new(&[&nonce[..], &mask(plain, &nonce, pin)].concat())
    }

    pub fn reveal(id: &[u8], pin: Pin) -> Option<Self> {
        let (nonce, masked) = id.split_first_chunk()?;
        match mask(masked.try_into().ok()?, nonce, pin) {
            [0, 0, 0, 1, high @ 0..=0xf, low] => Some(Self::Room(RoomHint(u16::from_be_bytes([high, low])))),
            [0, 0, 0, 2, 0, thread] => Some(Self::Thread(thread)),
            _ => None,
        }
    }
}

fn mask(bytes: [u8; MASKED_BYTES], nonce: &[u8; NONCE_BYTES], pin: Pin) -> [u8; MASKED_BYTES] {
    let hash = digest(&SHA256, &[&pin.bytes()[..], nonce].concat());
    std::array::from_fn(|index| bytes[index] ^ hash.as_ref()[index])
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use proptest::prelude::*;

    use super::*;
    use crate::edges::access::Identity;

    static PINS: LazyLock<[Pin; 2]> = LazyLock::new(|| [1, 2].map(|seed| Identity::from_seed(seed).pin()));

    proptest! {
        #[test]
        fn only_the_pin_reveals_a_hint_and_no_two_ids_end_alike(room: String, thread: u8) {
            let [ours, theirs] = *PINS;
            for hint in [Hint::Room(RoomHint::of(&room)), Hint::Thread(thread)] {
                let [id, next] = [(); 2].map(|()| hint.conceal(ours));
                prop_assert_eq!((Hint::reveal(&id, ours), Hint::reveal(&id, theirs)), (Some(hint), None));
                prop_assert_ne!(&id[NONCE_BYTES..], &next[NONCE_BYTES..]);
            }
        }

        #[test]
        fn an_older_callers_id_holds_none(id in prop::collection::vec(any::<u8>(), 0..24)) {
            prop_assert_eq!(Hint::reveal(&id, PINS[0]), None);
        }
    }

    #[test]
    fn a_hint_keeps_its_form() {
        let (pin, id) = ("A".repeat(43).parse().unwrap(), *b"fourteen bytes\xe6\xa7\xb6\xd4\xbd\x52");
        assert_eq!(Hint::reveal(&id, pin), Some(Hint::Room(RoomHint::of("lobby"))));
    }
}
