//! What the fuzz targets in `engine/fuzz` call. Each function takes any bytes, and panics only on
//! a fault. No ordinary build has this module.

mod parity;
mod relay;

use bytes::{Bytes, BytesMut};
use tactus_components::{Datagram, PACKET_ROOM, Parity};

pub use self::parity::parity;
pub use self::relay::relay;
use crate::edges::net::wire::{ControlError, ControlReader, read_datagram, write_control, write_datagram};
#[cfg(feature = "browsers")]
pub use crate::edges::webrtc::fuzz::webrtc;
use crate::{CallLink, Choice, Identity, decode_text};

/// Datagrams and control messages. Whatever is read must read the same after being passed on.
pub fn wire(data: &[u8]) {
    if let Ok(datagram) = read_datagram(Bytes::copy_from_slice(data)) {
        let mut written = BytesMut::new();
        write_datagram(&datagram, &mut written);
        let is_parity = matches!(datagram, Datagram::Parity(..));
        assert!(written.len() <= if is_parity { Parity::HEADER + Parity::MAX_SUM } else { PACKET_ROOM });
        assert_eq!(read_datagram(written.freeze()), Ok(datagram));
    }
    // Once as a stream, and once as the JSON of one message, which mutation would seldom frame.
    let framed = [&(data.len() as u32 + 1).to_be_bytes()[..], &[1], data].concat();
    for stream in [data, &framed] {
        let mut reader = ControlReader::default();
        reader.extend(stream);
        let messages = std::iter::from_fn(|| reader.next(16 * 1024));
        for message in messages.take_while(|it| *it != Err(ControlError::TooLong)).flatten() {
            let (mut written, mut again) = (BytesMut::new(), ControlReader::default());
            write_control(&message, &mut written);
            again.extend(&written);
            assert_eq!(again.next(usize::MAX), Some(Ok(message)));
        }
    }
}

/// What people type or save: links, tokens, choices and scenarios, in any encoding.
pub fn text(data: &[u8]) {
    let Ok(text) = decode_text(data) else { return };
    if let Ok(link) = text.parse::<CallLink>() {
        assert_eq!(link.to_string().parse(), Ok(link));
    }
    assert!(identity().verify(&text, "a", 0).is_err());
    if let Ok(choice) = text.parse::<Choice>() {
        assert_eq!(choice.to_string().parse(), Ok(choice));
    }
    #[cfg(feature = "lab")]
    if let Err(error) = crate::lab::Scenario::parse("fuzz.toml", &text) {
        assert!(!error.to_string().contains('\n'), "{error}");
    }
}

fn identity() -> &'static Identity {
    static IDENTITY: std::sync::LazyLock<Identity> = std::sync::LazyLock::new(|| Identity::from_seed(1));
    &IDENTITY
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    /// The inputs that fuzzing starts from, and every one that has found a fault.
    #[test]
    fn the_kept_inputs_pass() {
        let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/inputs");
        for (name, target) in [
            ("wire", super::wire as fn(&[u8])),
            ("text", super::text),
            ("relay", super::relay),
            ("parity", super::parity),
            #[cfg(feature = "browsers")]
            ("webrtc", super::webrtc),
        ] {
            for input in kept.join(name).read_dir().unwrap() {
                let path = input.unwrap().path();
                println!("{}", path.display());
                target(&std::fs::read(path).unwrap());
            }
        }
    }

    #[test]
    fn a_relay_survives_random_clients() {
        for seed in 0..20 {
            let mut data = vec![0; 4000];
            fastrand::Rng::with_seed(seed).fill(&mut data);
            println!("seed {seed}");
            super::relay(&data);
        }
    }
}
