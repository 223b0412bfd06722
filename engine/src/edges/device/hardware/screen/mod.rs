//! Captures a screen or a window.

#[cfg(any(test, not(target_os = "linux")))]
mod arrow;
#[cfg_attr(target_os = "linux", path = "x11/mod.rs")]
#[cfg_attr(not(target_os = "linux"), path = "xcap/mod.rs")]
mod platform;
mod shot;
mod subject;
#[cfg(target_os = "linux")]
mod wayland;

use std::sync::OnceLock;
use std::task::Waker;
use std::thread;
use std::time::{Duration, Instant};

use tactus_components::Time;

use self::platform::Display;
use self::shot::Shots;
use self::subject::Subject;
use super::DeviceInfo;
use super::fault::{Fault, contain};
use super::keeper::{self, Driver, Keeper, Lease};
use super::latest::Latest;
use crate::edges::device::{Captured, VideoSource};

/// The top rate of a screen's stream.
const FPS: u32 = 15;
const PERIOD: Duration = Duration::from_micros(1_000_000_u64.div_ceil(FPS as u64));
/// A full-screen program can draw without the window system noticing, so look this often anyway.
const LONGEST_TRUST: Duration = Duration::from_secs(2);

const CLOSED: Fault = Fault::Final("The window that you shared was closed, so sharing has stopped.");
const HIDDEN: &str = "The window that you share is hidden, so the others see it as it last was.";

/// A real screen or window, with the pointer. It gives no picture while it is still.
///
/// Opening one returns at once, and [`VideoSource::problem`] says what goes wrong. Under Wayland the
/// desktop asks the user what to share, once, whatever is named here.
pub struct Screen {
    latest: Latest,
    keeper: Keeper,
}

impl Screen {
    /// Starts capturing the screen at `index` in [`Devices::screens`](super::Devices::screens), or
    /// the default.
    pub fn open(index: Option<usize>) -> Self {
        Self::start(Subject::Screen(index))
    }

    /// Starts capturing the window in [`Devices::windows`](super::Devices::windows) that has `name` as
    /// its [id](DeviceInfo::id) or its title, or else the only one with `name` in its title. It
    /// [ends](VideoSource::has_ended) when the window closes.
    pub fn open_window(name: Option<&str>) -> Self {
        Self::start(Subject::Window(name.map(str::to_owned)))
    }

    fn start(subject: Subject) -> Self {
        let latest = Latest::default();
        let driver = Screens { subject, chosen: OnceLock::new(), latest: latest.clone() };
        let keeper = Keeper::run(Screens::NOUN, |status| {
            #[cfg(target_os = "linux")]
            if platform::is_wayland() {
                return wayland::share(&driver.subject, driver.latest, status);
            }
            keeper::keep(driver, None, status)
        });
        Self { latest, keeper }
    }
}

impl VideoSource for Screen {
    fn poll(&mut self, _now: Time, waker: &Waker) -> Option<Captured> {
        self.latest.take(waker)
    }

    fn problem(&self) -> Option<String> {
        self.keeper.problem()
    }

    fn has_ended(&self) -> bool {
        self.keeper.has_ended()
    }
}

/// What can be shared.
#[derive(Default)]
pub(super) struct Offer {
    pub screens: Vec<DeviceInfo>,
    pub windows: Vec<DeviceInfo>,
    pub desktop_picks: bool,
}

pub(super) fn offer() -> Offer {
    #[cfg(target_os = "linux")]
    if platform::is_wayland() {
        return wayland::offer();
    }
    Offer {
        screens: contain(platform::screens).unwrap_or_default(),
        windows: contain(platform::windows).unwrap_or_default(),
        desktop_picks: false,
    }
}

struct Screens {
    subject: Subject,
    /// What `subject` first stood for. Unplugging a screen renumbers the others, and titles change.
    chosen: OnceLock<DeviceInfo>,
    latest: Latest,
}

impl Driver for Screens {
    const NOUN: &'static str = "screen";

    /// Only what was asked for: anything else might show what the user did not mean to share.
    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        let chosen = match (self.chosen.get(), &self.subject) {
            (Some(chosen), _) => chosen.clone(),
            (None, Subject::Screen(index)) => subject::find_screen(*index, platform::screens()?)?,
            (None, Subject::Window(name)) => {
                platform::ask_permission()?;
                subject::find_window(name.as_deref(), platform::windows()?)?
            }
        };
        Ok(vec![self.chosen.get_or_init(|| DeviceInfo { is_default: true, ..chosen }).clone()])
    }

    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault> {
        platform::ask_permission()?;
        let mut display = match self.subject {
            Subject::Screen(_) => Display::screen(id)?,
            Subject::Window(_) => Display::window(id)?,
        };
        let mut shots = Shots::new(self.latest.clone());
        let (mut due, mut last_at, mut is_moving) = (Instant::now(), Instant::now(), true);
        while lease.is_held() {
            if display.may_have_changed()? || is_moving || last_at.elapsed() > LONGEST_TRUST {
                last_at = Instant::now();
                let shot = display.shoot()?;
                lease.remark(shot.is_none().then_some(HIDDEN));
                is_moving = shot.is_some_and(|shot| shots.add(shot, last_at));
            }
            shots.deliver(Instant::now())?;
            lease.renew();
            due = Instant::now().max(due + PERIOD);
            thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        Ok(())
    }
}
