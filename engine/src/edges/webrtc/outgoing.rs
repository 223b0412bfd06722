//! The RTP streams that go to a caller.
//!
//! str0m looks at each of its streams for every packet, and most of the page's sections never carry any. So it
//! hears of a stream only with its first packet.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use str0m::Rtc;
use str0m::format::Codec;
use str0m::media::{Mid, Pt};
use str0m::rtp::{ExtensionValues, RtpWrite, Ssrc, StreamTx};

/// Packets of video that can be sent again, for how long, and their most against those that are new.
const RESEND_PACKETS: usize = 2048;
const RESEND_AGE: Duration = Duration::from_millis(1500);
const RESEND_SHARE: f32 = 0.5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    /// With its level in dBFS.
    Sound(i8),
    Video {
        ends_picture: bool,
    },
    Padding,
}

pub(super) struct OutgoingRtp {
    pub mid: Mid,
    pub time: u32,
    pub captured: Instant,
    pub content: Content,
    pub payload: Arc<[u8]>,
}

struct Source {
    ssrc: Ssrc,
    rtx: Option<Ssrc>,
    payload_type: Pt,
    /// Also the next sequence number, which SRTP must never see twice.
    sent: u64,
}

#[derive(Default)]
pub(super) struct Outgoing(BTreeMap<Mid, Source>);

impl Outgoing {
    /// Takes over the stream that the answer gave this section.
    pub fn adopt(&mut self, rtc: &mut Rtc, mid: Mid) -> Option<()> {
        let is_media = |codec| matches!(codec, Codec::Opus | Codec::Av1);
        let payload_type = rtc.writer(mid)?.payload_params().find(|it| is_media(it.spec().codec))?.pt();
        let mut api = rtc.direct_api();
        let (ssrc, rtx) = api.stream_tx_by_mid(mid, None).map(|it| (it.ssrc(), it.rtx()))?;
        api.remove_stream_tx(ssrc);
        self.0.insert(mid, Source { ssrc, rtx, payload_type, sent: 0 });
        Some(())
    }

    pub fn write(&mut self, rtc: &mut Rtc, packet: OutgoingRtp) -> Option<()> {
        let OutgoingRtp { mid, time, captured, content, payload } = packet;
        let (source, mut api) = (self.0.get_mut(&mid)?, rtc.direct_api());
        if source.sent == 0 {
            let stream = api.declare_stream_tx(source.ssrc, source.rtx, mid, None);
            // The engine has spaced the packets, and another pacer in series would fight it.
            stream.set_unpaced(true);
            empty_cache(stream);
        }
        let write = RtpWrite::new(source.payload_type, source.sent.into(), time, captured, payload);
        source.sent += 1;
        api.stream_tx(&source.ssrc)?.write_rtp(match content {
            Content::Sound(level) => write.ext_vals(ExtensionValues {
                audio_level: Some(level),
                voice_activity: Some(true),
                ..Default::default()
            }),
            Content::Video { ends_picture } => write.marker(ends_picture).nackable(true),
            Content::Padding => write,
        });
        Some(())
    }

    /// Nothing that this section has sent will be resent.
    pub fn forget(&self, rtc: &mut Rtc, mid: Mid) -> Option<()> {
        rtc.direct_api().stream_tx(&self.0.get(&mid)?.ssrc).map(empty_cache)
    }
}

fn empty_cache(stream: &mut StreamTx) {
    stream.set_rtx_cache(RESEND_PACKETS, RESEND_AGE, Some(RESEND_SHARE));
}
