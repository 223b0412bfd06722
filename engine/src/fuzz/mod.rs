//! What the fuzz targets in `engine/fuzz` call. Each function takes any bytes, and panics only on
//! a fault. No ordinary build has this module.

#[cfg(feature = "lab")]
mod client;
mod datagrams;
mod messages;
#[cfg(feature = "lab")]
mod mirror;
#[cfg(feature = "lab")]
mod options;
mod parity;
mod relay;
mod renumber;
mod script;

use bytes::{Bytes, BytesMut};
use tactus_components::{Datagram, PACKET_ROOM, Parity};

pub use self::parity::parity;
pub use self::relay::relay;
#[cfg(feature = "lab")]
pub use self::{client::client, options::options};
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

    use super::relay::Stage;
    use super::script::random_script;

    /// The inputs that fuzzing starts from, and every one that has found a fault.
    #[test]
    fn the_kept_inputs_pass() {
        let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/inputs");
        for (name, target) in [
            ("wire", super::wire as fn(&[u8])),
            ("text", super::text),
            ("relay", super::relay),
            ("parity", super::parity),
            #[cfg(feature = "lab")]
            ("client", super::client),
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
    fn a_relay_survives_random_clients_and_answers_alike_whatever_was_played_before() {
        let mut used = Stage::new();
        let answers: Vec<_> = (0..40).map(|seed| used.play(&random_script(seed))).collect();
        let mut other = Stage::new();
        for seed in (0..40).rev() {
            assert_eq!(other.play(&random_script(seed)), answers[seed as usize], "seed {seed}");
        }
    }

    #[cfg(feature = "lab")]
    #[test]
    fn a_client_survives_random_relays() {
        (0..20).map(random_script).for_each(|script| super::client(&script));
    }

    #[cfg(feature = "lab")]
    #[test]
    fn a_script_that_only_waits_and_moves_is_a_working_call() {
        let view = super::client::play(include_bytes!("../../fuzz/inputs/client/move"));
        assert_eq!(view.network.route.as_ref().unwrap().address, "10.0.1.1:4433");
        let camera = view.remotes[0].camera.as_ref().unwrap();
        assert!((28..=32).contains(&camera.pictures) && camera.decode_errors == 0, "{view:?}");
    }
}
