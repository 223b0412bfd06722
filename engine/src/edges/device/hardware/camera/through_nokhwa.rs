//! Captures on macOS and Windows, where nokhwa's list of formats can't be trusted.

use std::time::{SystemTime, UNIX_EPOCH};

use nokhwa::Camera;
use nokhwa::utils::FrameFormat::{MJPEG, NV12, YUYV};
use nokhwa::utils::{CameraFormat, CameraIndex, RequestedFormat, RequestedFormatType};

use super::Feed;
use super::format::{ENCODINGS, Layout, best_first};
use crate::edges::device::hardware::fault::Fault;

/// The sizes that nearly every camera has one of.
const USUAL_SIZES: [(u32, u32); 3] = [(1280, 720), (1920, 1080), (640, 480)];
/// On Windows this matches a format of any rate.
const ANY_RATE: u32 = 0;

pub(super) fn capture(id: &str, cores: usize, feed: &mut Feed) -> Result<(), Fault> {
    let index = id.parse().map_or_else(|_| CameraIndex::String(id.into()), CameraIndex::Index);
    let (mut opened, requests) = if cfg!(target_os = "macos") {
        (None, mac_requests())
    } else {
        // This fails for a camera that has only fractional rates.
        let mut opened = Camera::new(index.clone(), request(RequestedFormatType::None)).ok();
        let listed = opened.as_mut().and_then(|camera| camera.compatible_camera_formats().ok());
        (opened, windows_requests(listed.unwrap_or_default(), cores))
    };
    feed.try_each(requests, |format, feed| {
        // Opening takes far longer than being refused a format.
        let exact = request(RequestedFormatType::Exact(format));
        if let Some(camera) = &mut opened {
            camera.set_camera_requset(exact).map_err(Fault::from_text)?;
        }
        let camera = opened.take().map_or_else(|| Camera::new(index.clone(), exact), Ok);
        camera.and_then(|camera| stream(camera, feed)).map_err(Fault::from_text)
    })
}

fn request(kind: RequestedFormatType) -> RequestedFormat<'static> {
    RequestedFormat::with_formats(kind, &ENCODINGS)
}

fn stream(mut camera: Camera, feed: &mut Feed) -> Result<(), nokhwa::NokhwaError> {
    camera.open_stream()?;
    tracing::debug!("the camera delivers {}", camera.camera_format());
    while feed.lease.is_held() {
        let frame = camera.frame()?;
        // A Mac may settle on another format than was asked for.
        let layout =
            Layout::usual(CameraFormat::new(frame.resolution(), frame.source_frame_format(), ANY_RATE));
        let age =
            frame.capture_timestamp().and_then(|at| SystemTime::now().duration_since(UNIX_EPOCH + at).ok());
        feed.deliver(frame.buffer(), &layout, age);
    }
    Ok(())
}

/// nokhwa's list on a Mac holds the formats that do *not* match, so the usual ones are asked for in
/// turn. It calls every uncompressed format YUYV, and takes only the top of a range of rates.
fn mac_requests() -> Vec<CameraFormat> {
    let at = |fps| USUAL_SIZES.map(|(width, height)| CameraFormat::new_from(width, height, YUYV, fps));
    [30, 25, 24, 60, 50, 20, 15].into_iter().flat_map(at).collect()
}

/// nokhwa's list on Windows lacks fractional rates, such as 29.97, and all but two encodings. So
/// usual formats that it lacks are asked for at any rate, and ranked by the rate that they would have.
fn windows_requests(listed: Vec<CameraFormat>, cores: usize) -> Vec<CameraFormat> {
    let is_listed = |format: &CameraFormat| {
        listed.iter().any(|it| (it.resolution(), it.format()) == (format.resolution(), format.format()))
    };
    let usual = USUAL_SIZES.into_iter().flat_map(|(width, height)| {
        // USB 2 carries YUYV smoothly only up to 480p.
        let rates = [(NV12, 29), (MJPEG, 29), (YUYV, if height > 480 { 5 } else { 29 })];
        rates.map(|(encoding, fps)| CameraFormat::new_from(width, height, encoding, fps))
    });
    let mut requests = best_first(usual.filter(|it| !is_listed(it)).chain(listed.clone()).collect(), cores);
    requests.iter_mut().filter(|it| !is_listed(it)).for_each(|it| it.set_frame_rate(ANY_RATE));
    requests
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mac_camera_is_asked_for_exactly_720p30_first() {
        assert_eq!(mac_requests().first(), Some(&CameraFormat::new_from(1280, 720, YUYV, 30)));
    }

    /// What a camera on Windows opens with, given its formats with their rates in hundredths.
    fn opened(formats: &[(u32, u32, nokhwa::utils::FrameFormat, u32)]) -> Option<usize> {
        let whole = |&(width, height, encoding, rate): &(_, _, _, u32)| {
            CameraFormat::new_from(
                width,
                height,
                encoding,
                if rate % 100 == 0 { rate / 100 } else { ANY_RATE },
            )
        };
        let listed = formats.iter().map(whole).filter(|format| format.frame_rate() != ANY_RATE).collect();
        windows_requests(listed, 4).into_iter().find_map(|asked| {
            formats.iter().map(whole).position(|mut format| {
                if asked.frame_rate() == ANY_RATE {
                    format.set_frame_rate(ANY_RATE);
                }
                format == asked
            })
        })
    }

    #[test]
    fn a_windows_camera_with_only_fractional_rates_opens() {
        assert_eq!(opened(&[(640, 480, YUYV, 2997), (1920, 1080, MJPEG, 2997)]), Some(1));
        assert_eq!(opened(&[(1920, 1080, YUYV, 5994)]), Some(0));
    }

    #[test]
    fn on_windows_a_fractional_rate_is_ranked_among_the_whole_ones() {
        assert_eq!(opened(&[(640, 480, YUYV, 3000), (1280, 720, MJPEG, 2997)]), Some(1));
        assert_eq!(opened(&[(1280, 720, YUYV, 750), (640, 480, YUYV, 3000)]), Some(1));
        assert_eq!(opened(&[(1920, 1080, MJPEG, 1500), (1280, 720, MJPEG, 3000)]), Some(1));
    }
}
