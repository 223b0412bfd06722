//! What Video4Linux knows and nokhwa does not pass on.

use std::io;
use std::time::Duration;

use nokhwa::utils::{CameraFormat, FrameFormat};
use tactus_components::{Colour, Matrix};
use v4l::format::{Colorspace, Quantization};
use v4l::frameinterval::FrameIntervalEnum;
use v4l::io::traits::CaptureStream;
use v4l::prelude::MmapStream;
use v4l::video::Capture;
use v4l::video::capture::Parameters;
use v4l::{Device, Format, FourCC, Fraction};

use super::Feed;
use super::format::{FPS, HEIGHT, Layout, WIDTH};

/// False for the metadata and infrared nodes that stand beside most cameras. A node that can't be
/// opened counts, so that the user learns why.
pub(super) fn may_be_camera(index: u32) -> bool {
    Device::new(index as usize).map_or(true, |device| !usable_codes(&device).is_empty())
}

/// The format that the camera is set to, with its stride and colours.
pub(super) fn layout(index: u32) -> Option<Layout> {
    layout_of(&Device::new(index as usize).ok()?.format().ok()?)
}

/// nokhwa takes a rate's numerator for the rate, and so lists 25/2 pictures a second as 25.
pub(super) fn with_true_rates(index: u32, mut offered: Vec<CameraFormat>) -> Vec<CameraFormat> {
    let Ok(device) = Device::new(index as usize) else { return offered };
    let codes = usable_codes(&device);
    for format in &mut offered {
        let Some(code) = codes.iter().find(|code| encoding(**code) == Some(format.format())) else {
            continue;
        };
        let listed = device.enum_frameintervals(*code, format.width(), format.height()).unwrap_or_default();
        let intervals = listed.iter().filter_map(|listed| match listed.interval {
            FrameIntervalEnum::Discrete(interval) => Some(interval),
            FrameIntervalEnum::Stepwise(_) => None,
        });
        format.set_frame_rate(true_rate(format.frame_rate(), intervals));
    }
    offered
}

fn true_rate(listed: u32, intervals: impl Iterator<Item = Fraction>) -> u32 {
    let meant = intervals.filter(|interval| interval.denominator == listed);
    let seconds = meant.map(|interval| interval.numerator.max(1)).min();
    listed.div_ceil(seconds.unwrap_or(1))
}

/// Captures from a camera that nokhwa refuses, as it does any whose rate is not a whole number
/// (29.97 on capture cards). The driver picks what it has nearest to 1080p30.
pub(super) fn capture(index: u32, feed: &mut Feed) -> io::Result<()> {
    let unusable = || io::Error::other("it offers none of MJPEG, YUYV and NV12");
    let device = Device::new(index as usize)?;
    let codes = usable_codes(&device);
    // MJPEG is the one that reaches the full rate over USB 2.
    let code = codes.iter().find(|code| encoding(**code) == Some(FrameFormat::MJPEG)).or(codes.first());
    let format = device.set_format(&Format::new(WIDTH, HEIGHT, *code.ok_or_else(unusable)?))?;
    let layout = layout_of(&format).ok_or_else(unusable)?;
    if let Err(error) = device.set_params(&Parameters::with_fps(FPS)) {
        tracing::debug!("the camera keeps its own rate: {error}");
    }
    tracing::debug!("the camera delivers {layout:?} without nokhwa");
    let mut stream = MmapStream::new(&device, v4l::buffer::Type::VideoCapture)?;
    while feed.lease.is_held() {
        let (buffer, metadata) = stream.next()?;
        feed.deliver(buffer.get(..metadata.bytesused as usize).unwrap_or(buffer), &layout, Duration::ZERO);
    }
    Ok(())
}

fn usable_codes(device: &Device) -> Vec<FourCC> {
    let offered = device.enum_formats().unwrap_or_default();
    offered.iter().map(|format| format.fourcc).filter(|code| encoding(*code).is_some()).collect()
}

fn encoding(code: FourCC) -> Option<FrameFormat> {
    match &code.repr {
        b"MJPG" => Some(FrameFormat::MJPEG),
        b"YUYV" => Some(FrameFormat::YUYV),
        b"NV12" => Some(FrameFormat::NV12),
        _ => None,
    }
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

    #[test]
    fn fractional_rates_are_ranked_by_their_value() {
        let intervals = [(2, 25), (1001, 30_000), (2, 15), (1, 15)].map(|(a, b)| Fraction::new(a, b));
        assert_eq!(
            [25, 30_000, 15, 60].map(|listed| true_rate(listed, intervals.into_iter())),
            [13, 30, 15, 60]
        );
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
