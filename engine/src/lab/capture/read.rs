//! Reads as much of a capture as is whole.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use serde_json::Value;
use tactus_components::{LayerId, Time};

use super::{Capture, Stretch, Track};
use crate::edges::capture::format::{FORMAT, Header, Line, Start, Tick, VERSION};
use crate::lab::error::LabError;

/// Over an hour of a 720p call, unpacked. It takes about as much memory.
const MAX_TEXT_BYTES: u64 = 512 << 20;
/// Twice the longest tick that can be written.
const MAX_LINE_BYTES: u64 = 4 << 20;
/// No time or count comes near this, and sums of such numbers can't overflow.
const MAX_NUMBER: u64 = 1 << 57;

const NOT_A_CAPTURE: &str = "it is not a capture; make one with `tactus call --capture FILE`";

/// Why the reading stopped before the capture's last line.
#[derive(Clone, Copy)]
enum Stop {
    Cut,
    Damaged,
    Huge,
}

impl Capture {
    /// Reads a capture, packed or not. Of one that is cut short, damaged or too large it reads the first part,
    /// and [`Self::flaw`] says so.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, LabError> {
        let path = path.as_ref();
        let file = File::open(path).map_err(|error| format!("{error}; give the path of a capture"));
        file.and_then(|file| Self::read(path, file, MAX_TEXT_BYTES))
            .map_err(|reason| LabError::Unreadable { path: path.to_owned(), reason })
    }

    pub(super) fn read(path: &Path, file: impl Read, limit: u64) -> Result<Self, String> {
        let mut file = BufReader::new(file.take(limit + 1));
        let source: Box<dyn Read> = match file.fill_buf() {
            Ok([]) => {
                return Err("it is empty; a capture holds nothing until its call has been joined".into());
            }
            Ok([0x1f] | [0x1f, 0x8b, ..]) => Box::new(MultiGzDecoder::new(file)),
            Ok(_) => Box::new(file),
            Err(error) => return Err(format!("{error}; give the path of a capture")),
        };
        let mut lines = Lines { source: BufReader::new(source), line: Vec::new(), number: 0, left: limit };
        let release = read_header(&mut lines)?;
        let mut stretches = Stretches::default();
        let stop = stretches.take(&mut lines).err().map(|stop| match stop {
            Stop::Cut => "it is cut short".to_owned(),
            Stop::Damaged => format!("it is damaged at line {}", lines.number),
            Stop::Huge => format!("it is too large, at over {} MiB unpacked", limit >> 20),
        });
        let mut capture =
            Self { path: path.to_owned(), release, tracks: stretches.into_tracks(), flaw: None };
        if capture.tracks.is_empty() {
            return Err(match stop {
                Some(stop) => format!("{stop}, before its first tick; copy it again, or capture again"),
                None => "it has no ticks, since nobody was connected while it ran; capture again".to_owned(),
            });
        }
        let seconds = (capture.span().1 - capture.span().0).as_secs_f64();
        capture.flaw =
            stop.map(|stop| format!("{}: {stop}, so only its first {seconds:.1} s are used", capture.name()));
        Ok(capture)
    }
}

/// Gives the release that wrote the capture.
fn read_header(lines: &mut Lines<impl BufRead>) -> Result<String, String> {
    let (is_cut, line) = (matches!(lines.advance(), Err(Stop::Cut)), &lines.line);
    let line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line);
    let opening = format!(r#"{{"format":"{FORMAT}""#);
    match serde_json::from_slice::<Header>(line) {
        Ok(header) if header.format == FORMAT && header.version > VERSION => Err(format!(
            "it is of version {}, from a newer Tactus, and this one reads version {VERSION}; upgrade tactus-lab",
            header.version
        )),
        Ok(header) if header.format == FORMAT => Ok(header.tactus.escape_debug().take(32).collect()),
        _ if is_cut && line.iter().zip(opening.bytes()).all(|(read, wanted)| *read == wanted) => {
            Err("it is cut short within its first line; copy it again".to_owned())
        }
        _ => Err(NOT_A_CAPTURE.to_owned()),
    }
}

struct Lines<R> {
    source: R,
    line: Vec<u8>,
    number: usize,
    left: u64,
}

impl<R: BufRead> Lines<R> {
    /// Reads the next line. It is an error if that has no end.
    fn advance(&mut self) -> Result<(), Stop> {
        self.line.clear();
        self.number += 1;
        let read = (&mut self.source).take(MAX_LINE_BYTES).read_until(b'\n', &mut self.line);
        self.left = self.left.checked_sub(self.line.len() as u64).ok_or(Stop::Huge)?;
        match read {
            Ok(_) if self.line.ends_with(b"\n") => Ok(()),
            Ok(length) if (length as u64) < MAX_LINE_BYTES => Err(Stop::Cut),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(Stop::Cut),
            _ => Err(Stop::Damaged),
        }
    }
}

#[derive(Default)]
struct Stretches {
    all: Vec<Stretch>,
    /// The place of each link's last.
    open: BTreeMap<u32, usize>,
}

impl Stretches {
    fn take(&mut self, lines: &mut Lines<impl BufRead>) -> Result<(), Stop> {
        loop {
            let ending = lines.advance();
            match serde_json::from_slice(&lines.line) {
                Ok(Line::End {}) => return Ok(()),
                Ok(Line::Start(start)) if is_sound_start(&start) => self.start(*start),
                Ok(Line::Tick(tick)) if is_sound_tick(&tick) => self.tick(*tick)?,
                _ if lines.line.trim_ascii().is_empty() => {}
                _ => return ending.and(Err(Stop::Damaged)),
            }
            ending?;
        }
    }

    /// The stretch of `link`, if its last tick is the one with `number`.
    fn ending_with(&mut self, link: u32, number: u64) -> Option<&mut Stretch> {
        let stretch = &mut self.all[*self.open.get(&link)?];
        (stretch.start.number + stretch.ticks.len() as u64 == number).then_some(stretch)
    }

    /// A replay is given only the first start of a stretch, so that it has to reach the others by itself.
    fn start(&mut self, start: Start) {
        if self.ending_with(start.link, start.number).is_none() {
            self.open.insert(start.link, self.all.len());
            self.all.push(Stretch { start, ticks: Vec::new() });
        }
    }

    /// One that follows neither a start nor the tick before it is of no use.
    fn tick(&mut self, tick: Tick) -> Result<(), Stop> {
        match self.ending_with(tick.link, tick.number.wrapping_sub(1)) {
            Some(stretch) if tick.at < stretch.end() => return Err(Stop::Damaged),
            Some(stretch) => stretch.ticks.push(tick),
            None => {}
        }
        Ok(())
    }

    fn into_tracks(self) -> Vec<Track> {
        let mut tracks = BTreeMap::new();
        for stretch in self.all.into_iter().filter(|it| !it.ticks.is_empty()) {
            let Start { person, side, .. } = stretch.start;
            tracks
                .entry(person)
                .or_insert(Track { person, side, stretches: Vec::new() })
                .stretches
                .push(stretch);
        }
        tracks.into_values().collect()
    }
}

fn is_sound_start(start: &Start) -> bool {
    start.at.as_micros().max(start.number) < MAX_NUMBER
        && (0.0..=1.0).contains(&start.estimate.random_loss)
        && has_small_numbers(&start.memory)
}

fn has_small_numbers(value: &Value) -> bool {
    match value {
        Value::Number(number) => number.as_f64().is_some_and(|it| it.abs() < MAX_NUMBER as f64),
        Value::Array(items) => items.iter().all(has_small_numbers),
        Value::Object(fields) => fields.values().all(has_small_numbers),
        _ => true,
    }
}

fn is_sound_tick(tick: &Tick) -> bool {
    let reported = tick.deliveries.iter().flat_map(|it| [it.sent, it.arrived.unwrap_or_default()]);
    let times = reported.chain(tick.sent.iter().chain(&tick.received).map(|it| it.at)).chain([tick.at]);
    let mut claims = tick.allocation.iter().flat_map(|it| &it.claims);
    times.map(Time::as_micros).chain(tick.deliveries.iter().map(|it| it.total)).all(|it| it < MAX_NUMBER)
        && [tick.traffic.sent.loss, tick.traffic.received.loss].iter().all(|it| (0.0..=1.0).contains(it))
        && claims.all(|claim| (1..=LayerId::all().count()).contains(&claim.layers.len()))
}
