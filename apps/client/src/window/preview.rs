//! The camera and the microphone on the start screen, before any call has them.

use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use eframe::egui::{Rect, Sense, Ui, Vec2, vec2};
use tactus_engine::{AudioSource, MediaKind, Picture, Time, VideoSource};

use super::Shared;
use super::access::describe;
use super::icons::Icon;
use super::texture::VideoTexture;
use super::tile::Tile;
use super::widgets::{Tone, icon_button};
use crate::sources::{Audio, Video};

/// Often enough for a lively meter and for a test pattern's pictures.
const POLL: Duration = Duration::from_millis(33);
/// How soon a device that starts to work is noticed.
const IDLE_POLL: Duration = Duration::from_millis(500);
/// The share of the meter's length by which it falls in one poll.
const FALL: f32 = 0.04;

pub struct Preview {
    start: Instant,
    camera: Opened<Video, dyn VideoSource>,
    microphone: Opened<Audio, dyn AudioSource>,
    picture: Option<Arc<Picture>>,
    texture: VideoTexture,
    pub level: f32,
}

/// A source and the choice that it was opened from.
struct Opened<Choice, Source: ?Sized> {
    choice: Choice,
    source: anyhow::Result<Option<Box<Source>>>,
}

impl<Choice: Clone + PartialEq, Source: ?Sized> Opened<Choice, Source> {
    fn none(choice: Choice) -> Self {
        Self { choice, source: Ok(None) }
    }

    /// True if the choice was a new one.
    fn follow(
        &mut self,
        choice: &Choice,
        open: impl FnOnce() -> anyhow::Result<Option<Box<Source>>>,
    ) -> bool {
        let changed = self.choice != *choice;
        if changed {
            // The old one goes first, since it may be the same device.
            *self = Self::none(choice.clone());
            self.source = open();
        }
        changed
    }

    fn problem(&self, of: impl FnOnce(&Source) -> Option<String>) -> Option<String> {
        self.source
            .as_ref()
            .map_or_else(|error| Some(error.to_string()), |source| source.as_deref().and_then(of))
    }
}

impl Preview {
    pub fn new() -> Self {
        Self {
            start: Instant::now(),
            camera: Opened::none(Video::None),
            microphone: Opened::none(Audio::None),
            picture: None,
            texture: VideoTexture::default(),
            level: 0.0,
        }
    }

    /// Opens what the settings ask for, releases the rest, and takes what has been captured.
    pub fn update(&mut self, ui: &Ui, shared: &Shared) {
        let settings = &shared.settings;
        let video = if settings.camera_on { &settings.sources.video } else { &Video::None };
        let audio = if settings.muted { &Audio::None } else { &settings.sources.audio };
        if self.camera.follow(video, || video.open(&settings.name)) {
            self.picture = None;
        }
        self.microphone.follow(audio, || audio.open(&settings.name, &shared.audio));

        let now = Time::from_micros(self.start.elapsed().as_micros() as u64);
        if let Ok(Some(camera)) = &mut self.camera.source {
            let captured = camera.poll(now, &Waker::from(Arc::clone(&shared.repaint)));
            let latest = captured.map(|captured| captured.picture).or(self.picture.take());
            self.picture = latest.filter(|_| camera.problem().is_none());
        }
        let mut samples = Vec::new();
        if let Ok(Some(microphone)) = &mut self.microphone.source {
            microphone.read(now, &mut samples);
        }
        self.level = level(&samples).max(self.level - FALL);
        let is_listening = *audio != Audio::None && self.microphone.problem(|it| it.problem()).is_none();
        let wait = if is_listening || self.picture.is_some() || self.level > 0.0 { POLL } else { IDLE_POLL };
        // egui wakes one frame before the time that it is given.
        ui.ctx().request_repaint_after(wait + Duration::from_secs_f32(ui.input(|input| input.predicted_dt)));
    }

    pub fn problems(&self) -> impl Iterator<Item = String> {
        let camera = self.camera.problem(|camera| camera.problem());
        camera.into_iter().chain(self.microphone.problem(|microphone| microphone.problem()))
    }

    /// Releases everything. A real camera is handed on instead, which spares it a second start.
    pub fn close(&mut self) -> Option<Box<dyn VideoSource>> {
        let Opened { choice, source } = std::mem::replace(self, Self::new()).camera;
        source.ok().flatten().filter(|_| matches!(choice, Video::Camera(_)))
    }

    pub fn show(&mut self, ui: &mut Ui, height: f32, shared: &mut Shared) {
        let (rect, _) = ui.allocate_exact_size(vec2(ui.available_width(), height), Sense::hover());
        let state = match &self.picture {
            Some(_) => None,
            None if !shared.settings.camera_on => Some("Camera off"),
            None if self.camera.problem(|camera| camera.problem()).is_some() => Some("No picture"),
            None => Some("Starting the camera…"),
        };
        let (name, picture) = (shared.name(), self.picture.as_ref());
        let tile = Tile {
            id: (None, MediaKind::Camera),
            name,
            picture,
            state,
            muted: false,
            speaking: false,
            hand_raised: false,
        };
        tile.paint_picture(ui, rect, &mut self.texture);
        describe(ui, rect, state.unwrap_or("Camera preview"));

        let settings = &mut shared.settings;
        let toggle = |side: f32, is_off: bool, icon, name| {
            let at =
                Rect::from_center_size(rect.center_bottom() + vec2(side * 27.0, -32.0), Vec2::splat(42.0));
            let tone = if is_off { Tone::Danger } else { Tone::Plain };
            icon_button(ui, ui.make_persistent_id(side as i8), at, tone, icon, name)
                .on_hover_text(name)
                .clicked()
        };
        settings.muted ^= match settings.muted {
            true => toggle(-1.0, true, Icon::MicrophoneOff, "Unmute"),
            false => toggle(-1.0, false, Icon::Microphone, "Mute"),
        };
        settings.camera_on ^= match settings.camera_on {
            true => toggle(1.0, false, Icon::Camera, "Stop video"),
            false => toggle(1.0, true, Icon::CameraOff, "Start video"),
        };
    }
}

/// From 0 at -60 dBFS to 1 at full scale.
fn level(samples: &[f32]) -> f32 {
    let power = samples.iter().map(|sample| sample * sample).sum::<f32>() / samples.len().max(1) as f32;
    (1.0 + 10.0 * power.log10() / 60.0).clamp(0.0, 1.0)
}
