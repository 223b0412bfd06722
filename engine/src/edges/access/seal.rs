//! End-to-end encryption of frames with SFrame (RFC 9605).
//!
//! Each stream's key comes from the call's secret, the room, the sender, the kind of media and a
//! salt that the sender draws anew whenever it publishes. So no two streams share a key, counters
//! start at zero, and a relay cannot pass one stream off as another.

use base64::prelude::*;
use bytes::Bytes;
use ring::hkdf;
use sframe::CipherSuite;
use sframe::frame::validation::{ReplayAttackProtection, Tolerance};
use sframe::frame::{EncryptedFrameView, MediaFrameView, MonotonicCounter};
use sframe::key::{DecryptionKey, EncryptionKey};
use subtle::ConstantTimeEq;
use tactus_components::{Frame, MediaKind, ParticipantId};

use super::{Secret, from_base64, to_base64};

const SUITE: CipherSuite = CipherSuite::AesGcm256Sha512;

/// A stream has one key, and this id takes no room in the header.
const KEY_ID: u64 = 0;

/// Frames by which one may be overtaken: 11 s of a camera's three layers, far past any resend.
const REPLAY_WINDOW: usize = 1024;

const SALT: usize = 16;
const CHECK: usize = 8;
const METADATA: usize = 8;

/// What a key is for.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Media(MediaKind),
    Chat,
}

impl From<MediaKind> for Purpose {
    fn from(kind: MediaKind) -> Self {
        Self::Media(kind)
    }
}

/// Encrypts one stream, or one writer's chat.
pub(crate) struct Sealer {
    key: EncryptionKey,
    counter: MonotonicCounter,
    key_info: String,
}

impl Sealer {
    /// `salt` must never have been used with this secret before.
    pub fn new(
        secret: &Secret,
        room: &str,
        sender: ParticipantId,
        purpose: impl Into<Purpose>,
        salt: [u8; SALT],
    ) -> Self {
        let (base, check) = derive(secret, room, sender, purpose.into(), &salt);
        Self {
            key: EncryptionKey::derive_from(SUITE, KEY_ID, base).expect("ring supports this suite"),
            counter: MonotonicCounter::default(),
            key_info: to_base64(&[&salt[..], &check].concat()),
        }
    }

    /// The salt, and a value by which a receiver can tell that it has the same secret.
    pub fn key_info(&self) -> String {
        self.key_info.clone()
    }

    pub fn seal(&mut self, frame: &Frame) -> Option<Bytes> {
        self.seal_bytes(&metadata(frame), &frame.data)
    }

    /// A chat message in base64url. It opens only under this `name`, which a relay could otherwise change.
    pub fn seal_text(&mut self, name: &str, text: &str) -> Option<String> {
        Some(to_base64(&self.seal_bytes(name.as_bytes(), text.as_bytes())?))
    }

    fn seal_bytes(&mut self, metadata: &[u8], data: &[u8]) -> Option<Bytes> {
        let mut buffer = Vec::new();
        let plain = MediaFrameView::try_with_meta_data(&mut self.counter, data, metadata).ok()?;
        plain.encrypt_into(&self.key, &mut buffer).ok()?;
        Some(Bytes::from(buffer).slice(metadata.len()..))
    }
}

/// The stream's key does not come from this secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("their link has a different secret after the #; use the same link as they do")]
pub(crate) struct WrongSecret;

/// Decrypts one stream, or one writer's chat.
pub(crate) struct Opener {
    key: DecryptionKey,
    seen: ReplayAttackProtection,
}

impl Opener {
    pub fn new(
        secret: &Secret,
        room: &str,
        sender: ParticipantId,
        purpose: impl Into<Purpose>,
        key_info: &str,
    ) -> Result<Self, WrongSecret> {
        let key_info: [u8; SALT + CHECK] = from_base64(key_info).ok_or(WrongSecret)?;
        let (salt, their_check) = key_info.split_at(SALT);
        let (base, check) = derive(secret, room, sender, purpose.into(), salt);
        if !bool::from(check.ct_eq(their_check)) {
            return Err(WrongSecret);
        }
        Ok(Self {
            key: DecryptionKey::derive_from(SUITE, KEY_ID, base).expect("ring supports this suite"),
            seen: ReplayAttackProtection::new(KEY_ID, Tolerance::new(REPLAY_WINDOW)),
        })
    }

    /// `None` if the frame is forged, altered or a replay.
    pub fn open(&mut self, frame: &Frame) -> Option<Bytes> {
        self.open_bytes(&metadata(frame), &frame.data)
    }

    /// As [`Self::open`], for what [`Sealer::seal_text`] gave.
    pub fn open_text(&mut self, name: &str, sealed: &str) -> Option<String> {
        let plain = self.open_bytes(name.as_bytes(), &BASE64_URL_SAFE_NO_PAD.decode(sealed).ok()?)?;
        String::from_utf8(plain.into()).ok()
    }

    fn open_bytes(&mut self, metadata: &[u8], data: &[u8]) -> Option<Bytes> {
        let mut buffer = Vec::new();
        let sealed = EncryptedFrameView::try_with_meta_data(data, metadata).ok()?;
        sealed.validated_decrypt_into(&self.key, &mut buffer, &mut self.seen).ok()?;
        Some(Bytes::from(buffer).slice(metadata.len()..))
    }
}

/// What travels in the clear but may not be changed: a frame's place in time and in its stream.
fn metadata(frame: &Frame) -> [u8; METADATA] {
    let number = frame.descriptor.as_ref().map_or(0, |descriptor| descriptor.frame.0);
    (u64::from(frame.captured.0) << 32 | u64::from(number)).to_be_bytes()
}

/// A stream's SFrame base key, and its check value.
fn derive(
    secret: &Secret,
    room: &str,
    sender: ParticipantId,
    purpose: Purpose,
    salt: &[u8],
) -> ([u8; 32], [u8; CHECK]) {
    struct Length(usize);
    impl hkdf::KeyType for Length {
        fn len(&self) -> usize {
            self.0
        }
    }

    let kind = match purpose {
        Purpose::Media(MediaKind::Audio) => [0],
        Purpose::Media(MediaKind::Camera) => [1],
        Purpose::Media(MediaKind::Screen) => [2],
        Purpose::Chat => [3],
    };
    let extracted = hkdf::Salt::new(hkdf::HKDF_SHA256, salt).extract(secret.bytes());
    let expand = |label: &[u8], output: &mut [u8]| {
        // Only the last part varies in length, so two streams never give the same input.
        let info = [label, &sender.0.to_be_bytes(), &kind, room.as_bytes()];
        let expanded = extracted.expand(&info, Length(output.len()));
        expanded.and_then(|key| key.fill(output)).expect("HKDF gives this many bytes");
    };
    let (mut base, mut check) = ([0; 32], [0; CHECK]);
    expand(b"tactus/1 media", &mut base);
    expand(b"tactus/1 check", &mut check);
    (base, check)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tactus_components::{AudioLevel, Descriptor, FrameNumber, Indications, Time, Timestamp};

    use super::*;

    const SECRET: Secret = Secret::from_bytes([1; 32]);
    const SENDER: ParticipantId = ParticipantId(7);

    fn sealer(salt: u8) -> Sealer {
        Sealer::new(&SECRET, "a", SENDER, MediaKind::Camera, [salt; SALT])
    }

    fn pair() -> (Sealer, Opener) {
        (sealer(0), Opener::new(&SECRET, "a", SENDER, MediaKind::Camera, &sealer(0).key_info()).unwrap())
    }

    fn frame(number: u32) -> Frame {
        let descriptor = Descriptor {
            template: 0,
            frame: FrameNumber(number),
            dependencies: None,
            indications: Indications::default(),
            chains: [0; 3],
        };
        Frame {
            captured: Timestamp(number),
            level: AudioLevel::default(),
            descriptor: Some(descriptor),
            top: 0,
            ready: Time::ZERO,
            data: format!("picture {number}").into(),
        }
    }

    fn sealed(sealer: &mut Sealer, number: u32) -> Frame {
        Frame { data: sealer.seal(&frame(number)).unwrap(), ..frame(number) }
    }

    #[test]
    fn both_halves_can_be_components() {
        fn shareable(_: impl Send + Sync) {}
        let (mut sealer, mut opener) = pair();
        assert_eq!(opener.open(&sealed(&mut sealer, 0)), Some(frame(0).data));
        shareable((sealer, opener));
    }

    #[test]
    fn a_key_fits_one_secret_room_sender_and_kind() {
        let info = sealer(0).key_info();
        for (secret, room, sender, kind, info) in [
            (Secret::from_bytes([2; 32]), "a", SENDER, MediaKind::Camera, &*info),
            (SECRET, "b", SENDER, MediaKind::Camera, &info),
            (SECRET, "a", ParticipantId(8), MediaKind::Camera, &info),
            (SECRET, "a", SENDER, MediaKind::Screen, &info),
            (SECRET, "a", SENDER, MediaKind::Camera, "short"),
        ] {
            assert_eq!(Opener::new(&secret, room, sender, kind, info).err(), Some(WrongSecret));
        }
    }

    #[test]
    fn a_chat_message_that_webcrypto_sealed_opens() {
        let mut opener =
            Opener::new(&SECRET, "a", SENDER, Purpose::Chat, "xfdAn5GhHlgFveUq_YzAjRB4dvVHUpWJ").unwrap();
        assert_eq!(opener.open_text("Zoë", "AMi3ZK37WScFbj1SnhDjEg8JJHW9jfc").as_deref(), Some("你好"));
    }

    #[test]
    fn one_frame_never_encrypts_the_same_way_twice() {
        let (mut first, mut opener) = pair();
        let [once, again] = [(); 2].map(|()| sealed(&mut first, 0));
        let rejoined = sealed(&mut sealer(1), 0);
        assert_ne!(once.data[1..], again.data[1..]);
        assert_ne!(once.data[1..], rejoined.data[1..]);
        assert_eq!(opener.open(&rejoined), None);
    }

    #[test]
    fn a_frame_cannot_be_moved_in_time_or_in_its_stream() {
        let (mut sealer, mut opener) = pair();
        let genuine = sealed(&mut sealer, 4);
        assert_eq!(opener.open(&Frame { captured: Timestamp(5), ..genuine.clone() }), None);
        assert_eq!(opener.open(&Frame { descriptor: frame(8).descriptor, ..genuine.clone() }), None);
        assert_eq!(opener.open(&genuine), Some(frame(4).data));
    }

    #[test]
    fn a_frame_from_before_the_window_is_refused() {
        let (mut sealer, mut opener) = pair();
        let frames: Vec<_> = (0..=REPLAY_WINDOW as u32).map(|number| sealed(&mut sealer, number)).collect();
        assert!(opener.open(&frames[REPLAY_WINDOW]).is_some());
        assert!(opener.open(&frames[1]).is_some());
        assert!(opener.open(&frames[0]).is_none());
    }

    proptest! {
        #[test]
        fn each_frame_opens_once_in_any_order(arrivals in prop::collection::vec(0..64u32, 0..128)) {
            let (mut sealer, mut opener) = pair();
            let frames: Vec<_> = (0..64).map(|number| sealed(&mut sealer, number)).collect();
            for (index, number) in arrivals.iter().enumerate() {
                let expected = (!arrivals[..index].contains(number)).then(|| frame(*number).data);
                prop_assert_eq!(opener.open(&frames[*number as usize]), expected);
            }
        }

        #[test]
        fn forgeries_are_refused_and_do_not_move_the_window(
            junk in prop::collection::vec(any::<u8>(), 0..40), at: prop::sample::Index, flip in 1u8..,
        ) {
            let (mut sealer, mut opener) = pair();
            let genuine = sealed(&mut sealer, 0);
            let mut altered = genuine.data.to_vec();
            altered[at.index(genuine.data.len())] ^= flip;
            for data in [junk, altered] {
                prop_assert_eq!(opener.open(&Frame { data: data.into(), ..frame(0) }), None);
            }
            prop_assert_eq!(opener.open(&genuine), Some(frame(0).data));
        }
    }
}
