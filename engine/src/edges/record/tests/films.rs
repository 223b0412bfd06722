//! Files of real pictures, written on the test's own thread.

use std::ops::Range;
use std::sync::LazyLock;

use proptest::prelude::*;
use tactus_components::{Bitrate, Colour, EncodeRequest, LayerSpec, Picture, Timestamp};

use super::*;
use crate::edges::codec::av1::{AomEncoder, Dav1dDecoder};
use crate::edges::codec::obu;
use crate::edges::codec::sequence::SequenceHeader;
use crate::edges::codec::video::{VideoDecoder, VideoEncoder};

const GREY: u8 = 100;
const CAMERA: VideoId = (ParticipantId(1), MediaKind::Camera);

/// The frames of a keyframe and of the pictures after it, each in three layers.
static CODED: LazyLock<Vec<Vec<Bytes>>> = LazyLock::new(|| code(120));

fn code(count: u32) -> Vec<Vec<Bytes>> {
    let layer = |scale: u32| LayerSpec::new(32 * scale, 18 * scale, Bitrate::kbps(50 * u64::from(scale)));
    let (mut encoder, mut picture) = (AomEncoder::default(), Picture::new(128, 72, Colour::default()));
    picture.data.fill(GREY);
    let (picture, layers) = (Arc::new(picture), [1, 2, 4].map(layer));
    let request = |number| EncodeRequest::new(Arc::clone(&picture), Timestamp(number * 40), layers.into());
    (0..count).map(|number| encoder.encode(&request(number)).unwrap().unwrap().frames.to_vec()).collect()
}

/// Records one person, who is called "a".
struct Studio {
    folder: Folder,
    requests: Receiver<VideoId>,
    dir: tempfile::TempDir,
    since_keyframe: usize,
}

impl Studio {
    fn new() -> Self {
        let (dir, (sender, requests)) = (tempfile::tempdir().unwrap(), bounded(100));
        Self { folder: Folder::new(dir.path(), sender), requests, dir, since_keyframe: 0 }
    }

    fn picture(&mut self, video: VideoId, millis: u64, is_key: bool, follows_gap: bool) -> io::Result<()> {
        self.since_keyframe = if is_key { 0 } else { self.since_keyframe + 1 };
        let shown = shown(millis, (32, 18), CODED[self.since_keyframe][0].clone());
        self.folder.write(Entry::Picture { video, name: "a".into(), shown, follows_gap })
    }

    /// A tone, and with `video` a picture every 100 ms, of which the first may be a keyframe.
    fn play(&mut self, span: Range<u64>, video: Option<(VideoId, bool)>) {
        for millis in span.clone().step_by(20) {
            let (at, samples) =
                (Time::from_millis(millis), (0..960).map(|it| tone(48 * millis + it)).collect());
            _ = self.folder.write(Entry::Sound { who: CAMERA.0, name: "a".into(), at, samples });
            if let Some((video, starts_afresh)) = video.filter(|_| millis % 100 == 0) {
                _ = self.picture(video, millis, starts_afresh && millis == span.start, false);
            }
            _ = self.folder.write(Entry::Tick(at));
        }
    }

    fn stop(&mut self, millis: u64) {
        self.folder.write(Entry::Stop { video: CAMERA, at: Time::from_millis(millis) }).unwrap();
    }

    /// As a kill would leave it.
    fn film(&self, name: &str) -> Film {
        Film::read(&self.dir.path().join(name))
    }

    /// Makes writes to a file fail, or work again.
    fn block(&mut self, name: &str, millis: u64, is_blocked: bool) {
        // After a while with nothing to write, files are closed.
        _ = self.folder.write(Entry::Tick(Time::from_millis(millis)));
        let paths = [name, &format!("{name}.away")].map(|name| self.dir.path().join(name));
        fs::rename(&paths[usize::from(!is_blocked)], &paths[usize::from(is_blocked)]).unwrap();
    }
}

fn tone(index: u64) -> f32 {
    0.5 * ((index % 96) as f32 / 96.0 * std::f32::consts::TAU).sin()
}

/// The first stamp of each run of grey or black pictures.
fn scenes(pictures: &[(u64, Bytes)]) -> Vec<(u64, u8)> {
    let rounded = |(stamp, level): (u64, u8)| (stamp, if level.abs_diff(GREY) < 10 { GREY } else { level });
    let mut shown: Vec<_> = brightness(pictures).into_iter().map(rounded).collect();
    shown.dedup_by_key(|picture| picture.1);
    shown
}

#[test]
fn each_picture_ends_in_the_layer_that_a_hardware_decoder_waits_for() {
    let sent: Vec<Bytes> =
        CODED.iter().zip([3, 3, 2, 1, 1]).map(|(it, got)| it[..got].concat().into()).collect();
    let dir = record(|recorder, _| {
        for (number, unit) in (0..).zip(&sent) {
            recorder.picture(&person(1, "a"), MediaKind::Camera, shown(number * 40, (128, 72), unit.clone()));
        }
    });
    for recorded in [ivf(&dir.path().join("a.ivf")), Film::read(&dir.path().join("a.webm")).pictures] {
        let units: Vec<_> = recorded.iter().map(|(_, unit)| obu::split(unit.clone()).unwrap()).collect();
        let header = units[0].iter().find(|obu| obu.kind == obu::SEQUENCE_HEADER).unwrap();
        assert_eq!(SequenceHeader::read(header.payload.clone()).unwrap().top_layer, 2);
        let layers = |unit: &Vec<obu::Obu>| -> Vec<u8> {
            unit.iter().filter(|obu| obu.kind == obu::FRAME).map(|obu| obu.spatial).collect()
        };
        assert_eq!(
            units.iter().map(layers).collect::<Vec<_>>(),
            [&[0, 1, 2][..], &[0, 1, 2], &[0, 2], &[2], &[2]]
        );
        let [mut viewer, mut player] = [(); 2].map(|()| Dav1dDecoder::new(u64::MAX).unwrap());
        for (sent, (_, recorded)) in sent.iter().zip(&recorded) {
            assert!(viewer.decode(sent).unwrap() == player.decode(recorded).unwrap());
        }
    }
}

#[test]
fn a_webm_is_whole_and_at_most_half_a_second_short_whenever_it_is_killed() {
    let mut studio = Studio::new();
    studio.play(0..400, Some((CAMERA, true)));
    for now in (500..2000).step_by(100) {
        studio.play(now - 100..now, Some((CAMERA, false)));
        let film = studio.film("a.webm");
        assert!((now - 500..now).contains(&film.millis), "{} ms at {now}", film.millis);
        assert_eq!(film.pictures.len() as u64, film.millis.div_ceil(100));
    }
    studio.folder.finish().unwrap();
    assert_eq!(Film::read(&studio.dir.path().join("a.webm")).millis, 1900);
}

#[test]
fn sound_keeps_its_place_and_its_start_after_a_silence() {
    let mut studio = Studio::new();
    studio.play(1007..1207, None);
    studio.play(60_013..61_013, None);
    let film = studio.film("a.webm");
    assert_eq!(film.codecs, ["A_OPUS"]);
    assert_eq!(film.cues.len(), 12);
    let samples = film.samples();
    for start in [1007 * 48, 60_013 * 48] {
        let error = (start..start + 4800).map(|index| (samples[index] - tone(index as u64)).powi(2));
        assert!(error.sum::<f32>() / 4800.0 < 0.001);
    }
    assert!(samples[1300 * 48..59_900 * 48].iter().all(|sample| sample.abs() < 1e-4));
}

#[test]
fn a_voice_that_falls_silent_is_coded_no_further() {
    let (mut voice, mut packets) = (voice::Voice::default(), Vec::new());
    let samples: Vec<f32> = (0..96_000).map(|index| if index < 960 { tone(index) } else { 0.0 }).collect();
    voice.code(0, &samples, |_, packet| packets.push(packet)).unwrap();
    assert!(packets[0].len() > 20 && packets[60..].iter().all(|packet| packet == voice::SILENCE));
}

#[test]
fn a_camera_may_start_late_stop_and_come_back() {
    let mut studio = Studio::new();
    studio.play(0..1000, None);
    assert_eq!(studio.film("a.webm").codecs, ["A_OPUS"]);
    studio.play(1000..2000, Some((CAMERA, true)));
    studio.stop(2000);
    studio.play(15_000..16_000, Some((CAMERA, true)));
    let film = studio.film("a.webm");
    assert_eq!(film.codecs, ["V_AV1", "A_OPUS"]);
    assert_eq!(scenes(&film.pictures), [(1000, GREY), (3000, BLACK), (15_000, GREY)]);
    assert_eq!(film.cues, [0, 1000, 3000, 8000, 13_000, 15_000]);
}

#[test]
fn a_screen_has_a_file_of_its_own_with_the_sound_and_lasts_while_it_is_still() {
    let mut studio = Studio::new();
    studio.play(0..1000, Some(((CAMERA.0, MediaKind::Screen), true)));
    studio.folder.write(Entry::Tick(Time::from_millis(9250))).unwrap();
    let (screen, own) = (studio.film("a.screen.webm"), studio.film("a.webm"));
    assert_eq!((screen.millis, screen.pictures.len(), own.millis, own.pictures.len()), (9000, 10, 1000, 0));
    assert_eq!(screen.packets[1..50], own.packets[1..]);
}

#[test]
fn pictures_that_come_together_are_spread_out_but_a_flood_is_cut_off() {
    let mut studio = Studio::new();
    for millis in [100, 105, 200].into_iter().chain([300; 2000]) {
        studio.picture(CAMERA, millis, true, false).unwrap();
    }
    studio.folder.finish().unwrap();
    let film = Film::read(&studio.dir.path().join("a.webm"));
    assert!(film.pictures.iter().take(6).map(|it| it.0).eq([100, 117, 200, 300, 317, 318]));
    assert_eq!(film.millis, 1320);
}

#[test]
fn the_index_of_a_long_call_stays_bounded_and_even() {
    let mut studio = Studio::new();
    for second in 0..1500 {
        studio.picture(CAMERA, second * 1000, true, false).unwrap();
    }
    let cues = studio.film("a.webm").cues;
    assert_eq!((cues.len(), cues[0], cues[511]), (512, 0, 1_498_000));
    assert!(cues.windows(2).all(|pair| (1000..=5000).contains(&(pair[1] - pair[0]))));
}

#[test]
fn after_a_failed_write_a_file_waits_for_a_keyframe_and_asks_ever_less_often() {
    for name in ["a.ivf", "a.webm"] {
        let mut studio = Studio::new();
        studio.play(0..1000, Some((CAMERA, true)));
        studio.block(name, 4000, true);
        studio.play(4000..14_000, Some((CAMERA, false)));
        assert_eq!(studio.requests.try_iter().collect::<Vec<_>>(), [CAMERA; 4]);
        studio.block(name, 14_000, false);
        studio.play(14_000..15_000, Some((CAMERA, false)));
        studio.play(15_000..16_000, Some((CAMERA, true)));
        let path = studio.dir.path().join(name);
        if name == "a.ivf" {
            assert!(ivf(&path).iter().map(|it| it.0).eq((0..1000).chain(15_000..16_000).step_by(100)));
        } else {
            let scenes = scenes(&Film::read(&path).pictures);
            assert!(matches!(scenes[..], [(0, GREY), (3700..4100, BLACK), (15_000, GREY)]), "{scenes:?}");
        }
    }
}

#[test]
fn so_do_both_after_a_picture_that_found_the_queue_full() {
    let mut studio = Studio::new();
    studio.play(0..1000, Some((CAMERA, true)));
    studio.picture(CAMERA, 1100, false, true).unwrap();
    assert_eq!(studio.requests.try_recv(), Ok(CAMERA));
    studio.play(1200..2000, Some((CAMERA, false)));
    studio.play(2000..3000, Some((CAMERA, true)));
    assert_eq!(ivf(&studio.dir.path().join("a.ivf")).len(), 20);
    assert_eq!(scenes(&studio.film("a.webm").pictures), [(0, GREY), (1100, BLACK), (2000, GREY)]);
}

#[test]
fn a_still_screen_is_asked_for_a_keyframe_once_there_is_room_and_not_before() {
    let (mut studio, screen) = (Studio::new(), (CAMERA.0, MediaKind::Screen));
    fs::remove_dir(studio.dir.path()).unwrap();
    assert!(studio.picture(screen, 0, true, false).is_err());
    studio.folder.write(Entry::Tick(Time::from_millis(1000))).unwrap();
    assert!(studio.requests.is_empty());
    fs::create_dir(studio.dir.path()).unwrap();
    studio.folder.write(Entry::Tick(Time::from_millis(2000))).unwrap();
    assert_eq!(studio.requests.try_recv(), Ok(screen));
}

#[test]
fn a_keyframe_is_asked_for_once_seeking_would_be_slow() {
    record(|recorder, _| {
        let asked = (0..3000).filter(|number| {
            let unit = CODED[usize::from(![0, 1000].contains(number))][0].clone();
            recorder.picture(&person(1, "a"), MediaKind::Camera, shown(number * 33, (32, 18), unit));
            recorder.keyframe_requests().count() > 0
        });
        assert_eq!(asked.collect::<Vec<_>>(), [2800]);
    });
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(32))]

    #[test]
    fn whatever_happens_in_any_order_makes_a_sound_webm(
        events in proptest::collection::vec((0..7u8, prop_oneof![0..3u64, 0..400u64, 0..8000u64]), 0..60)
    ) {
        let (mut studio, mut now) = (Studio::new(), 0);
        studio.picture(CAMERA, 0, true, false).unwrap();
        for (event, pause) in events {
            now += pause;
            match event {
                0 => studio.play(now..now + 1, None),
                1 => studio.stop(now),
                _ => studio.picture(CAMERA, now, event == 2, event == 3).unwrap(),
            }
        }
        studio.folder.finish().unwrap();
        let film = Film::read(&studio.dir.path().join("a.webm"));
        prop_assert!(film.millis <= now + 300 && !brightness(&film.pictures).is_empty());
    }

    #[test]
    fn any_bytes_are_relabelled_or_kept(bytes in proptest::collection::vec(prop_oneof![0..16u8, any::<u8>()], 0..60)) {
        let unit = Bytes::from([&[0x0a, bytes.len() as u8 / 2][..], &bytes].concat());
        prop_assert!(unit::Relabeller::default().relabel(&unit).bytes.len() <= unit.len() + 2);
    }
}
