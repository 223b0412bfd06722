//! A Y4M file as a camera or a screen.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use tactus_components::{Picture, Time};

use super::feed::{Feed, Footage};
use super::y4m_format::Format;
use super::{SourceError, open_regular};
use crate::edges::device::{Captured, VideoSource};

const CONVERT: &str = "make one with `ffmpeg -i INPUT -pix_fmt yuv420p OUTPUT.y4m`";
/// Pictures a second that a file gives. A slower one repeats frames and a faster one skips some.
const PICTURE_RATES: RangeInclusive<f64> = 5.0..=60.0;
const MAX_LINE: u64 = 1024;

/// A Y4M file, played in a loop in real time.
pub struct VideoFile(Feed);

impl VideoFile {
    /// Opens the file and checks that it holds a picture. The rest is read as it plays.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, SourceError> {
        Ok(Self(Feed::new(Self::footage(path)?)))
    }

    /// Makes it behave as a screen does, giving no picture while nothing changes.
    #[must_use]
    pub fn as_screen(mut self) -> Self {
        self.0.skips_repeats = true;
        self
    }

    /// The same pictures by number, with no thread.
    pub(crate) fn footage(path: impl AsRef<Path>) -> Result<Box<dyn Footage>, SourceError> {
        Ok(Box::new(Clip::open(path.as_ref())?))
    }
}

impl VideoSource for VideoFile {
    fn poll(&mut self, _: Time, waker: &Waker) -> Option<Captured> {
        self.0.poll(waker)
    }

    fn rewind(&mut self) {
        self.0.rewind();
    }

    fn problem(&self) -> Option<String> {
        self.0.problem()
    }
}

struct Clip {
    path: PathBuf,
    reader: BufReader<File>,
    format: Format,
    /// The offsets of the first frame and of the end of the file.
    first: u64,
    end: u64,
    /// The index and offset of the frame after the last one found.
    next: (u64, u64),
    /// How many whole frames there are, once the last has been seen.
    count: Option<u64>,
}

impl Clip {
    fn open(path: &Path) -> Result<Self, SourceError> {
        let unreadable = |error| SourceError::unreadable(path, &error);
        let mut reader = BufReader::new(open_regular(path)?);
        let end = reader.get_ref().metadata().map_err(unreadable)?.len();
        let header = read_line(&mut reader).map_err(unreadable)?;
        let format = Format::parse(&header).map_err(|cause| SourceError::new(path, cause, CONVERT))?;
        let first = header.len() as u64;
        let mut clip = Self { path: path.into(), reader, format, first, end, next: (0, first), count: None };
        if !clip.advance().map_err(unreadable)? {
            return Err(SourceError::new(path, "it holds no whole picture", CONVERT));
        }
        Ok(clip)
    }

    fn picture_rate(&self) -> f64 {
        self.format.frame_rate.clamp(*PICTURE_RATES.start(), *PICTURE_RATES.end())
    }

    /// Moves the reader to the samples of the next frame, if there is a whole one.
    fn advance(&mut self) -> io::Result<bool> {
        let (index, offset) = self.next;
        self.reader.seek(SeekFrom::Start(offset))?;
        let line = read_line(&mut self.reader)?;
        let after = offset + (line.len() + self.format.frame_bytes()) as u64;
        let is_whole = line.starts_with(b"FRAME") && line.ends_with(b"\n") && after <= self.end;
        if is_whole {
            self.next = (index + 1, after);
        }
        Ok(is_whole)
    }

    /// Frame lines can differ in length, so a frame is found by stepping over those before it.
    fn read(&mut self, index: u64) -> io::Result<Vec<u8>> {
        loop {
            let wanted = self.count.map_or(index, |count| index % count);
            if wanted < self.next.0 {
                self.next = (0, self.first);
            }
            if !self.advance()? {
                if self.next.0 == 0 {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                self.count = Some(self.next.0);
            } else if self.next.0 > wanted {
                let mut frame = vec![0; self.format.frame_bytes()];
                return self.reader.read_exact(&mut frame).map(|()| frame);
            }
        }
    }
}

impl Footage for Clip {
    fn period(&self) -> Duration {
        Duration::from_secs_f64(1.0 / self.picture_rate())
    }

    fn frame(&mut self, number: u64) -> Result<Arc<Picture>, SourceError> {
        let index = (number as f64 * (self.format.frame_rate / self.picture_rate())) as u64;
        let frame = self.read(index).map_err(|error| SourceError::unreadable(&self.path, &error))?;
        Ok(Arc::new(self.format.picture(frame)))
    }
}

fn read_line(reader: &mut BufReader<File>) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    reader.take(MAX_LINE).read_until(b'\n', &mut line)?;
    Ok(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(contents: &str) -> Result<Box<dyn Footage>, SourceError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, contents).unwrap();
        VideoFile::footage(&file)
    }

    /// The one luma sample of each of these pictures.
    fn play(contents: &str, numbers: impl IntoIterator<Item = u64>) -> String {
        let mut clip = open(contents).unwrap();
        numbers.into_iter().map(|number| char::from(clip.frame(number).unwrap().data[0])).collect()
    }

    #[test]
    fn a_file_loops_over_its_whole_frames() {
        let clip = "YUV4MPEG2 W1 H1 F30:1\nFRAME\na..FRAME Ip\nb..FRAME\nc..FRAME\nd.";
        assert_eq!(play(clip, 0..8), "abcabcab");
        assert_eq!(play(clip, [3001, 2, 2, 0]), "bcca");
        assert_eq!(play("YUV4MPEG2 W1 H1\nFRAME\na..", 0..3), "aaa");
    }

    #[test]
    fn very_slow_and_very_fast_files_keep_their_speed() {
        let frames = "FRAME\na..FRAME\nb..FRAME\nc..";
        assert_eq!(play(&format!("YUV4MPEG2 W1 H1 F1:1\n{frames}"), 0..7), "aaaaabb");
        assert_eq!(play(&format!("YUV4MPEG2 W1 H1 F120:1\n{frames}"), 0..4), "acba");
    }

    #[test]
    fn an_unusable_file_gets_one_line_with_the_cause() {
        let cases = [
            (open(""), "not a Y4M file"),
            (open("YUV4MPEG2 W4000 H4000\nFRAME\nabc"), "no whole picture"),
            (VideoFile::footage("no\nsuch.y4m"), "no such file"),
            (VideoFile::footage(std::env::temp_dir()), "folder"),
        ];
        for (result, cause) in cases {
            let message = result.err().unwrap().to_string();
            assert!(message.contains(cause) && !message.contains('\n'), "{message}");
        }
    }
}
