//! Cameras. nokhwa lists them everywhere, and captures on macOS and Windows.

mod format;
#[cfg(any(test, not(target_os = "linux")))]
#[cfg_attr(target_os = "linux", allow(dead_code))]
mod through_nokhwa;
#[cfg(target_os = "linux")]
mod v4l2;

use std::sync::Once;
use std::task::Waker;
use std::time::{Duration, Instant};

use nokhwa::utils::{ApiBackend, CameraFormat};
use tactus_components::Time;

use self::format::Layout;
#[cfg(not(target_os = "linux"))]
use self::through_nokhwa::capture;
#[cfg(target_os = "linux")]
use self::v4l2::capture;
use super::convert::Mjpeg;
use super::fault::{Fault, contain};
use super::keeper::{Driver, Keeper, Lease};
use super::latest::Latest;
use super::{DeviceInfo, catalogue};
use crate::edges::device::{Captured, VideoSource};

/// A driver's timestamp that is older than this is on some other clock.
const OLDEST_FRAME: Duration = Duration::from_millis(500);

/// A real camera, in its best format for 1080p at 30 pictures a second.
pub struct Camera {
    latest: Latest,
    keeper: Keeper,
}

impl Camera {
    /// Starts the camera that has `name` in its name, or the default. It returns at once, and
    /// [`VideoSource::problem`] says what goes wrong.
    pub fn open(name: Option<&str>) -> Self {
        let latest = Latest::default();
        Self { keeper: Keeper::start(Cameras(latest.clone()), name), latest }
    }
}

impl VideoSource for Camera {
    fn poll(&mut self, _now: Time, waker: &Waker) -> Option<Captured> {
        self.latest.take(waker)
    }

    fn problem(&self) -> Option<String> {
        self.keeper.problem()
    }
}

pub(super) fn list() -> Result<Vec<DeviceInfo>, Fault> {
    let mut found = nokhwa::query(ApiBackend::Auto).map_err(Fault::from_text)?;
    #[cfg(target_os = "linux")]
    found.retain(|camera| camera.index().as_index().is_ok_and(v4l2::may_be_camera));
    found.sort_by(|a, b| a.index().cmp(b.index()));
    Ok(catalogue(found.iter().map(|camera| (camera.index().as_string(), camera.human_name())), None))
}

struct Cameras(Latest);

impl Driver for Cameras {
    const NOUN: &'static str = "camera";

    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        list()
    }

    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault> {
        static ASK_PERMISSION: Once = Once::new();
        ASK_PERMISSION.call_once(|| nokhwa::nokhwa_initialize(|_| ()));
        if !nokhwa::nokhwa_check() {
            return Err(Fault::Forbidden);
        }
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        capture(id, cores, &mut Feed { latest: &self.0, lease, mjpeg: Mjpeg::default(), has_started: false })
    }
}

/// Where one attempt's frames go.
struct Feed<'a> {
    latest: &'a Latest,
    lease: &'a Lease,
    mjpeg: Mjpeg,
    has_started: bool,
}

impl Feed<'_> {
    /// Cameras list formats that they then refuse, such as one too large for a shared USB bus.
    fn try_each(
        &mut self,
        formats: impl IntoIterator<Item = CameraFormat>,
        mut capture: impl FnMut(CameraFormat, &mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut outcome = Err(Fault::Failed("it offers none of MJPEG, YUYV and NV12".into()));
        for format in formats {
            outcome = capture(format, self);
            if self.has_started || !self.lease.is_held() || !matches!(outcome, Err(Fault::Failed(_))) {
                break;
            }
        }
        outcome
    }

    /// A damaged frame is skipped. A camera that sends nothing else counts as stalled.
    fn deliver(&mut self, frame: &[u8], layout: &Layout, age: Option<Duration>) {
        let now = Instant::now();
        let taken_at = age.filter(|age| *age < OLDEST_FRAME).and_then(|age| now.checked_sub(age));
        if let Ok(Some(picture)) = contain(|| Ok(layout.picture(frame, &mut self.mjpeg))) {
            self.has_started = true;
            self.lease.renew();
            if self.lease.is_in_use() {
                self.latest.put(picture, taken_at.unwrap_or(now));
            }
        }
    }
}
