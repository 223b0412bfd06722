//! A link whose capacity varies, as a trace in Mahimahi's format: the milliseconds at which 1500
//! bytes may pass. It starts again when it ends.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use tactus_components::{Bitrate, Time};

use crate::edges::text::decode_text;

const CHANCE_BYTES: u64 = 1500;
/// Ten minutes at 100 Mbit/s.
const MAX_FILE_BYTES: u64 = 64 << 20;
/// A day, which is the longest scenario.
const MAX_MILLIS: u32 = 86_400_000;

/// A generated trace repeats after this long.
const CELLULAR_MILLIS: u32 = 300_000;
/// Its rate is log-normal with this deviation, so a sixth of the time it is under half the median.
const CELLULAR_SWING: f64 = 0.7;
/// The rate takes a step this often, and forgets where it was over [`CELLULAR_MEMORY_MILLIS`].
const CELLULAR_STEP_MILLIS: u32 = 100;
const CELLULAR_MEMORY_MILLIS: f64 = 3000.0;
/// A handover or a fade passes nothing. They come this far apart on average, and last this long.
const FADE_SPACING_MILLIS: u32 = 15_000;
const FADE_MILLIS: std::ops::Range<u32> = 100..800;

/// In order, never empty, and ending after 0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Recording(Vec<u32>);

impl Recording {
    /// Also says whether the file is cut short within a line, which is then left out. An error says what is
    /// wrong with the file and what would be right.
    pub fn load(path: &Path) -> Result<(Self, bool), String> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| format!("{error}; paths start from the scenario's folder"))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(format!("it is over {} MiB; keep only its first lines", MAX_FILE_BYTES >> 20));
        }
        if bytes.starts_with(&[0x1f, 0x8b]) {
            return Err(
                "it is packed with gzip; unpack it, or if it is a capture, use `tactus-lab import`".into()
            );
        }
        let text = decode_text(&bytes)
            .map_err(|error| format!("it is not a trace in Mahimahi's format: {error}"))?;
        // What is left of a number that was cut has fewer digits than the one before it.
        let mut lines = text.rsplitn(3, '\n').map(str::trim);
        let is_cut = lines.next().zip(lines.next()).is_some_and(|(last, before)| {
            (1..before.len()).contains(&last.len()) && last.bytes().all(|it| it.is_ascii_digit())
        });
        let whole = text.rsplit_once('\n').filter(|_| is_cut).map_or(&*text, |(whole, _)| whole);
        Ok((Self::parse(whole)?, is_cut))
    }

    fn parse(text: &str) -> Result<Self, String> {
        let mut times = Vec::new();
        for (line, number) in text.lines().map(str::trim).zip(1_u64..).filter(|(line, _)| !line.is_empty()) {
            let millis = line.parse().ok().filter(|millis| *millis <= MAX_MILLIS).ok_or_else(|| {
                format!("its line {number} must be one whole number of milliseconds from 0 to {MAX_MILLIS}, as in Mahimahi's format")
            })?;
            if times.last().is_some_and(|last| millis < *last) {
                return Err(format!("its line {number} is earlier than the one before; sort the lines"));
            }
            times.push(millis);
        }
        match times.last() {
            None => Err("it is empty; give a line for each millisecond at which 1500 bytes may pass".into()),
            Some(0) => Err("it lasts no time; its last line must be above 0".into()),
            Some(_) => Ok(Self(times)),
        }
    }

    /// A link like a moving phone's, which carries about `mean` in the long run.
    pub fn cellular(mean: Bitrate, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let kept = (-f64::from(CELLULAR_STEP_MILLIS) / CELLULAR_MEMORY_MILLIS).exp();
        let per_milli = mean.as_bps() as f64 / 8000.0 / CHANCE_BYTES as f64;
        let median = per_milli * (-CELLULAR_SWING.powi(2) / 2.0).exp();
        let (mut times, mut level, mut faded_until, mut credit) = (Vec::new(), 0.0_f64, 0, 0.0);
        for millis in 1..CELLULAR_MILLIS {
            if millis.is_multiple_of(CELLULAR_STEP_MILLIS) {
                // The sum of twelve is as good as normal.
                let normal = (0..12).map(|_| random.f64()).sum::<f64>() - 6.0;
                level = level * kept + normal * CELLULAR_SWING * (1.0 - kept * kept).sqrt();
            }
            if random.u32(..FADE_SPACING_MILLIS) == 0 {
                faded_until = millis + random.u32(FADE_MILLIS);
            }
            if millis >= faded_until {
                credit += median * level.exp();
            }
            while credit >= 1.0 {
                times.push(millis);
                // A scheduler's grants are uneven.
                credit -= 2.0 * random.f64();
            }
        }
        times.push(CELLULAR_MILLIS);
        Self(times)
    }

    fn lap_millis(&self) -> u64 {
        self.0.last().map_or(1, |last| u64::from(*last))
    }

    /// The bytes that could have passed before `now`.
    pub fn bytes_before(&self, now: Time) -> u64 {
        let Some(millis) = now.as_micros().div_ceil(1000).checked_sub(1) else { return 0 };
        let (laps, rest) = (millis / self.lap_millis(), millis % self.lap_millis());
        let in_lap = self.0.partition_point(|at| u64::from(*at) <= rest);
        laps.saturating_mul(self.0.len() as u64).saturating_add(in_lap as u64).saturating_mul(CHANCE_BYTES)
    }

    /// When this many bytes can have passed.
    pub fn time_of(&self, bytes: u64) -> Time {
        let (chance, count) = (bytes.saturating_sub(1) / CHANCE_BYTES, self.0.len() as u64);
        Time::from_millis(chance / count * self.lap_millis() + u64::from(self.0[(chance % count) as usize]))
    }

    /// The capacity over the whole second in which `now` lies.
    pub fn capacity(&self, now: Time) -> Bitrate {
        let (start, second) = (Time::from_millis(now.as_micros() / 1_000_000 * 1000), Duration::from_secs(1));
        Bitrate::of((self.bytes_before(start + second) - self.bytes_before(start)) as usize, second)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn load(bytes: &[u8]) -> Result<(Recording, bool), String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        Recording::load(file.path())
    }

    #[test]
    fn a_trace_reads_the_same_however_it_was_saved() {
        let notepad = "\u{FEFF}0\r\n5\r\n5\r\n12\r\n\r\n";
        let wide: Vec<_> = notepad.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [b"0\n5\n5\n12", notepad.as_bytes(), &wide] {
            assert_eq!(load(bytes), Ok((Recording(vec![0, 5, 5, 12]), false)));
        }
    }

    #[test]
    fn a_trace_that_is_cut_within_a_line_keeps_the_lines_before() {
        assert_eq!(load(b"5\r\n120\r\n13"), Ok((Recording(vec![5, 120]), true)));
        assert!(load(b"5\n120\n13\n").unwrap_err().starts_with("its line 3 is earlier"));
    }

    #[test]
    fn a_bad_trace_is_refused_with_its_cause() {
        let cases = [
            ("\n", "it is empty"),
            ("0\n0", "it lasts no time"),
            ("3\n2", "its line 2 is earlier"),
            ("1\n\nfast", "its line 3 must be one whole number"),
            ("-1", "its line 1 must be"),
            ("99999999999", "its line 1 must be"),
        ];
        for (text, wanted) in cases {
            assert!(load(text.as_bytes()).unwrap_err().starts_with(wanted), "{text:?}");
        }
        assert!(load(b"\x1f\x8b\x08").unwrap_err().contains("tactus-lab import"));
        assert!(load(b"\x89PNG").unwrap_err().starts_with("it is not a trace"));
        let huge = tempfile::NamedTempFile::new().unwrap();
        huge.as_file().set_len(MAX_FILE_BYTES + 1).unwrap();
        assert!(Recording::load(huge.path()).unwrap_err().starts_with("it is over 64 MiB"));
    }

    #[test]
    fn a_generated_trace_swings_about_its_mean_and_follows_its_seed() {
        let [first, again, other] = [1, 1, 2].map(|seed| Recording::cellular(Bitrate::kbps(2000), seed));
        assert!(first == again && first != other);
        let mut kbps: Vec<_> =
            (0..300).map(|second| first.capacity(Time::from_millis(second * 1000)).as_bps() / 1000).collect();
        kbps.sort_unstable();
        assert!((1500..2500).contains(&(kbps.iter().sum::<u64>() / 300)));
        assert!((300..1000).contains(&kbps[30]) && (2500..5500).contains(&kbps[270]), "{kbps:?}");
    }

    proptest! {
        #[test]
        fn the_next_chance_is_never_past_and_none_is_skipped(
            mut times in prop::collection::vec(0..50_u32, 0..20),
            micros in 0..500_000_u64,
        ) {
            times.sort_unstable();
            times.push(50);
            let (recording, now) = (Recording(times), Time::from_micros(micros));
            let before = recording.bytes_before(now);
            prop_assert!(recording.time_of(before + 1) >= now);
            prop_assert!(before == 0 || recording.time_of(before) < now);
        }
    }
}
