//! What this client sends and plays in one call, and how that is changed while it runs.

use std::sync::Arc;

use anyhow::Result;
use tactus_engine::{AudioSink, Call, ClientOptions, Command, VideoSource, View};

use super::Shared;
use super::pickers::Device;
use crate::args::CallArgs;
use crate::settings::Sources;
use crate::sources::{Audio, Share, Video};

/// The settings with the command line laid over them. What comes from the command line is not remembered.
pub struct Setup {
    name: String,
    pub sources: Sources,
    pub camera_on: bool,
    /// How the call starts. From then on the view says it, since a moderator can mute too.
    starts_muted: bool,
    pub sharing: bool,
    shares_ended: u64,
    /// False after `--audio none`, until the user unmutes.
    microphone_on: bool,
}

impl Setup {
    pub fn new(shared: &Shared, args: &CallArgs) -> Self {
        let settings = &shared.settings;
        let mut setup = Self {
            name: args.name.clone().unwrap_or_else(|| shared.name()),
            sources: settings.sources.clone(),
            camera_on: settings.camera_on,
            starts_muted: settings.muted,
            sharing: false,
            shares_ended: 0,
            microphone_on: true,
        };
        match args.video.clone() {
            Some(Video::None) => setup.camera_on = false,
            Some(video) => (setup.sources.video, setup.camera_on) = (video, true),
            None => {}
        }
        match args.audio.clone() {
            Some(Audio::None) => (setup.microphone_on, setup.starts_muted) = (false, true),
            Some(audio) => (setup.sources.audio, setup.starts_muted) = (audio, false),
            None => {}
        }
        if let Some(screen) = args.screen.clone().filter(|screen| *screen != Share::None) {
            (setup.sources.screen, setup.sharing) = (screen, true);
        }
        setup
    }

    /// Opens the devices. `camera` is the chosen camera, if it is already open.
    pub fn open(&self, shared: &Shared, camera: Option<Box<dyn VideoSource>>) -> Result<ClientOptions> {
        let repaint = Arc::clone(&shared.repaint);
        let mut options = ClientOptions::default();
        options.name.clone_from(&self.name);
        (options.muted, options.tiles_start_hidden) = (self.starts_muted, true);
        options.camera = if camera.is_some() && self.camera_on { camera } else { self.camera()? };
        options.keeps_capture = true;
        options.port_mapping = shared.maps_ports();
        options.screen = self.screen()?;
        if self.microphone_on {
            options.microphone = self.sources.audio.open(&self.name, &shared.audio)?;
        }
        options.speaker = self.speaker(shared);
        options.on_change = Some(Box::new(move || repaint.request()));
        Ok(options)
    }

    /// Starts sharing, or with [`Share::None`] stops.
    pub fn share(&mut self, share: Share, call: &Call) -> Result<()> {
        call.command(Command::Screen(share.open()?));
        self.sharing = share != Share::None;
        if self.sharing {
            self.sources.screen = share;
        }
        Ok(())
    }

    /// A share ends by itself when its window closes, or the user cancels the desktop's dialog.
    pub fn follow(&mut self, view: &View) {
        self.sharing &= view.me.shares_ended == self.shares_ended;
        self.shares_ended = view.me.shares_ended;
    }

    pub fn mute(&mut self, muted: bool, call: &Call, shared: &Shared) -> Result<()> {
        call.command(Command::Mute(muted));
        if self.microphone_on { Ok(()) } else { self.reopen(Device::Microphone, call, shared) }
    }

    /// Gives the call a device as it is now chosen. One that is off is dropped, which releases it.
    pub fn reopen(&mut self, device: Device, call: &Call, shared: &Shared) -> Result<()> {
        call.command(match device {
            Device::Camera => Command::Camera(self.camera().inspect_err(|_| self.camera_on = false)?),
            Device::Speaker => Command::Speaker(self.speaker(shared)),
            Device::Microphone => {
                self.microphone_on = true;
                Command::Microphone(self.sources.audio.open(&self.name, &shared.audio)?)
            }
        });
        Ok(())
    }

    fn camera(&self) -> Result<Option<Box<dyn VideoSource>>> {
        if self.camera_on { self.sources.video.open(&self.name) } else { Ok(None) }
    }

    fn speaker(&self, shared: &Shared) -> Option<Box<dyn AudioSink>> {
        (!shared.silent).then(|| shared.audio.speaker(self.sources.speaker.as_deref()))
    }

    fn screen(&self) -> Result<Option<Box<dyn VideoSource>>> {
        if self.sharing { self.sources.screen.open() } else { Ok(None) }
    }
}
