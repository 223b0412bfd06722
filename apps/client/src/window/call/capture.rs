//! The button that saves the last two minutes of the call's capture.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, anyhow};
use eframe::egui::Ui;
use tactus_engine::Call;

use crate::terminal::plain;
use crate::window::access::{announce, explain};
use crate::window::theme::{ALERT, QUIET};
use crate::window::widgets::{Tone, button, heading, note};
use crate::window::words::sentence;

const CONTENTS: &str = "Saves when each packet came and went, with no picture, sound, name or address.";

/// What came of the last click.
#[derive(Default)]
pub struct CaptureButton(Option<Result<PathBuf>>);

impl CaptureButton {
    /// Where people look for a file that they are to send to someone.
    pub fn usual_folder() -> PathBuf {
        [dirs::download_dir(), dirs::home_dir()]
            .into_iter()
            .flatten()
            .find(|it| it.is_dir())
            .unwrap_or_default()
    }

    pub fn show(&mut self, ui: &mut Ui, call: &Call, folder: &Path) {
        ui.add_space(4.0);
        heading(ui, 14.0, "Capture");
        let save = button(ui, ui.available_width(), Tone::Plain, None, "Save the last two minutes");
        explain(&save, CONTENTS);
        if save.clicked() {
            self.0 = Some(save_recent(call, folder));
        }
        let (colour, words) = match &self.0 {
            None => {
                note(ui, QUIET, CONTENTS);
                return;
            }
            Some(Ok(path)) => (QUIET, format!("Saved as {}", path.display())),
            Some(Err(error)) => (ALERT, sentence(&error.to_string())),
        };
        let outcome = note(ui, colour, &plain(&words));
        announce(&outcome);
        if save.clicked() {
            outcome.scroll_to_me(None);
        }
    }
}

fn save_recent(call: &Call, folder: &Path) -> Result<PathBuf> {
    let bytes = call.recent_capture().context("the capture is waiting for a disk; try again")?;
    let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace(':', "-");
    let suffixes = [String::new()].into_iter().chain((2..).map(|number| format!("-{number}")));
    for path in suffixes.map(|suffix| folder.join(format!("tactus-{now}{suffix}.capture"))) {
        match File::create_new(&path).and_then(|mut file| file.write_all(&bytes)) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            Err(error) => return Err(anyhow!("cannot save the capture in {}: {error}", folder.display())),
            Ok(()) => return Ok(path),
        }
    }
    unreachable!("there are more numbers than files")
}
