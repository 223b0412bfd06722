//! Recordings of calls through the real codecs and a relay, in virtual time.

use std::task::Waker;

use tactus_components::{Colour, Picture};

use super::*;
use crate::edges::codec::set::VideoCodecs;
use crate::edges::device::{AudioSink, AudioSource, Captured, VideoSource};
use crate::lab::network::HostId;
use crate::lab::{Conditions, Rig};
use crate::{ClientOptions, Command, Extension};

/// The flash and the beep fill the last three of every twelve pictures, and begin exactly at one.
fn is_on(at: Time) -> bool {
    at.as_micros() % 960_000 >= 720_000
}

#[derive(Default)]
struct Flash(Time);

impl VideoSource for Flash {
    fn poll(&mut self, now: Time, _: &Waker) -> Option<Captured> {
        if now < self.0 {
            return None;
        }
        self.0 = Time::from_millis((now.as_micros() / 80_000 + 1) * 80);
        let mut picture = Picture::new(64, 64, Colour::default());
        picture.data[..64 * 64].fill(if is_on(now) { 220 } else { 60 });
        Some(Captured::new(Arc::new(picture), Duration::ZERO))
    }

    fn next_due(&self) -> Option<Time> {
        Some(self.0)
    }
}

#[derive(Default)]
struct Beep(Option<u64>);

impl AudioSource for Beep {
    fn read(&mut self, now: Time, samples: &mut Vec<f32>) {
        let end = now.as_micros() * 48 / 1000;
        let sample =
            |index: u64| f32::from(is_on(Time::from_millis(index / 48))) * (index as f32 / 16.0).sin();
        samples.extend((self.0.replace(end).unwrap_or(end)..end).map(|index| 0.5 * sample(index)));
    }
}

struct SlowSpeaker;

impl AudioSink for SlowSpeaker {
    fn blocks_wanted(&mut self) -> usize {
        1
    }

    fn write(&mut self, _: &[f32]) {}

    fn latency(&self) -> Duration {
        Duration::from_millis(150)
    }
}

/// Ann flashes and beeps, and Bob records her.
struct Call {
    rig: Rig,
    ann: HostId,
    bob: HostId,
    dir: tempfile::TempDir,
}

impl Call {
    fn start() -> Self {
        let (mut rig, dir) = (Rig::new(1), tempfile::tempdir().unwrap());
        let (relay, path) = (rig.relay(), dir.path().to_owned());
        let real_codecs = || -> Vec<Extension> {
            vec![Arc::new(|app| {
                _ = app.insert_resource(VideoCodecs { inline: true, ..VideoCodecs::default() })
            })]
        };
        let ann = move |options: &mut ClientOptions| {
            options.camera = Some(Box::new(Flash::default()));
            options.microphone = Some(Box::new(Beep::default()));
            options.extensions = real_codecs();
        };
        let bob = move |options: &mut ClientOptions| {
            (options.camera, options.microphone, options.extensions) = (None, None, real_codecs());
            options.speaker = Some(Box::new(SlowSpeaker));
            options.record = Some(path.clone());
        };
        let link = rig.invite(relay, true);
        let ann = rig.client_with(link.clone(), "ann", Conditions::new(5000, 10), ann);
        let bob = rig.client_with(link, "bob", Conditions::new(5000, 10), bob);
        Self { rig, ann, bob, dir }
    }

    fn finish(mut self) -> tempfile::TempDir {
        self.rig.kill(self.bob);
        self.dir
    }
}

/// How many milliseconds the last flash comes after the beep that is nearest to it.
fn flash_after_beep(units: &[(u64, Bytes)], samples: &[f32]) -> i64 {
    let shown = brightness(units);
    let flash = shown.windows(2).rfind(|pair| pair[0].1 < 128 && pair[1].1 > 128).unwrap()[1].0 as i64;
    let around = &samples[(flash as usize - 400) * 48..];
    400 - around.iter().position(|sample| sample.abs() > 0.2).unwrap() as i64 / 48
}

#[test]
fn a_flash_and_a_beep_are_together_behind_a_slow_speaker() {
    let mut call = Call::start();
    call.rig.run(4.7);
    let dir = call.finish();
    let wav = hound::WavReader::open(dir.path().join("ann.wav")).unwrap();
    let samples: Vec<f32> = wav.into_samples::<i16>().map(|it| f32::from(it.unwrap()) / 32768.0).collect();
    let apart = flash_after_beep(&ivf(&dir.path().join("ann.ivf")), &samples);
    assert!((-75..=45).contains(&apart), "{apart} ms as it was shown");
    let webm = Film::read(&dir.path().join("ann.webm"));
    let apart = flash_after_beep(&webm.pictures, &webm.samples());
    assert!((-15..=15).contains(&apart), "{apart} ms in the WebM");
}

#[test]
fn once_the_disk_works_again_the_pictures_go_on_from_a_keyframe() {
    let mut call = Call::start();
    fs::remove_dir(call.dir.path()).unwrap();
    call.rig.run(3.0);
    wait_until(|| !call.rig.view(call.bob).notices.is_empty());
    assert_eq!(call.rig.view(call.ann).me.keyframes_sent, 1);

    fs::create_dir(call.dir.path()).unwrap();
    wait_until(|| {
        call.rig.run(0.1);
        call.dir.path().join("ann.ivf").exists()
    });
    call.rig.run(1.0);
    let dir = call.finish();
    assert!(brightness(&ivf(&dir.path().join("ann.ivf"))).len() >= 10);
    assert!(brightness(&Film::read(&dir.path().join("ann.webm")).pictures).len() >= 10);
}

#[test]
fn a_camera_that_is_turned_off_is_black_until_it_is_back() {
    let mut call = Call::start();
    call.rig.run(1.0);
    call.rig.command(call.ann, Command::Camera(None));
    call.rig.run(2.0);
    call.rig.command(call.ann, Command::Camera(Some(Box::new(Flash::default()))));
    call.rig.run(1.0);
    let shown = brightness(&Film::read(&call.finish().path().join("ann.webm")).pictures);
    let black: Vec<_> =
        shown.windows(2).filter(|pair| pair[0].1 == BLACK).map(|it| (it[0].0, it[1].0)).collect();
    assert!(matches!(black[..], [(2000..2200, 3000..3500)]), "{black:?}");
}
