//! One person's files. Their sound goes to the WAV, and to the WebM of each of their videos.

use std::io;
use std::time::Duration;

use tactus_components::{MediaKind, Time};

use super::growing::Create;
use super::timeline::Timeline;
use super::video::Video;
use super::voice::Voice;
use super::wav::Wav;

/// Someone who has been gone for this long holds no descriptor and no encoder, so that people who
/// come and go over a long call use up neither.
const GONE: Duration = Duration::from_secs(2);

pub(super) struct Person {
    timeline: Timeline,
    wav: Wav,
    voice: Voice,
    camera: Video,
    screen: Video,
    last_entry: Time,
}

impl Default for Person {
    fn default() -> Self {
        Self {
            timeline: Timeline::default(),
            wav: Wav::default(),
            voice: Voice::default(),
            camera: Video::new("ivf", "webm"),
            screen: Video::new("screen.ivf", "screen.webm"),
            last_entry: Time::ZERO,
        }
    }
}

impl Person {
    /// For an entry that is made `at` this time.
    pub fn video(&mut self, kind: MediaKind, at: Time) -> &mut Video {
        self.last_entry = at;
        if kind == MediaKind::Screen { &mut self.screen } else { &mut self.camera }
    }

    pub const fn videos(&mut self) -> [(MediaKind, &mut Video); 2] {
        [(MediaKind::Camera, &mut self.camera), (MediaKind::Screen, &mut self.screen)]
    }

    pub fn sound(&mut self, at: Time, samples: &[f32], create: Create) -> io::Result<()> {
        self.last_entry = at;
        let Some((start, samples)) = self.timeline.place(at, samples) else { return Ok(()) };
        let opened = self.camera.open_webm(create);
        let coded = self.voice.code(start, samples, |frame, packet| {
            for webm in [&mut self.camera.webm, &mut self.screen.webm].into_iter().flatten() {
                webm.sound(frame, packet.clone());
            }
        });
        self.wav.write(start, samples, create).and(opened).and(coded.map_err(io::Error::other))
    }

    pub fn flush(&mut self, now: Time) -> io::Result<()> {
        let flushed = self.camera.flush(now).and(self.screen.flush(now));
        if now - self.last_entry > GONE {
            self.voice = Voice::default();
            self.wav.close();
            self.camera.close();
            self.screen.close();
        }
        flushed
    }

    pub fn finish(self) -> io::Result<()> {
        self.camera.finish().and(self.screen.finish())
    }
}
