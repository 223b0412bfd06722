//! Captures on Linux, through Video4Linux. nokhwa would refuse fractional rates, and hand on the
//! whole of a buffer that the camera only partly filled.

use std::io;
use std::time::Duration;

use nokhwa::utils::{CameraFormat, FrameFormat};
use rustix::time::{ClockId, clock_gettime};
use tactus_components::{Colour, Matrix};
use v4l::buffer::{Flags, Metadata};
use v4l::format::{Colorspace, Quantization};
use v4l::frameinterval::FrameIntervalEnum;
use v4l::framesize::FrameSizeEnum;
use v4l::io::traits::CaptureStream;
use v4l::prelude::MmapStream;
use v4l::video::Capture;
use v4l::video::capture::Parameters;
use v4l::{Device, Format, FourCC, Fraction};

use super::Feed;
use super::format::{FPS, HEIGHT, Layout, WIDTH, best_first};
use crate::edges::device::hardware::fault::Fault;

const CODES: [(&[u8; 4], FrameFormat); 3] =
    [(b"MJPG", FrameFormat::MJPEG), (b"YUYV", FrameFormat::YUYV), (b"NV12", FrameFormat::NV12)];
/// A camera that has sent nothing for this long is closed, so that it can be opened afresh.
const LONGEST_WAIT: Duration = Duration::from_secs(8);

/// False for the metadata and infrared nodes that stand beside most cameras. A node that can't be
/// opened counts, so that the user learns why.
pub(super) fn may_be_camera(index: u32) -> bool {
    Device::new(index as usize).map_or(true, |device| !usable_codes(&device).is_empty())
}

pub(super) fn capture(id: &str, cores: usize, feed: &mut Feed) -> Result<(), Fault> {
    let open = || Device::new(id.parse().map_err(io::Error::other)?);
    let formats = best_first(offered(&open().map_err(Fault::from_text)?), cores);
    feed.try_each(formats, |format, feed| {
        open().and_then(|device| stream(&device, format, feed)).map_err(Fault::from_text)
    })
}

/// Where a camera names a range or nothing, it is asked for 1080p30 and gives the nearest that it has.
fn offered(device: &Device) -> Vec<CameraFormat> {
    let mut offered = Vec::new();
    for (code, encoding) in usable_codes(device).into_iter().filter_map(|code| Some((code, encoding(code)?)))
    {
        let sizes = device.enum_framesizes(code).unwrap_or_default().into_iter().map(|it| match it.size {
            FrameSizeEnum::Discrete(size) => (size.width, size.height),
            FrameSizeEnum::Stepwise(range) => (WIDTH.min(range.max_width), HEIGHT.min(range.max_height)),
        });
        for (width, height) in or_else(sizes, (WIDTH, HEIGHT)) {
            let intervals = device.enum_frameintervals(code, width, height).unwrap_or_default();
            let rates = intervals.into_iter().map(|it| match it.interval {
                FrameIntervalEnum::Discrete(interval) => rate(interval),
                FrameIntervalEnum::Stepwise(range) => rate(range.min).min(FPS),
            });
            let rates = or_else(rates, FPS).into_iter();
            offered.extend(rates.map(|fps| CameraFormat::new_from(width, height, encoding, fps)));
        }
    }
    offered
}

fn or_else<T>(listed: impl ExactSizeIterator<Item = T>, usual: T) -> Vec<T> {
    if listed.len() == 0 { vec![usual] } else { listed.collect() }
}

fn rate(interval: Fraction) -> u32 {
    (f64::from(interval.denominator) / f64::from(interval.numerator.max(1))).round() as u32
}

fn stream(device: &Device, format: CameraFormat, feed: &mut Feed) -> io::Result<()> {
    let unusable = || io::Error::other("it gives a format that it did not offer");
    let (code, _) = CODES.iter().find(|(_, encoding)| *encoding == format.format()).ok_or_else(unusable)?;
    let given = device.set_format(&Format::new(format.width(), format.height(), FourCC::new(code)))?;
    let layout = layout_of(&given).ok_or_else(unusable)?;
    if let Err(error) = device.set_params(&Parameters::with_fps(format.frame_rate())) {
        tracing::debug!("the camera keeps its own rate: {error}");
    }
    tracing::debug!("the camera delivers {format} as {layout:?}");
    let mut stream = MmapStream::new(device, v4l::buffer::Type::VideoCapture)?;
    stream.set_timeout(LONGEST_WAIT);
    while feed.lease.is_held() {
        let (buffer, metadata) = stream.next()?;
        feed.deliver(frame(buffer, metadata), &layout, age(metadata));
    }
    Ok(())
}

/// The rest of a buffer still holds an older frame.
fn frame<'a>(buffer: &'a [u8], metadata: &Metadata) -> &'a [u8] {
    let used = if metadata.flags.contains(Flags::ERROR) { 0 } else { metadata.bytesused as usize };
    buffer.get(..used).unwrap_or(buffer)
}

fn age(metadata: &Metadata) -> Option<Duration> {
    let now = Duration::try_from(clock_gettime(ClockId::Monotonic)).ok()?;
    let (seconds, micros) =
        (metadata.timestamp.sec.try_into().ok()?, metadata.timestamp.usec.try_into().ok()?);
    now.checked_sub(Duration::from_secs(seconds))?.checked_sub(Duration::from_micros(micros))
}

fn usable_codes(device: &Device) -> Vec<FourCC> {
    let offered = device.enum_formats().unwrap_or_default();
    offered.iter().map(|format| format.fourcc).filter(|code| encoding(*code).is_some()).collect()
}

fn encoding(code: FourCC) -> Option<FrameFormat> {
    CODES.iter().find(|(known, _)| **known == code.repr).map(|(_, encoding)| *encoding)
}

fn layout_of(format: &Format) -> Option<Layout> {
    let matrix = match format.colorspace {
        Colorspace::Rec709 | Colorspace::SMPTE240M | Colorspace::DCIP3 => Matrix::Bt709,
        _ => Matrix::Bt601,
    };
    let full_range = matches!(
        (format.quantization, format.colorspace),
        (Quantization::FullRange, _) | (Quantization::Default, Colorspace::JPEG)
    );
    Some(Layout {
        encoding: encoding(format.fourcc)?,
        width: format.width,
        height: format.height,
        stride: Some(format.stride).filter(|stride| *stride > 0),
        colour: Colour { matrix, full_range },
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::edges::device::hardware::convert::Mjpeg;

    #[test]
    fn fractional_rates_are_ranked_by_their_value() {
        let intervals = [(2, 25), (1001, 30_000), (1, 15), (0, 0)].map(|(a, b)| Fraction::new(a, b));
        assert_eq!(intervals.map(rate), [13, 30, 15, 0]);
    }

    #[test]
    fn a_frame_that_was_cut_short_is_not_completed_by_the_one_before() {
        let jpeg = include_bytes!("../convert/red-blue.mjpeg").as_slice();
        for (encoding, buffer) in [(FrameFormat::MJPEG, jpeg), (FrameFormat::YUYV, &[128; 2 * 32 * 16])] {
            let (layout, mut mjpeg) =
                (Layout::usual(CameraFormat::new_from(32, 16, encoding, 30)), Mjpeg::default());
            let mut is_shown = |used: usize, flags| {
                let metadata = Metadata { bytesused: used as u32, flags, ..Metadata::default() };
                layout.picture(frame(buffer, &metadata), &mut mjpeg).is_some()
            };
            assert!(is_shown(buffer.len(), Flags::empty()));
            assert!(!is_shown(buffer.len() / 2, Flags::empty()), "half of {encoding}");
            assert!(!is_shown(buffer.len(), Flags::ERROR), "{encoding} that the driver calls damaged");
        }
    }

    #[test]
    fn colours_follow_the_driver_and_not_the_size() {
        let colour = |colorspace, quantization| {
            let format = Format { colorspace, quantization, ..Format::new(1280, 720, FourCC::new(b"YUYV")) };
            layout_of(&format).map(|layout| (layout.colour.matrix, layout.colour.full_range)).unwrap()
        };
        assert_eq!(colour(Colorspace::SRGB, Quantization::Default), (Matrix::Bt601, false));
        assert_eq!(colour(Colorspace::JPEG, Quantization::Default), (Matrix::Bt601, true));
        assert_eq!(colour(Colorspace::Rec709, Quantization::Default), (Matrix::Bt709, false));
        assert_eq!(colour(Colorspace::Rec709, Quantization::FullRange), (Matrix::Bt709, true));
    }
}
