#[cfg(all(feature = "aom", feature = "lab"))]
mod calls;
#[cfg(feature = "aom")]
mod films;
#[cfg(feature = "aom")]
mod read;

use std::time::{Duration, Instant};

#[cfg(feature = "aom")]
use self::read::{BLACK, Film, brightness, ivf};
use super::*;

const LOUD: [f32; 960] = [0.5; 960];

fn person(id: u64, name: &str) -> Participant {
    Participant { id: ParticipantId(id), name: name.into(), muted: false, silenced: false, since: 0 }
}

fn shown(millis: u64, size: (u32, u32), unit: impl Into<Bytes>) -> Shown {
    let at = Time::from_millis(millis);
    Shown { at, in_sync: at, size, unit: unit.into() }
}

fn record(calls: impl FnOnce(&mut Recorder, &Path)) -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    calls(&mut Recorder::start(dir.path()).unwrap(), dir.path());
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

fn wait_until(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(20));
        thread::sleep(Duration::from_millis(2));
    }
}

#[test]
fn pictures_are_stamped_in_milliseconds_under_a_current_header() {
    record(|recorder, dir| {
        recorder.picture(&person(1, "a"), MediaKind::Camera, shown(700, (320, 180), "one"));
        recorder.picture(&person(1, "a"), MediaKind::Screen, shown(700, (16, 16), "other"));
        recorder.picture(&person(1, "a"), MediaKind::Camera, shown(700, (1280, 720), "2"));
        let header = b"DKIF\0\0\x20\0AV01\x00\x05\xd0\x02\xe8\x03\0\0\x01\0\0\0\x02\0\0\0\0\0\0\0";
        let frames = b"\x03\0\0\0\xbc\x02\0\0\0\0\0\0one\x01\0\0\0\xbd\x02\0\0\0\0\0\x002";
        // The recorder is still running, as it would be when killed.
        wait_until(|| fs::read(dir.join("a.ivf")).is_ok_and(|file| file == [&header[..], frames].concat()));
        assert_eq!(files(dir), ["a.ivf", "a.screen.ivf", "a.screen.webm", "a.webm"]);
    });
}

#[test]
fn an_ivf_gives_its_length_in_milliseconds() {
    let dir = record(|recorder, _| {
        for millis in [700, 20_000, 40_699] {
            recorder.picture(&person(1, "a"), MediaKind::Camera, shown(millis, (16, 16), "x"));
        }
    });
    assert_eq!(fs::read(dir.path().join("a.ivf")).unwrap()[24..28], 40_000_u32.to_le_bytes());
}

#[test]
fn sound_starts_with_the_client_and_gaps_are_filled_but_jitter_is_not() {
    let dir = record(|recorder, _| {
        for millis in [100, 125, 139, 200, 200, 200, 2000, 2020] {
            recorder.sound(&person(1, "a"), Time::from_millis(millis), &LOUD);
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
                    &person(1, "a"),
                    Time::from_millis(block * period),
                    if block % 50 < 25 { &LOUD } else { &[0.0; 960] },
                );
            }
        });
        let length: usize = runs(&dir.path().join("a.wav")).iter().sum();
        assert!(length.abs_diff(500 * period as usize) <= 30, "{length} ms");
    }
}

#[test]
fn sound_that_never_pauses_is_kept_within_a_fifth_of_a_second() {
    for period in [19, 21] {
        let (mut timeline, mut end) = (timeline::Timeline::default(), 0);
        for block in 0..1000 {
            let placed = timeline.place(Time::from_millis(block * period), &LOUD);
            end = placed.map_or(end, |(start, kept)| start + kept.len() as u64);
        }
        assert!((end / 48).abs_diff(1000 * period) <= 200, "{end}");
    }
}

#[test]
fn sound_goes_on_in_a_new_file_before_a_wav_is_full() {
    let dir = record(|recorder, _| {
        recorder.sound(&person(1, "a"), Time::ZERO, &LOUD);
        recorder.sound(&person(1, "a"), Time::from_millis(12 * 3_600_000 + 60), &LOUD);
    });
    assert_eq!(runs(&dir.path().join("a.part2.wav")), [60, 20]);
}

#[test]
fn no_name_leaves_the_folder_or_takes_another_file() {
    let dir = record(|recorder, dir| {
        fs::write(dir.join("old.wav"), "kept").unwrap();
        for (id, name) in (0..).zip(["a.screen", "a", "a", "A", "..", "../b", "", "old", "NUL", "Zoë 李"]) {
            recorder.picture(&person(id, name), MediaKind::Camera, shown(0, (16, 16), "x"));
        }
        recorder.picture(&person(1, "renamed"), MediaKind::Screen, shown(0, (16, 16), "x"));
    });
    let expected = "A-3.ivf,Zoë 李.ivf,_...ivf,_.._b.ivf,_NUL.ivf,a-2.ivf,a.ivf,a.screen.ivf,a_screen.ivf,old-2.ivf,old.wav,unnamed.ivf";
    let (films, others): (Vec<_>, Vec<_>) =
        files(dir.path()).into_iter().partition(|it| it.ends_with(".webm"));
    assert_eq!(others.join(","), expected);
    assert_eq!(films.len(), 11);
    assert!(films.iter().all(|film| others.contains(&film.replace(".webm", ".ivf"))));
}

#[test]
fn a_failed_write_is_reported() {
    record(|recorder, dir| {
        fs::remove_dir(dir).unwrap();
        recorder.sound(&person(1, "a"), Time::ZERO, &LOUD);
        wait_until(|| recorder.problem().is_some_and(|problem| problem.contains("incomplete")));
    });
}
