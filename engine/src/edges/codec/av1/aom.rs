//! The layered (SVC) encoder: libaom in its realtime mode, told which slots each frame reads and writes.

use std::num::NonZero;
use std::thread;
use std::time::Duration;

use libaom_sys::*;
use smallvec::SmallVec;
use tactus_components::{Bitrate, CodedPicture, EncodeRequest, LayerId, LayerSpec, MAX_SPATIAL, Timestamp};
use tactus_systems::encode::pixels;

use super::activity::ActivityMeter;
use super::aom_context::{Context, TIME_BASE};
use super::aom_settings::{Format, speed};
use super::aom_slots::{Leftovers, slots};
use super::rate_control::{RateControl, Task};
use super::scale::Scaler;
use crate::edges::codec::video::{CodecError, VideoEncoder};

/// However little a layer adds to the rate of those below, its frames take this.
const MIN_RATE: Bitrate = Bitrate::kbps(2);

/// A screen's picture that would take this long to send is a new page. Keyframes for that reason
/// are kept far enough apart that policing takes no notice.
const NEW_PAGE: Duration = Duration::from_millis(1500);
const NEW_PAGE_SPACING_MILLIS: u32 = 2000;

pub(crate) struct AomEncoder {
    cores: usize,
    sequence: Option<Sequence>,
}

impl AomEncoder {
    pub const fn for_cores(cores: usize) -> Self {
        Self { cores, sequence: None }
    }
}

impl Default for AomEncoder {
    fn default() -> Self {
        Self::for_cores(thread::available_parallelism().map_or(1, NonZero::get))
    }
}

impl VideoEncoder for AomEncoder {
    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
        let format = Format::of(request)?;
        // After an error the sequence is gone, so the next picture is a keyframe.
        let mut sequence = match self.sequence.take().filter(|sequence| sequence.format == format) {
            Some(sequence) => sequence,
            None => Sequence::start(format, request, format.threads(self.cores))?,
        };
        let mut coded = sequence.code(request)?;
        if sequence.is_new_page(request, &coded) {
            let mut keyframe = request.clone();
            keyframe.restart_from = Some(0);
            coded = sequence.code(&keyframe)?;
        }
        self.sequence = Some(sequence);
        Ok(Some(coded))
    }
}

/// What is kept of one spatial layer from picture to picture.
#[derive(Default)]
struct Layer {
    size: (u32, u32),
    scaler: Scaler,
    rate_control: RateControl,
}

/// A running encoder.
struct Sequence {
    context: Context,
    format: Format,
    speed: u32,
    layers: [Layer; MAX_SPATIAL],
    meter: ActivityMeter,
    /// When the last keyframe was captured.
    keyframe: Timestamp,
    leftovers: Leftovers,
    /// How many spatial layers the last picture had.
    active: u8,
    /// When the next picture starts, in [`TIME_BASE`].
    elapsed: i64,
}

impl Sequence {
    fn start(format: Format, request: &EncodeRequest, threads: u32) -> Result<Self, CodecError> {
        let ((width, height), speed) = (request.largest, speed(request, &request.layers[0]));
        let mut context = Context::new(width, height, |config| format.configure(config, threads))?;
        #[allow(unsafe_code)]
        // SAFETY: every control in the list takes an integer.
        unsafe { context.set(&format.controls(threads, speed)) }?;
        let (layers, meter, leftovers) =
            (Default::default(), ActivityMeter::default(), Leftovers::of_keyframe(height));
        Ok(Self {
            context,
            format,
            speed,
            layers,
            meter,
            keyframe: request.captured,
            leftovers,
            active: 0,
            elapsed: 0,
        })
    }

    fn code(&mut self, request: &EncodeRequest) -> Result<CodedPicture, CodecError> {
        let active = request.active.min(self.format.layers as u8);
        let restart_from = self.restart_from(request, active);
        let temporal = if restart_from.is_some() { 0 } else { request.temporal.min(1) };
        let duration = ((TIME_BASE as f32 / request.frame_rate) as u32).clamp(TIME_BASE / 120, TIME_BASE);
        let activity = self.meter.measure(&request.picture, temporal == 0);
        if restart_from == Some(0) {
            (self.keyframe, self.leftovers) =
                (request.captured, Leftovers::of_keyframe(request.layers[0].height));
        }

        let (mut frames, mut quantizers, mut rate_below) =
            (Vec::<bytes::Bytes>::new(), SmallVec::new(), Bitrate::ZERO);
        // libaom counts a picture when it sees the top layer, so layers that are off get a call too.
        for spatial in 0..self.format.layers as u8 {
            let spec = request.layers[usize::from(spatial.min(active - 1))];
            let task = Task {
                rate: (spec.rate - std::mem::replace(&mut rate_below, spec.rate)).max(MIN_RATE).as_bps()
                    as f64,
                frame_rate: f64::from(TIME_BASE) / f64::from(duration),
                pixels: pixels(&spec) as f64,
                activity,
                is_t1: temporal > 0,
                temporal_period: request.temporal_period,
                restarts: restart_from.is_some_and(|from| spatial >= from),
                is_screen: request.is_screen,
                is_top: spatial + 1 >= active,
            };
            let mut rate_control = self.layers[usize::from(spatial)].rate_control;
            let quantizer = rate_control.choose(&task);
            let layer = LayerId::new(spatial, temporal);
            let frame =
                self.code_frame(request, layer, active, spec, (quantizer, task.restarts, duration))?;
            if frame.is_empty() == (spatial < active) {
                return Err(CodecError::new(format!("libaom ignored the rate of layer {spatial}")));
            }
            if spatial < active {
                rate_control.record(&task, quantizer, frame.len());
                self.layers[usize::from(spatial)].rate_control = rate_control;
                self.leftovers.note(spatial.into(), spec.height);
                frames.push(frame.into());
                quantizers.push(quantizer);
            }
        }
        self.active = active;
        self.elapsed += i64::from(duration);
        let mut coded = CodedPicture::new(request.captured, frames);
        (coded.temporal, coded.restart_from) = (temporal, restart_from);
        (coded.quantizers, coded.detail) = (quantizers, activity.detail);
        Ok(coded)
    }

    fn code_frame(
        &mut self,
        request: &EncodeRequest,
        id: LayerId,
        active: u8,
        spec: LayerSpec,
        (quantizer, restarts, duration): (u8, bool, u32),
    ) -> Result<Vec<u8>, CodecError> {
        self.set_speed(speed(request, &spec))?;
        let size = (spec.width, spec.height);
        let is_resized = std::mem::replace(&mut self.layers[usize::from(id.spatial)].size, size) != size;
        // libaom's own scaling blurs a camera's lower layers. A screen's are left to it, since it
        // finds the blocks that are still only if all layers come from one picture.
        let source = if request.is_screen { active - 1 } else { id.spatial.min(active - 1) };
        let LayerSpec { width, height, .. } = request.layers[usize::from(source)];
        let picture = self.layers[usize::from(source)].scaler.fit(&request.picture, width, height)?;
        self.context.resize(width, height)?;
        self.context.set_layers(self.format.parameters(active, spec.height, height, quantizer))?;
        let layer =
            aom_svc_layer_id_t { spatial_layer_id: id.spatial.into(), temporal_layer_id: id.temporal.into() };
        self.context.set_frame(layer, slots(id, restarts, is_resized, id.spatial + 1 >= active))?;
        let flags = match (restarts, id.spatial) {
            (false, _) => 0,
            (true, 0) => AOM_EFLAG_FORCE_KF,
            // Or else the header would take its size from a slot that a new viewer lacks.
            (true, _) => AOM_EFLAG_ERROR_RESILIENT,
        };
        self.context.encode(picture, self.elapsed, duration, flags)
    }

    /// Only a keyframe can copy letters from elsewhere in its own picture, which makes a page of
    /// text a fifth of the size. So a screen's picture that came out huge is coded again as one.
    fn is_new_page(&self, request: &EncodeRequest, coded: &CodedPicture) -> bool {
        let bytes: usize = coded.frames.iter().map(|frame| frame.len()).sum();
        request.is_screen
            && request.captured.since(self.keyframe).unsigned_abs() >= NEW_PAGE_SPACING_MILLIS
            && bytes > request.layers[coded.frames.len() - 1].rate.bytes_in(NEW_PAGE)
    }

    fn restart_from(&self, request: &EncodeRequest, active: u8) -> Option<u8> {
        // A layer that was off has no past of its own to be predicted from.
        let resumed = (active > self.active).then_some(self.active);
        let from = request.restart_from.into_iter().chain(resumed).min().filter(|from| *from < active)?;
        let mut restarted = request.layers.iter().enumerate().take(active.into()).skip(from.into());
        Some(if restarted.all(|(spatial, layer)| self.leftovers.allow(spatial, layer.height)) {
            from
        } else {
            0
        })
    }

    #[allow(unsafe_code)]
    fn set_speed(&mut self, speed: u32) -> Result<(), CodecError> {
        if std::mem::replace(&mut self.speed, speed) == speed {
            return Ok(());
        }
        // SAFETY: this control takes an integer.
        unsafe { self.context.set(&[(AOME_SET_CPUUSED, speed)]) }
    }
}
