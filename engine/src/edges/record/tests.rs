use std::time::{Duration, Instant};

use super::*;

const A: ParticipantId = ParticipantId(1);
const LOUD: [f32; 960] = [0.5; 960];

fn record(calls: impl FnOnce(&Recorder, &Path)) -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    calls(&Recorder::start(dir.path()).unwrap(), dir.path());
    dir
}

fn files(dir: &Path) -> Vec<String> {
    let mut names: Vec<_> =
        fs::read_dir(dir).unwrap().map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// The lengths, in milliseconds, of silence and sound by turns.
fn runs(path: &Path) -> Vec<usize> {
    let mut reader = hound::WavReader::open(path).unwrap();
    assert_eq!((reader.spec().sample_rate, reader.spec().channels), (48_000, 1));
    let samples: Vec<i16> = reader.samples().map(Result::unwrap).collect();
    samples.chunk_by(|a, b| a == b).map(|run| run.len() / 48).collect()
}

fn wait_until(is_done: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(20));
        thread::sleep(Duration::from_millis(2));
    }
}

#[test]
fn pictures_are_stamped_in_milliseconds_under_a_current_header() {
    record(|recorder, dir| {
        recorder.picture(A, "a", MediaKind::Camera, Time::from_millis(700), (320, 180), "one".into());
        recorder.picture(A, "a", MediaKind::Screen, Time::from_millis(700), (16, 16), "other".into());
        recorder.picture(A, "a", MediaKind::Camera, Time::from_millis(700), (1280, 720), "2".into());
        let header = b"DKIF\0\0\x20\0AV01\x00\x05\xd0\x02\xe8\x03\0\0\x01\0\0\0\x02\0\0\0\0\0\0\0";
        let frames = b"\x03\0\0\0\xbc\x02\0\0\0\0\0\0one\x01\0\0\0\xbd\x02\0\0\0\0\0\x002";
        // The recorder is still running, as it would be when killed.
        wait_until(|| fs::read(dir.join("a.ivf")).is_ok_and(|file| file == [&header[..], frames].concat()));
        assert_eq!(files(dir), ["a.ivf", "a.screen.ivf"]);
    });
}

#[test]
fn sound_starts_with_the_client_and_gaps_are_filled_but_jitter_is_not() {
    let dir = record(|recorder, _| {
        for millis in [100, 125, 139, 200, 200, 200, 2000, 2020] {
            recorder.sound(A, "a", Time::from_millis(millis), &LOUD);
        }
    });
    assert_eq!(runs(&dir.path().join("a.wav")), [100, 120, 1780, 40]);
}

#[test]
fn a_drifting_speaker_stays_in_step() {
    for period in [19, 21] {
        let dir = record(|recorder, _| {
            for block in 0..500 {
                recorder.sound(
                    A,
                    "a",
                    Time::from_millis(block * period),
                    if block % 50 < 25 { &LOUD } else { &[0.0; 960] },
                );
            }
        });
        let length: usize = runs(&dir.path().join("a.wav")).iter().sum();
        assert!(length.abs_diff(500 * period as usize) <= 45, "{length} ms");
    }
}

#[test]
fn sound_goes_on_in_a_new_file_before_a_wav_is_full() {
    let dir = record(|recorder, _| {
        recorder.sound(A, "a", Time::ZERO, &LOUD);
        recorder.sound(A, "a", Time::from_millis(12 * 3_600_000 + 60), &LOUD);
    });
    assert_eq!(runs(&dir.path().join("a.part2.wav")), [60, 20]);
}

#[test]
fn no_name_leaves_the_folder_or_takes_another_file() {
    let dir = record(|recorder, dir| {
        fs::write(dir.join("old.wav"), "kept").unwrap();
        for (id, name) in (0..).zip(["a.screen", "a", "a", "A", "..", "../b", "", "old", "NUL", "Zoë 李"]) {
            recorder.picture(ParticipantId(id), name, MediaKind::Camera, Time::ZERO, (16, 16), "x".into());
        }
        recorder.picture(ParticipantId(1), "renamed", MediaKind::Screen, Time::ZERO, (16, 16), "x".into());
    });
    let expected = "A-3.ivf,Zoë 李.ivf,_...ivf,_.._b.ivf,_NUL.ivf,a-2.ivf,a.ivf,a.screen.ivf,a_screen.ivf,old-2.ivf,old.wav,unnamed.ivf";
    assert_eq!(files(dir.path()).join(","), expected);
}

#[test]
fn a_failed_write_is_reported() {
    record(|recorder, dir| {
        fs::remove_dir(dir).unwrap();
        recorder.sound(A, "a", Time::ZERO, &LOUD);
        wait_until(|| recorder.problem().is_some_and(|problem| problem.contains("incomplete")));
    });
}
