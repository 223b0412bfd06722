use std::time::Duration;

use tactus_components::{Frame, MediaKind, Next, PictureBuffer, SessionClock, Time};

use crate::encode::{Labeller, templates};

/// Plays pictures that are 40 ms apart, each given as its restart and how many layers arrive.
/// Returns when each was shown, and with which top layer.
fn play(pictures: &[(Option<u8>, usize)]) -> (Vec<(u64, u8)>, PictureBuffer) {
    let (table, session) = (templates(MediaKind::Camera, 3), SessionClock::default());
    let (mut buffer, mut labeller, mut shown) =
        (PictureBuffer::default(), Labeller::new(u32::MAX - 7), Vec::new());
    for millis in 0..1000 {
        let (now, n) = (Time::from_millis(millis), millis as usize / 40);
        if let Some(&(restart, arriving)) = pictures.get(n).filter(|_| millis % 40 == 0) {
            for descriptor in labeller.label(&table, 3, n as u8 % 2, restart).into_iter().take(arriving) {
                let (captured, level) = (session.stamp(now), Default::default());
                let frame = Frame {
                    captured,
                    level,
                    descriptor: Some(descriptor),
                    top: 2,
                    ready: now,
                    data: "x".into(),
                };
                assert!(buffer.insert(frame, &table, &session));
            }
        }
        if let Next::Play(unit) = buffer.next(now, &session, None, Duration::from_millis(500)) {
            shown.push((millis, unit.layer.spatial));
        }
    }
    (shown, buffer)
}

#[test]
fn an_incomplete_picture_that_nothing_needs_is_skipped() {
    let (shown, buffer) = play(&[(Some(0), 3), (None, 2), (None, 3)]);
    assert_eq!(shown, [(0, 2), (80, 2)]);
    assert_eq!(buffer.lacking(), None);
}

#[test]
fn the_lower_layer_is_shown_until_a_broken_one_is_refreshed() {
    let broken = [(Some(0), 3), (None, 3), (None, 2), (None, 2), (None, 2), (None, 2), (None, 2), (None, 2)];
    let (shown, buffer) = play(&broken);
    assert_eq!(shown[..5], [(0, 2), (40, 2), (250, 1), (262, 1), (274, 1)]);
    assert_eq!(buffer.lacking().map(|(spatial, _)| spatial), Some(2));
    let (shown, buffer) = play(&[&broken[..], &[(Some(2), 3)]].concat());
    assert_eq!((shown.last().unwrap().1, buffer.lacking()), (2, None));
}
