//! Opens a device in its own rate, sample format and channel count, and shows it as mono.
//! What runs in a callback here neither locks nor allocates.

use std::time::{Duration, Instant};

use cpal::traits::{DeviceTrait, StreamTrait};
use cpal::{
    BufferSize, Device, ErrorKind, FromSample, Sample, SampleFormat, SizedSample, StreamConfig,
    SupportedBufferSize, SupportedStreamConfig,
};
use crossbeam_channel::{Receiver, Sender};

use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::sound::cleaner::Played;
use crate::edges::device::hardware::sound::host::{self, Direction, Listener, Player, clip};

/// How much sound one callback should carry. Less would cut delay and risk gaps on a busy machine.
const CALLBACK: Duration = Duration::from_millis(20);
const OPEN_TIMEOUT: Duration = Duration::from_secs(3);

/// Calls a function that is generic over the sample type.
macro_rules! with_sample_type {
    ($format:expr, $function:ident $arguments:tt) => {
        with_sample_type!($format, $function $arguments, I8 i8, I16 i16, I24 cpal::I24, I32 i32, I64 i64,
            U8 u8, U16 u16, U24 cpal::U24, U32 u32, U64 u64, F32 f32, F64 f64)
    };
    ($format:expr, $function:ident $arguments:tt, $($name:ident $sample:ty),*) => {
        match $format {
            $(SampleFormat::$name => $function::<$sample> $arguments,)*
            other => Err(Fault::Failed(format!("its samples are {other}"))),
        }
    };
}

/// A device and the way to open it.
pub(in crate::edges::device::hardware::sound) struct Port {
    device: Device,
    format: SampleFormat,
    config: StreamConfig,
    /// Told whenever the device skips.
    played: Played,
}

impl Port {
    pub fn record<L: Listener, T>(
        id: &str,
        played: &Played,
        make: impl Fn(u32) -> Result<(L, T), Fault>,
    ) -> Result<(Box<dyn host::Stream>, T), Fault> {
        Self::open(Direction::Input, id, played, |port| {
            let (listener, kept) = make(port.config.sample_rate)?;
            Ok((
                Stream::start(|errors| with_sample_type!(port.format, record(port, listener, errors)))?,
                kept,
            ))
        })
    }

    pub fn play<P: Player, T>(
        id: &str,
        played: &Played,
        make: impl Fn(u32) -> Result<(P, T), Fault>,
    ) -> Result<(Box<dyn host::Stream>, T), Fault> {
        Self::open(Direction::Output, id, played, |port| {
            let (player, kept) = make(port.config.sample_rate)?;
            Ok((Stream::start(|errors| with_sample_type!(port.format, play(port, player, errors)))?, kept))
        })
    }

    /// Calls `start` with a short buffer and, if the device refuses that, with the device's own.
    fn open<T>(
        direction: Direction,
        id: &str,
        played: &Played,
        start: impl Fn(&Self) -> Result<(Stream, T), Fault>,
    ) -> Result<(Box<dyn host::Stream>, T), Fault> {
        let device = super::find(direction, id)?;
        let native = direction.config(&device)?;
        let config = StreamConfig { buffer_size: short_buffer(&native), ..native.config() };
        let mut port = Self { device, format: native.sample_format(), config, played: played.clone() };
        let (stream, kept) = match start(&port) {
            Err(Fault::Failed(_)) => {
                port.config.buffer_size = BufferSize::Default;
                start(&port)?
            }
            outcome => outcome?,
        };
        Ok((Box::new(stream), kept))
    }
}

fn short_buffer(native: &SupportedStreamConfig) -> BufferSize {
    let frames = (CALLBACK * native.sample_rate()).as_secs() as u32;
    BufferSize::Fixed(match *native.buffer_size() {
        SupportedBufferSize::Range { min, max } => frames.max(min).min(max),
        SupportedBufferSize::Unknown => frames,
    })
}

struct Stream {
    _running: cpal::Stream,
    errors: Receiver<cpal::Error>,
}

impl Stream {
    fn start(build: impl FnOnce(Sender<cpal::Error>) -> Result<cpal::Stream, Fault>) -> Result<Self, Fault> {
        let (sender, errors) = crossbeam_channel::bounded(1);
        let stream = build(sender)?;
        stream.play()?;
        Ok(Self { _running: stream, errors })
    }
}

impl host::Stream for Stream {
    fn check(&mut self) -> Result<(), Fault> {
        self.errors.try_recv().map_or(Ok(()), |error| Err(error.into()))
    }
}

fn sort_errors(fatal: Sender<cpal::Error>, played: Played) -> impl FnMut(cpal::Error) + Send {
    move |error| match error.kind() {
        ErrorKind::Xrun | ErrorKind::DeviceChanged => played.note_jump(),
        ErrorKind::RealtimeDenied => {}
        _ => drop(fatal.try_send(error)),
    }
}

fn record<T>(
    port: &Port,
    mut listener: impl Listener,
    errors: Sender<cpal::Error>,
) -> Result<cpal::Stream, Fault>
where
    T: SizedSample,
    f32: FromSample<T>,
{
    let channels = usize::from(port.config.channels.max(1));
    let callback = move |frames: &[T], _: &_| listener.hear(mix_down(frames, channels));
    Ok(port.device.build_input_stream(
        port.config,
        callback,
        sort_errors(errors, port.played.clone()),
        Some(OPEN_TIMEOUT),
    )?)
}

fn play<T>(port: &Port, mut player: impl Player, errors: Sender<cpal::Error>) -> Result<cpal::Stream, Fault>
where
    T: SizedSample + FromSample<f32>,
{
    let channels = usize::from(port.config.channels.max(1));
    let (rate, played) = (port.config.sample_rate.max(1), port.played.clone());
    let (mut shortest, mut runs_dry_at) = (Duration::MAX, None);
    let callback = move |frames: &mut [T], info: &cpal::OutputCallbackInfo| {
        // Not every host reports running dry. A device holds two callbacks' worth.
        let (now, span) = (Instant::now(), Duration::from_secs((frames.len() / channels) as u64) / rate);
        shortest = shortest.min(span);
        let holds = 2 * shortest.max(CALLBACK);
        if runs_dry_at.replace(now + holds).is_some_and(|dry| now > dry) {
            played.note_jump();
        }
        let delay = info.timestamp().playback.saturating_duration_since(info.timestamp().callback);
        spread(player.play(frames.len() / channels, delay), frames, channels);
    };
    Ok(port.device.build_output_stream(
        port.config,
        callback,
        sort_errors(errors, port.played.clone()),
        Some(OPEN_TIMEOUT),
    )?)
}

fn mix_down<T: Sample>(frames: &[T], channels: usize) -> impl Iterator<Item = f32>
where
    f32: FromSample<T>,
{
    frames.chunks_exact(channels).map(move |frame| {
        clip(frame.iter().map(|sample| f32::from_sample(*sample)).sum::<f32>() / channels as f32)
    })
}

/// Voices go to the front pair, not to a subwoofer or to the back of the room.
fn spread<T: Sample + FromSample<f32>>(
    samples: impl Iterator<Item = f32>,
    frames: &mut [T],
    channels: usize,
) {
    /// 1.0 itself is past the largest 24-bit sample.
    const PEAK: f32 = 0.9999;
    frames.fill(T::EQUILIBRIUM);
    for (frame, sample) in frames.chunks_exact_mut(channels).zip(samples) {
        frame[..channels.min(2)].fill(T::from_sample(sample.clamp(-PEAK, PEAK)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_sample_format_and_channel_count_becomes_mono() {
        assert!(mix_down(&[16384i16, 0, -32768, -32768], 2).eq([0.25, -1.0]));
        assert!(mix_down(&[128u8, 192], 1).eq([0.0, 0.5]));
        assert!(mix_down(&[f32::NAN, 0.0, 0.0, 9.0, 9.0, 9.0], 3).eq([0.0, 1.0]));
    }

    #[test]
    fn mono_goes_to_the_front_pair_without_wrapping() {
        let mut frames = [7u8; 8];
        spread([0.5, 3.0].into_iter(), &mut frames, 4);
        assert_eq!(frames, [192, 192, 128, 128, 255, 255, 128, 128]);
    }
}
