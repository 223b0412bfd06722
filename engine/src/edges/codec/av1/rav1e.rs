//! The single-layer encoder. rav1e can change neither size nor rate, so a change starts a new one.

use std::collections::VecDeque;
use std::mem;
use std::sync::{Arc, Weak};

use rav1e::prelude::*;
use tactus_components::{CodedPicture, Colour, EncodeRequest, Matrix, Picture, Timestamp};

use super::scale::{Scaler, plane_sizes};
use crate::edges::codec::video::{CodecError, VideoEncoder};

/// A new rate costs a keyframe. It is taken up when it is under this share of the old one and
/// that many milliseconds have passed: soon, since sending too much fills a queue.
const FALL: (f64, i32) = (0.75, 1000);
/// The same for a rise, which can wait.
const RISE: (f64, i32) = (1.4, 5000);
/// Pictures over which rav1e evens out its rate. It allows no fewer.
const RESERVOIR: i32 = 12;

#[derive(Default)]
pub(crate) struct Rav1eEncoder {
    scaler: Scaler,
    /// Pictures go into the last. Those before it give up the pictures that they still hold, one
    /// on each call, so that a change leaves no gap.
    sequences: VecDeque<Sequence>,
    previous: Weak<Picture>,
}

impl VideoEncoder for Rav1eEncoder {
    fn is_layered(&self) -> bool {
        false
    }

    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
        self.send(request).and_then(|()| self.receive()).inspect_err(|_| self.sequences.clear())
    }
}

impl Rav1eEncoder {
    fn send(&mut self, request: &EncodeRequest) -> Result<(), CodecError> {
        let wanted = Settings::of(request)?;
        let picture = self.scaler.fit(&request.picture, wanted.width, wanted.height)?;
        let previous = mem::replace(&mut self.previous, Arc::downgrade(&request.picture));
        let held = Held { captured: request.captured, is_repeat: previous.ptr_eq(&self.previous) };
        if let Some(current) = self.sequences.back_mut() {
            if current.serves(&wanted, request) {
                return current.send(picture, held);
            }
            current.context.flush();
        }
        let mut next = Sequence::start(wanted, request.captured)?;
        next.send(picture, held)?;
        self.sequences.push_back(next);
        Ok(())
    }

    fn receive(&mut self) -> Result<Option<CodedPicture>, CodecError> {
        while let Some(oldest) = self.sequences.front_mut() {
            match oldest.context.receive_packet() {
                Ok(packet) => {
                    oldest.keyframe_is_out = true;
                    let mut coded = CodedPicture::new(oldest.next_stamp(), [packet.data]);
                    coded.restart_from = (packet.frame_type == FrameType::KEY).then_some(0);
                    coded.quantizers.push(packet.qp);
                    return Ok(Some(coded));
                }
                Err(EncoderStatus::Encoded) => {}
                Err(EncoderStatus::NeedMoreData) => break,
                Err(EncoderStatus::LimitReached) => drop(self.sequences.pop_front()),
                Err(status) => return Err(failure(status)),
            }
        }
        Ok(None)
    }
}

#[derive(Clone, Copy)]
struct Settings {
    width: u32,
    height: u32,
    colour: Colour,
    frame_rate: f64,
    bits_per_picture: f64,
}

impl Settings {
    fn of(request: &EncodeRequest) -> Result<Self, CodecError> {
        let layer = request.layers.iter().take(request.active.into()).next_back();
        let layer = layer.ok_or_else(|| failure("there is no layer to code"))?;
        let frame_rate = f64::from(request.frame_rate).clamp(1.0, 120.0);
        Ok(Self {
            width: layer.width,
            height: layer.height,
            colour: request.picture.colour,
            frame_rate,
            bits_per_picture: layer.rate.as_bps().clamp(1000, 100_000_000) as f64 / frame_rate,
        })
    }

    fn config(&self) -> EncoderConfig {
        let mut config = EncoderConfig::with_speed_preset(10);
        (config.width, config.height) = (self.width as usize, self.height as usize);
        config.time_base = Rational::new(1000, ((self.frame_rate * 1000.0) as u64).max(1));
        config.bitrate = (self.bits_per_picture * self.frame_rate) as i32;
        config.reservoir_frame_delay = Some(RESERVOIR);
        // With a bitrate set, this is the coarsest quantizer allowed.
        config.quantizer = 255;
        config.min_quantizer = 24;
        config.low_latency = true;
        config.tune = Tune::Psnr;
        config.set_key_frame_interval(0, 0);
        config.speed_settings.rdo_lookahead_frames = 1;
        config.speed_settings.scene_detection_mode = SceneDetectionSpeed::None;
        // Without these three a picture takes about a third less time.
        config.speed_settings.cdef = false;
        config.speed_settings.segmentation = SegmentationLevel::Disabled;
        config.speed_settings.transform.enable_inter_tx_split = false;
        config.pixel_range = if self.colour.full_range { PixelRange::Full } else { PixelRange::Limited };
        config.color_description = Some(ColorDescription {
            color_primaries: ColorPrimaries::Unspecified,
            transfer_characteristics: TransferCharacteristics::Unspecified,
            matrix_coefficients: match self.colour.matrix {
                Matrix::Bt601 => MatrixCoefficients::BT601,
                _ => MatrixCoefficients::BT709,
            },
        });
        config
    }
}

/// A picture that rav1e has not yet given back.
#[derive(Clone, Copy, Default)]
struct Held {
    captured: Timestamp,
    /// It is a still screen's last picture once more.
    is_repeat: bool,
}

/// One keyframe and the pictures that follow from it.
struct Sequence {
    context: Context<u8>,
    settings: Settings,
    started: Timestamp,
    held: VecDeque<Held>,
    keyframe_is_out: bool,
}

impl Sequence {
    fn start(settings: Settings, started: Timestamp) -> Result<Self, CodecError> {
        let context = Config::new().with_encoder_config(settings.config()).new_context().map_err(failure)?;
        Ok(Self { context, settings, started, held: VecDeque::new(), keyframe_is_out: false })
    }

    fn serves(&self, wanted: &Settings, request: &EncodeRequest) -> bool {
        let format = |settings: &Settings| (settings.width, settings.height, settings.colour);
        let change = wanted.bits_per_picture / self.settings.bits_per_picture;
        let age = request.captured.since(self.started);
        let rate_is_stale = (change < FALL.0 && age >= FALL.1) || (change > RISE.0 && age >= RISE.1);
        // A keyframe that is still on its way out answers this request too.
        let needs_keyframe = request.restart_from.is_some() && self.keyframe_is_out;
        format(wanted) == format(&self.settings) && !rate_is_stale && !needs_keyframe
    }

    /// When the oldest picture held was captured. Repeats are a second apart, so one is stamped with
    /// the last time that it was true. Or else viewers would allow for four seconds of delay.
    fn next_stamp(&mut self) -> Timestamp {
        let oldest = self.held.pop_front().unwrap_or_default();
        let until = self.held.iter().find(|held| !held.is_repeat).or(self.held.back());
        until.filter(|_| oldest.is_repeat).unwrap_or(&oldest).captured
    }

    fn send(&mut self, picture: &Picture, held: Held) -> Result<(), CodecError> {
        let mut frame = self.context.new_frame();
        let sources = picture.planes().into_iter().flatten().zip(plane_sizes(picture));
        for (plane, (source, (width, _))) in frame.planes.iter_mut().zip(sources) {
            plane.copy_from_raw_u8(source, width as usize, 1);
        }
        self.held.push_back(held);
        self.context.send_frame(Arc::new(frame)).map_err(failure)
    }
}

fn failure(cause: impl std::fmt::Display) -> CodecError {
    CodecError::new(format!("rav1e: {cause}"))
}
