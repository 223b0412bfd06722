//! Cameras, through nokhwa.

mod format;
#[cfg(target_os = "linux")]
mod v4l2;

use std::sync::Once;
use std::task::Waker;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use nokhwa::utils::{ApiBackend, CameraFormat, CameraIndex, RequestedFormat, RequestedFormatType};
use tactus_components::Time;

use self::format::{ENCODINGS, Layout};
use super::convert::Mjpeg;
use super::fault::{Fault, contain};
use super::keeper::{Driver, Keeper, Lease};
use super::latest::Latest;
use super::{DeviceInfo, catalogue};
use crate::edges::device::{Captured, VideoSource};

/// Cameras list formats that they then refuse, such as one too large for a shared USB bus.
const FORMATS_TO_TRY: usize = 6;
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
        let index = id.parse().map_or_else(|_| CameraIndex::String(id.into()), CameraIndex::Index);
        let mut feed = Feed { latest: &self.0, lease, mjpeg: Mjpeg::default(), has_started: false };
        match (contain(|| capture_best(&index, &mut feed)), index) {
            #[cfg(target_os = "linux")]
            (Err(Fault::Failed(_)), CameraIndex::Index(index)) if !feed.has_started => {
                v4l2::capture(index, &mut feed).map_err(Fault::from_text)
            }
            (outcome, _) => outcome,
        }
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
    /// A damaged frame is skipped. A camera that sends nothing else counts as stalled.
    fn deliver(&mut self, frame: &[u8], layout: &Layout, age: Duration) {
        let now = Instant::now();
        if let Ok(Some(picture)) = contain(|| Ok(layout.picture(frame, &mut self.mjpeg)))
            && self.lease.is_held()
        {
            self.has_started = true;
            self.lease.renew();
            self.latest.put(picture, now.checked_sub(age).unwrap_or(now));
        }
    }
}

fn capture_best(index: &CameraIndex, feed: &mut Feed) -> Result<(), Fault> {
    let offered =
        open(index, RequestedFormatType::None)?.compatible_camera_formats().map_err(Fault::from_text)?;
    #[cfg(target_os = "linux")]
    let offered = v4l2::with_true_rates(index.as_index().map_err(Fault::from_text)?, offered);
    let mut outcome = Err(Fault::Failed("it offers none of MJPEG, YUYV and NV12".into()));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    for format in format::best_first(offered, cores).into_iter().take(FORMATS_TO_TRY) {
        outcome = capture(index, format, feed);
        if feed.has_started || !matches!(outcome, Err(Fault::Failed(_))) {
            break;
        }
    }
    outcome
}

fn capture(index: &CameraIndex, format: CameraFormat, feed: &mut Feed) -> Result<(), Fault> {
    let mut camera = open(index, RequestedFormatType::Exact(format))?;
    camera.open_stream().map_err(Fault::from_text)?;
    let layout = Layout::usual(camera.camera_format());
    #[cfg(target_os = "linux")]
    let layout = index.as_index().ok().and_then(v4l2::layout).unwrap_or(layout);
    tracing::debug!("the camera delivers {format} as {layout:?}");
    while feed.lease.is_held() {
        let frame = camera.frame().map_err(Fault::from_text)?;
        let age =
            frame.capture_timestamp().and_then(|at| SystemTime::now().duration_since(UNIX_EPOCH + at).ok());
        feed.deliver(frame.buffer(), &layout, age.filter(|age| *age < OLDEST_FRAME).unwrap_or_default());
    }
    Ok(())
}

fn open(index: &CameraIndex, request: RequestedFormatType) -> Result<nokhwa::Camera, Fault> {
    nokhwa::Camera::new(index.clone(), RequestedFormat::with_formats(request, &ENCODINGS))
        .map_err(Fault::from_text)
}
