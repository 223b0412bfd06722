//! The lists from which devices are chosen.

use std::path::Path;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use eframe::egui::{Context, Ui};
use tactus_engine::{DeviceInfo, Devices};

use super::dropdown::dropdown;
use crate::settings::Sources;
use crate::sources::{Audio, Video};

/// How soon a device that is plugged in appears in an open list.
const REFRESH: Duration = Duration::from_secs(2);
const DEFAULT: &str = "System default";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Device {
    Camera,
    Microphone,
    Speaker,
}

impl Device {
    /// Copies the choice of this device alone.
    pub fn copy(self, from: &Sources, to: &mut Sources) {
        match self {
            Self::Camera => to.video.clone_from(&from.video),
            Self::Microphone => to.audio.clone_from(&from.audio),
            Self::Speaker => to.speaker.clone_from(&from.speaker),
        }
    }
}

/// Looks for devices while a list is open, on a thread, since drivers can be slow to answer.
#[derive(Default)]
pub struct Pickers {
    found: Option<(Instant, Devices)>,
    search: Option<JoinHandle<Devices>>,
}

impl Pickers {
    /// True when the choice in `sources` was changed.
    pub fn show(&mut self, ui: &mut Ui, device: Device, sources: &mut Sources) -> bool {
        let ctx = ui.ctx().clone();
        let mut names = |of: fn(&Devices) -> &Vec<DeviceInfo>| -> Vec<String> {
            self.devices(&ctx).map(of).into_iter().flatten().map(|device| device.name.clone()).collect()
        };
        match device {
            Device::Camera => choose(ui, "Camera", &mut sources.video, video_name, || {
                with_default(names(|found| &found.cameras)).map(Video::Camera).chain([Video::Test]).collect()
            }),
            Device::Microphone => choose(ui, "Microphone", &mut sources.audio, audio_name, || {
                with_default(names(|found| &found.microphones))
                    .map(Audio::Microphone)
                    .chain([Audio::Test])
                    .collect()
            }),
            Device::Speaker => choose(ui, "Speaker", &mut sources.speaker, or_default, || {
                with_default(names(|found| &found.speakers)).collect()
            }),
        }
    }

    fn devices(&mut self, ctx: &Context) -> Option<&Devices> {
        if let Some(search) = self.search.take_if(|search| search.is_finished()) {
            self.found = search.join().ok().map(|devices| (Instant::now(), devices));
        }
        if self.search.is_none() && self.found.as_ref().is_none_or(|(at, _)| at.elapsed() > REFRESH) {
            self.search = thread::Builder::new().name("devices".into()).spawn(Devices::list).ok();
        }
        ctx.request_repaint_after(if self.search.is_some() { Duration::from_millis(50) } else { REFRESH });
        self.found.as_ref().map(|(_, devices)| devices)
    }
}

fn choose<T: PartialEq>(
    ui: &mut Ui,
    caption: &str,
    current: &mut T,
    name: fn(&T) -> String,
    options: impl FnOnce() -> Vec<T>,
) -> bool {
    let named = |option| {
        let name = name(&option);
        (option, name)
    };
    let picked =
        dropdown(ui, caption, (current, &name(current)), || options().into_iter().map(named).collect());
    picked.map(|picked| *current = picked).is_some()
}

fn with_default<T>(devices: impl IntoIterator<Item = T>) -> impl Iterator<Item = Option<T>> {
    [None].into_iter().chain(devices.into_iter().map(Some))
}

fn or_default(name: &Option<String>) -> String {
    name.as_deref().unwrap_or(DEFAULT).to_owned()
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn video_name(video: &Video) -> String {
    match video {
        Video::Camera(name) => or_default(name),
        Video::Test => "Test pattern".to_owned(),
        Video::File(path) => file_name(path),
        Video::None => "None".to_owned(),
    }
}

fn audio_name(audio: &Audio) -> String {
    match audio {
        Audio::Microphone(name) => or_default(name),
        Audio::Test => "Test sound".to_owned(),
        Audio::File(path) => file_name(path),
        Audio::None => "None".to_owned(),
    }
}
