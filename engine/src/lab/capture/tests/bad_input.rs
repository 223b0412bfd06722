//! Files that are not what a capture should be.

use proptest::prelude::*;

use super::*;

fn ticks(capture: &Capture) -> usize {
    capture.tracks[0].ticks().count()
}

#[test]
fn what_cannot_be_read_is_refused_with_its_cause() {
    let header = r#"{"format":"tactus-capture","version":1}"#;
    for (bytes, cause) in [
        (&b""[..], "it is empty"),
        (b"version = 1\n", "it is not a capture"),
        (b"12", "it is not a capture"),
        (br#"{"format":"other","version":1}"#, "it is not a capture"),
        (b"\x1f\x8b and then no gzip", "it is not a capture"),
        (&vec![0; 5 << 20], "it is not a capture"),
        (&SAMPLE[..20], "it is cut short within its first line"),
        (header.as_bytes(), "it is cut short, before its first tick"),
        (format!("{header}\n{{\"end\":{{}}}}\n").as_bytes(), "it has no ticks"),
        (header.replace('1', "2").as_bytes(), "it is of version 2, from a newer Tactus"),
    ] {
        let error = read(bytes).unwrap_err();
        assert!(error.starts_with(cause), "{cause}: {error}");
    }
}

#[test]
fn the_first_part_of_one_that_is_cut_damaged_or_huge_is_kept() {
    let (text, whole) = (unpack(SAMPLE), ticks(&read(SAMPLE).unwrap()));
    let damaged = [&SAMPLE[..SAMPLE.len() * 2 / 3], &[0xff; 9000]].concat();
    for (capture, cause) in [
        (read(&SAMPLE[..SAMPLE.len() / 2]), "it is cut short"),
        (read(&text.as_bytes()[..text.len() / 2]), "it is cut short"),
        (read(&damaged), "it is damaged at line"),
        (Capture::read(Path::new("call.capture"), SAMPLE, text.len() as u64 / 2), "it is too large"),
    ] {
        let capture = capture.unwrap();
        assert!(capture.flaw().unwrap().contains(cause), "{cause}: {:?}", capture.flaw());
        assert!((whole / 4..whole * 9 / 10).contains(&ticks(&capture)), "{cause}: {}", ticks(&capture));
    }
}

#[test]
fn one_that_was_unpacked_and_saved_on_windows_reads_the_same() {
    let saved = read(format!("\u{FEFF}{}", unpack(SAMPLE).replace('\n', "\r\n")).as_bytes()).unwrap();
    assert_eq!((saved.to_string(), saved.flaw()), (read(SAMPLE).unwrap().to_string(), None));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn no_numbers_make_a_replay_or_an_import_panic(
        changes in prop::collection::vec((any::<prop::sample::Index>(), 0..64_u32), 1..8),
    ) {
        let mut text = unpack(SAMPLE);
        for (place, bits) in changes {
            let numbers = text.match_indices(':').filter(|(at, _)| text.as_bytes()[at + 1].is_ascii_digit());
            let start = place.get(&numbers.map(|(at, _)| at + 1).collect::<Vec<_>>()).to_owned();
            let length = text[start..].find([',', '}']).unwrap();
            text.replace_range(start..start + length, &((1_u64 << bits) - 1).to_string());
        }
        if let Ok(capture) = read(text.as_bytes()) {
            let replay = Lab::new().replay(&capture).unwrap();
            prop_assert!(capture.report(&[replay]).contains("<svg"));
            let error = capture.import(tempdir().unwrap().path().join("call.toml")).err().map(|it| it.to_string());
            prop_assert!(error.as_ref().is_none_or(|it| it.contains("over a day")), "{error:?}");
        }
    }
}
