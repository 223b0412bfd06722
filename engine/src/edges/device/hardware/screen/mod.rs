//! Screen capture.

#[cfg(target_os = "linux")]
mod damage;
#[cfg_attr(target_os = "linux", path = "x11.rs")]
#[cfg_attr(not(target_os = "linux"), path = "xcap.rs")]
mod platform;

use std::sync::OnceLock;
use std::task::Waker;
use std::thread;
use std::time::{Duration, Instant};

use tactus_components::Time;

pub(super) use self::platform::list;
use super::DeviceInfo;
use super::convert::{self, Raster};
use super::fault::Fault;
use super::keeper::{Driver, Keeper, Lease};
use super::latest::Latest;
use crate::edges::device::{Captured, VideoSource};

/// 15 pictures a second, the top rate of a screen's stream.
const PERIOD: Duration = Duration::from_micros(66_667);
/// A full-screen program can draw without the window system noticing, so look this often anyway.
const LONGEST_TRUST: Duration = Duration::from_secs(2);

/// A real screen. It gives no picture while it is still.
pub struct Screen {
    latest: Latest,
    keeper: Keeper,
}

impl Screen {
    /// Starts capturing the screen at `index` in [`Devices::screens`](super::Devices::screens), or
    /// the default. It returns at once, and [`VideoSource::problem`] says what goes wrong.
    pub fn open(index: Option<usize>) -> Self {
        let latest = Latest::default();
        Self {
            keeper: Keeper::start(Screens { index, chosen: OnceLock::new(), latest: latest.clone() }, None),
            latest,
        }
    }
}

impl VideoSource for Screen {
    fn poll(&mut self, _now: Time, waker: &Waker) -> Option<Captured> {
        self.latest.take(waker)
    }

    fn problem(&self) -> Option<String> {
        self.keeper.problem()
    }
}

/// Four bytes a pixel, with no padding.
#[derive(Default, PartialEq)]
struct Shot {
    width: u32,
    height: u32,
    pixels: Vec<u8>,
}

struct Screens {
    index: Option<usize>,
    /// The id that `index` first stood for. Unplugging a screen renumbers the others.
    chosen: OnceLock<String>,
    latest: Latest,
}

impl Driver for Screens {
    const NOUN: &'static str = "screen";

    /// Only the screen that was asked for: another might show what the user did not mean to share.
    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        let mut screens = list()?.into_iter();
        let screen = match (self.chosen.get(), self.index) {
            (Some(id), _) => screens.find(|screen| screen.id == *id),
            (None, Some(index)) => screens.nth(index),
            (None, None) => screens.min_by_key(|screen| !screen.is_default),
        };
        let screen = screen.ok_or(Fault::Explained("That screen is not connected. Choose another."))?;
        self.chosen.get_or_init(|| screen.id.clone());
        Ok(vec![DeviceInfo { is_default: true, ..screen }])
    }

    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault> {
        let mut display = platform::Display::open(id)?;
        let (mut last, mut last_at, mut is_moving) = (Shot::default(), Instant::now(), true);
        let mut due = Instant::now();
        while lease.is_held() {
            if display.may_have_changed()? || is_moving || last_at.elapsed() > LONGEST_TRUST {
                last_at = Instant::now();
                let shot = display.shoot()?;
                is_moving = shot != last;
                let Shot { width, height, .. } = shot;
                let raster = Raster { bytes: &shot.pixels, width, height, stride: 4 * width };
                if is_moving {
                    let unusable = Fault::Explained("That screen is too large to share. Choose another.");
                    self.latest.put(convert::from_rgb(raster, display.channels()).ok_or(unusable)?, last_at);
                }
                last = shot;
            }
            lease.renew();
            due = Instant::now().max(due + PERIOD);
            thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        Ok(())
    }
}
