//! Records and plays through a sound server, which converts to and from mono at the engine's rate.

use std::ffi::{CStr, CString};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{
    ChannelMap, PlaybackStreamParams, Prop, Props, RecordStreamParams, SampleFormat, SampleSpec,
};
use pulseaudio::{AsPlaybackSource, PlaybackStream, RecordStream};

use super::{Server, answer};
use crate::edges::device::SAMPLE_RATE;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::sound::cleaner::Played;
use crate::edges::device::hardware::sound::host::{Listener, Player, Stream, clip};

const MONO: SampleSpec =
    SampleSpec { format: SampleFormat::Float32Le, channels: 1, sample_rate: SAMPLE_RATE };
const BYTES_PER_MS: u32 = 4 * SAMPLE_RATE / 1000;
/// How much a microphone is asked to deliver at once. One that can't may deliver more.
const FRAGMENT_MS: u32 = 20;
/// The server drops what a microphone delivers beyond this, and Tactus has not yet read.
const BACKLOG_MS: u32 = 500;
/// From the speaker's callback to its sound. The server splits it between its own buffer and the
/// device's, and raises it for a device that needs more.
const PLAYBACK_MS: u32 = 50;
const REQUEST_MS: u32 = 10;
/// How often the server is asked whether a microphone is still there, and muted.
const ASK_EVERY: Duration = Duration::from_millis(250);

impl Server {
    pub fn record<L: Listener, T>(
        self,
        id: &str,
        make: impl Fn(u32) -> Result<(L, T), Fault>,
    ) -> Result<(Box<dyn Stream>, T), Fault> {
        let (mut listener, kept) = make(SAMPLE_RATE)?;
        let source = CString::new(id).map_err(|_| Fault::Missing)?;
        let params = RecordStreamParams {
            sample_spec: MONO,
            channel_map: ChannelMap::mono(),
            source_name: Some(source.clone()),
            buffer_attr: BufferAttr {
                max_length: BACKLOG_MS * BYTES_PER_MS,
                fragment_size: FRAGMENT_MS * BYTES_PER_MS,
                ..Default::default()
            },
            flags: StreamFlags { adjust_latency: true, ..Default::default() },
            props: titled(c"Your voice"),
            ..Default::default()
        };
        let callback = move |bytes: &[u8]| {
            listener.hear(bytes.as_chunks().0.iter().map(|sample| clip(f32::from_le_bytes(*sample))));
        };
        let stream = answer(self.0.create_record_stream(params, callback))?;
        Ok((Box::new(Recording { server: self, stream, source, asked_at: None, is_muted: false }), kept))
    }

    pub fn play<P: Player, T>(
        self,
        id: &str,
        played: &Played,
        make: impl Fn(u32) -> Result<(P, T), Fault>,
    ) -> Result<(Box<dyn Stream>, T), Fault> {
        /// Streams of one connection that share a number are tied to each other's sink.
        static SYNC_ID: AtomicU32 = AtomicU32::new(0);
        let (mut player, kept) = make(SAMPLE_RATE)?;
        let params = PlaybackStreamParams {
            sample_spec: MONO,
            channel_map: ChannelMap::mono(),
            sink_name: Some(CString::new(id).map_err(|_| Fault::Missing)?),
            buffer_attr: BufferAttr {
                target_length: PLAYBACK_MS * BYTES_PER_MS,
                minimum_request_length: REQUEST_MS * BYTES_PER_MS,
                ..Default::default()
            },
            sync_id: SYNC_ID.fetch_add(1, Relaxed),
            flags: StreamFlags { adjust_latency: true, ..Default::default() },
            props: titled(c"The call"),
            ..Default::default()
        };
        let delay_micros = Arc::new(AtomicU64::new(u64::from(PLAYBACK_MS) * 1000));
        let delay = delay_micros.clone();
        let callback = move |bytes: &mut [u8]| {
            let slots = bytes.as_chunks_mut().0;
            let samples = player.play(slots.len(), Duration::from_micros(delay.load(Relaxed)));
            slots.iter_mut().zip(samples).for_each(|(slot, sample)| *slot = clip(sample).to_le_bytes());
            bytes.len()
        };
        let stream = answer(self.0.create_playback_stream(params, callback.as_playback_source()))?;
        Ok((Box::new(Playback { stream, played: played.clone(), delay_micros, playing_for: 0 }), kept))
    }
}

/// What a desktop's mixer shows.
fn titled(title: &CStr) -> Props {
    let mut props = Props::new();
    props.set(Prop::MediaName, title);
    props
}

struct Recording {
    server: Server,
    stream: RecordStream,
    source: CString,
    asked_at: Option<Instant>,
    is_muted: bool,
}

impl Stream for Recording {
    fn check(&mut self) -> Result<(), Fault> {
        if self.asked_at.is_none_or(|at| at.elapsed() > ASK_EVERY) {
            self.asked_at = Some(Instant::now());
            answer(self.stream.timing_info())?;
            self.is_muted = answer(self.server.0.source_info_by_name(self.source.clone()))?.muted;
        }
        Ok(())
    }

    fn is_muted(&self) -> bool {
        self.is_muted
    }
}

struct Playback {
    stream: PlaybackStream,
    played: Played,
    delay_micros: Arc<AtomicU64>,
    /// Bytes since the stream last ran dry.
    playing_for: u64,
}

impl Stream for Playback {
    fn check(&mut self) -> Result<(), Fault> {
        let timing = answer(self.stream.timing_info())?;
        let queued = timing.write_offset.saturating_sub(timing.read_offset).clamp(0, u32::MAX.into()) as u64;
        self.delay_micros
            .store(timing.sink_usec.saturating_add(queued * 1000 / u64::from(BYTES_PER_MS)), Relaxed);
        if mem::replace(&mut self.playing_for, timing.playing_for) > timing.playing_for {
            self.played.note_jump();
        }
        Ok(())
    }
}
