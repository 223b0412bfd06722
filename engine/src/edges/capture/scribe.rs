//! The thread that turns a capture's lines into bytes.
//!
//! Each second is a gzip member of its own. So a crash loses a second at most, and the last two minutes are
//! the last members, after a header.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use flate2::Compression;
use flate2::write::GzEncoder;
use serde::Serialize;
use tactus_components::Time;

use super::format::{FORMAT, Header, Line, VERSION};
use super::ticks::START_SECONDS;

/// Ten seconds of one link may wait for the disk. Then ticks are left out, which their numbers show.
const QUEUE: usize = 512;
const BLOCK: Duration = Duration::from_secs(1);
/// Two minutes, and as far back from there as the last start may be.
const KEPT: Duration = Duration::from_secs(120 + START_SECONDS);
/// Twenty times what two minutes of a call of two take.
const MAX_KEPT_BYTES: usize = 32 << 20;
/// A higher level takes twice the time to save a twentieth.
const LEVEL: Compression = Compression::new(3);
/// Only a disk that hangs keeps the thread from answering for this long.
const PATIENCE: Duration = Duration::from_secs(2);

enum Note {
    Line(Line),
    Recent(Sender<Vec<u8>>),
    Close,
}

/// How a node hands lines over. The capture ends when the last is dropped, or its [`Scribe`].
#[derive(Clone)]
pub(crate) struct Pen {
    notes: Sender<Note>,
    links: Arc<AtomicU32>,
    problem: Arc<OnceLock<io::Error>>,
    is_patient: bool,
}

impl Pen {
    /// Starts a capture that goes to `out`, on a thread that nobody waits for.
    pub fn start(out: impl Write + Send + 'static) -> io::Result<Self> {
        Ok(spawn(Some(Box::new(out)), false)?.0)
    }

    /// One that waits for room, as only the lab may.
    pub fn patient(self) -> Self {
        Self { is_patient: true, ..self }
    }

    /// Whether the line was taken.
    pub fn write(&self, line: Line) -> bool {
        let note = Note::Line(line);
        if self.is_patient { self.notes.send(note).is_ok() } else { self.notes.try_send(note).is_ok() }
    }

    pub fn has_room(&self) -> bool {
        self.is_patient || !self.notes.is_full()
    }

    pub fn next_link(&self) -> u32 {
        self.links.fetch_add(1, Ordering::Relaxed)
    }

    /// Why nothing more is written.
    pub fn problem(&self) -> Option<&io::Error> {
        self.problem.get()
    }
}

/// A client's capture. Dropping it waits until all has been written.
pub(crate) struct Scribe {
    pub pen: Pen,
    keeps_recent: bool,
    thread: Option<JoinHandle<()>>,
}

impl Scribe {
    pub fn start(file: Option<&Path>, keeps_recent: bool) -> io::Result<Self> {
        let file = file.map(|path| File::options().create(true).append(true).open(path)).transpose()?;
        let out = file.map(|file| Box::new(Replaced { file, is_cleared: false }) as _);
        spawn(out, keeps_recent).map(|(pen, thread)| Self { pen, keeps_recent, thread: Some(thread) })
    }

    /// The last two minutes, as a whole capture.
    pub fn recent(&self) -> Option<Vec<u8>> {
        let (reply, answer) = self.keeps_recent.then(|| bounded(1))?;
        self.pen.notes.send_timeout(Note::Recent(reply), PATIENCE).ok()?;
        answer.recv_timeout(PATIENCE).ok()
    }

    /// Ends the capture, and says whether all of it was written.
    pub fn finish(self) -> io::Result<()> {
        let pen = self.pen.clone();
        drop(self);
        pen.problem().map_or(Ok(()), |error| Err(io::Error::new(error.kind(), error.to_string())))
    }
}

impl Drop for Scribe {
    fn drop(&mut self) {
        if self.pen.notes.send_timeout(Note::Close, PATIENCE).is_ok() {
            self.thread.take().map(JoinHandle::join);
        }
    }
}

/// A file that keeps what it holds until there is something to write, so that a call that cannot start loses nothing.
struct Replaced {
    file: File,
    is_cleared: bool,
}

impl Write for Replaced {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !std::mem::replace(&mut self.is_cleared, true) {
            // Pipes have no length.
            _ = self.file.set_len(0);
        }
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

fn spawn(out: Option<Box<dyn Write + Send>>, keeps_recent: bool) -> io::Result<(Pen, JoinHandle<()>)> {
    let (sender, notes) = bounded(QUEUE);
    let pen = Pen { notes: sender, links: Arc::default(), problem: Arc::default(), is_patient: false };
    let blocks = Blocks { out, keeps_recent, problem: Arc::clone(&pen.problem), ..Blocks::default() };
    Ok((pen, thread::Builder::new().name("capture".into()).spawn(move || blocks.take(&notes))?))
}

#[derive(Default)]
struct Blocks {
    out: Option<Box<dyn Write + Send>>,
    has_begun: bool,
    keeps_recent: bool,
    recent: VecDeque<(Time, Vec<u8>)>,
    /// The lines since `sealed`.
    text: Vec<u8>,
    sealed: Time,
    latest: Time,
    problem: Arc<OnceLock<io::Error>>,
}

impl Blocks {
    fn take(mut self, notes: &Receiver<Note>) {
        loop {
            match notes.recv_timeout(BLOCK) {
                Ok(Note::Line(line)) => self.add(&line),
                Ok(Note::Recent(reply)) => {
                    self.seal();
                    let blocks = self.recent.iter().flat_map(|(_, block)| block).copied();
                    _ = reply.send(header().into_iter().chain(blocks).chain(member(&Line::End {})).collect());
                }
                Err(RecvTimeoutError::Timeout) => self.seal(),
                Ok(Note::Close) | Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        if self.has_begun || !self.text.is_empty() {
            self.add(&Line::End {});
            self.seal();
        }
    }

    fn add(&mut self, line: &Line) {
        append(&mut self.text, line);
        if let Line::Tick(tick) = line {
            self.latest = self.latest.max(tick.at);
        }
        if self.latest - self.sealed >= BLOCK {
            self.seal();
        }
    }

    /// With no lines it still flushes, which finds a reader who has gone.
    fn seal(&mut self) {
        let block = if self.text.is_empty() { Vec::new() } else { compress(&self.text) };
        self.text.clear();
        self.sealed = self.latest;
        if let Some(out) = &mut self.out {
            let header = if std::mem::replace(&mut self.has_begun, true) { Vec::new() } else { header() };
            if let Err(error) =
                [&header, &block].iter().try_for_each(|it| out.write_all(it)).and_then(|()| out.flush())
            {
                (self.out, _) = (None, self.problem.set(error));
            }
        }
        if self.keeps_recent && !block.is_empty() {
            self.recent.push_back((self.latest, block));
            let mut bytes: usize = self.recent.iter().map(|(_, block)| block.len()).sum();
            while let Some((_, old)) =
                self.recent.pop_front_if(|(end, _)| self.latest - *end > KEPT || bytes > MAX_KEPT_BYTES)
            {
                bytes -= old.len();
            }
        }
    }
}

fn header() -> Vec<u8> {
    member(&Header { format: FORMAT.into(), version: VERSION, tactus: env!("CARGO_PKG_VERSION").into() })
}

fn member(line: &impl Serialize) -> Vec<u8> {
    let mut text = Vec::new();
    append(&mut text, line);
    compress(&text)
}

fn append(text: &mut Vec<u8>, line: &impl Serialize) {
    serde_json::to_writer(&mut *text, line).expect("every line is plain data");
    text.push(b'\n');
}

fn compress(text: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), LEVEL);
    encoder.write_all(text).and_then(|()| encoder.finish()).expect("memory can be written to")
}
