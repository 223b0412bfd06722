//! Where a call's picture and sound come from, as the command line and the settings name them.

use std::convert::Infallible;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Result;
use tactus_engine::{
    AudioDevices, AudioSource, Camera, DeviceInfo, Devices, Screen, SoundFile, TestPattern, TestSound,
    VideoFile, VideoSource,
};

use crate::terminal::plain;

/// What stands for this participant. A device without a name is the system's default.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Video {
    Camera(Option<String>),
    Test,
    File(PathBuf),
    None,
}

/// What is shared as a screen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Share {
    Display(Option<usize>),
    /// By its title or part of it. With none, the desktop's dialog asks.
    Window(Option<String>),
    /// One of [`Devices::windows`], whatever its title has become.
    Listed(DeviceInfo),
    Test,
    File(PathBuf),
    None,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Audio {
    Microphone(Option<String>),
    Test,
    File(PathBuf),
    None,
}

/// Tells one participant's test pattern and sound from another's.
pub fn seed_of(name: &str) -> u32 {
    name.bytes().fold(0, |seed: u32, byte| seed.wrapping_mul(31).wrapping_add(byte.into()))
}

impl Video {
    pub fn open(&self, name: &str) -> Result<Option<Box<dyn VideoSource>>> {
        Ok(Some(match self {
            Self::Camera(device) => Box::new(Camera::open(device.as_deref())),
            Self::Test => Box::new(TestPattern::camera(seed_of(name))),
            Self::File(path) => Box::new(VideoFile::open(path)?),
            Self::None => return Ok(None),
        }))
    }
}

impl Share {
    /// What can be shared now: screens, and then windows.
    pub fn choices(devices: &Devices) -> Vec<Self> {
        let Devices { screens, windows, .. } = devices;
        let others = (0..screens.len()).filter(|_| screens.len() > 1).map(Some);
        let displays = [None].into_iter().chain(others).map(Self::Display);
        displays.chain(windows.iter().cloned().map(Self::Listed)).collect()
    }

    /// One line for a list.
    pub fn label(&self) -> String {
        match self {
            Self::Display(None) => "Main display".to_owned(),
            Self::Display(Some(index)) => format!("Display {index}"),
            Self::Window(None) => "A window".to_owned(),
            Self::Window(Some(name)) | Self::Listed(DeviceInfo { name, .. }) => plain(name),
            Self::Test => "Test screen".to_owned(),
            Self::File(path) => plain(&path.file_name().unwrap_or_default().to_string_lossy()),
            Self::None => "None".to_owned(),
        }
    }

    pub fn is_window(&self) -> bool {
        matches!(self, Self::Window(_) | Self::Listed(_))
    }

    pub fn open(&self) -> Result<Option<Box<dyn VideoSource>>> {
        Ok(Some(match self {
            Self::Display(index) => Box::new(Screen::open(*index)),
            Self::Window(title) => Box::new(Screen::open_window(title.as_deref())),
            Self::Listed(window) => Box::new(Screen::open_window(Some(window.id()))),
            Self::Test => Box::new(TestPattern::screen()),
            Self::File(path) => Box::new(VideoFile::open(path)?.as_screen()),
            Self::None => return Ok(None),
        }))
    }
}

impl Audio {
    pub fn open(&self, name: &str, devices: &AudioDevices) -> Result<Option<Box<dyn AudioSource>>> {
        Ok(Some(match self {
            Self::Microphone(device) => devices.microphone(device.as_deref()),
            Self::Test => Box::new(TestSound::new(seed_of(name))),
            Self::File(path) => Box::new(SoundFile::open(path)?),
            Self::None => return Ok(None),
        }))
    }
}

/// The name in `KIND[:NAME]`, if `text` has that form.
fn device<'a>(text: &'a str, kind: &str) -> Option<Option<&'a str>> {
    let (_, rest) =
        text.split_at_checked(kind.len()).filter(|(start, _)| start.eq_ignore_ascii_case(kind))?;
    match rest {
        "" | ":" => Some(None),
        rest => rest.strip_prefix(':').map(Some),
    }
}

fn write_device(f: &mut fmt::Formatter<'_>, kind: &str, name: Option<impl fmt::Display>) -> fmt::Result {
    f.write_str(kind)?;
    name.map_or(Ok(()), |name| write!(f, ":{name}"))
}

impl FromStr for Video {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(match (device(text, "camera"), &*text.to_ascii_lowercase()) {
            (Some(name), _) => Self::Camera(name.map(str::to_owned)),
            (_, "test") => Self::Test,
            (_, "none") => Self::None,
            _ => Self::File(text.into()),
        })
    }
}

impl FromStr for Share {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(title) = device(text, "window") {
            return Ok(Self::Window(title.map(str::to_owned)));
        }
        Ok(match (device(text, "display"), &*text.to_ascii_lowercase()) {
            (Some(index), _) => Self::Display(
                index
                    .map(str::parse)
                    .transpose()
                    .map_err(|_| "give a display's number from `tactus devices`")?,
            ),
            (_, "test") => Self::Test,
            (_, "none") => Self::None,
            _ => Self::File(text.into()),
        })
    }
}

impl FromStr for Audio {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(match (device(text, "mic"), &*text.to_ascii_lowercase()) {
            (Some(name), _) => Self::Microphone(name.map(str::to_owned)),
            (_, "test") => Self::Test,
            (_, "none") => Self::None,
            _ => Self::File(text.into()),
        })
    }
}

impl fmt::Display for Video {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Camera(name) => write_device(f, "camera", name.as_ref()),
            Self::Test => f.write_str("test"),
            Self::File(path) => path.display().fmt(f),
            Self::None => f.write_str("none"),
        }
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Display(index) => write_device(f, "display", *index),
            Self::Window(title) => write_device(f, "window", title.as_ref()),
            Self::Listed(window) => write_device(f, "window", Some(window.id())),
            Self::Test => f.write_str("test"),
            Self::File(path) => path.display().fmt(f),
            Self::None => f.write_str("none"),
        }
    }
}

impl fmt::Display for Audio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Microphone(name) => write_device(f, "mic", name.as_ref()),
            Self::Test => f.write_str("test"),
            Self::File(path) => path.display().fmt(f),
            Self::None => f.write_str("none"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_whose_name_starts_like_a_device_is_a_file() {
        assert_eq!("camera.y4m".parse(), Ok(Video::File("camera.y4m".into())));
        assert_eq!("microphone.wav".parse(), Ok(Audio::File("microphone.wav".into())));
        assert_eq!("windows.y4m".parse(), Ok(Share::File("windows.y4m".into())));
        assert_eq!("display2.y4m".parse(), Ok(Share::File("display2.y4m".into())));
    }

    #[test]
    fn a_source_is_named_in_any_letter_case_and_a_device_keeps_its_own() {
        assert_eq!("Camera:HD Pro".parse(), Ok(Video::Camera(Some("HD Pro".into()))));
        assert_eq!(("TEST".parse(), "None".parse()), (Ok(Audio::Test), Ok(Share::None)));
        assert_eq!("Clip.Y4M".parse(), Ok(Video::File("Clip.Y4M".into())));
    }

    #[test]
    fn a_device_name_may_hold_colons() {
        let microphone = Audio::Microphone(Some("hw:CARD=0".into()));
        assert_eq!("mic:hw:CARD=0".parse(), Ok(microphone.clone()));
        assert_eq!(microphone.to_string(), "mic:hw:CARD=0");
        assert_eq!("window:Re: plans".parse(), Ok(Share::Window(Some("Re: plans".into()))));
    }
}
