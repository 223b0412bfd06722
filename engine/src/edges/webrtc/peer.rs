//! One caller's str0m session.

use std::hash::{BuildHasher, RandomState};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use str0m::change::SdpOffer;
use str0m::config::DtlsCert;
use str0m::media::Mid;
use str0m::net::{Protocol, Receive, TcpType};
use str0m::rtp::rtcp::{Rtcp, Twcc};
use str0m::rtp::{Extension, RawPacket};
use str0m::{Candidate, Event, IceCreds, Input, Output, Rtc, RtcError};

use super::bandwidth::Bandwidth;
use super::batch::Batch;
use super::outgoing::{Content, Outgoing, OutgoingRtp};
use super::packetizer::PADDING;
use super::ways::{Ways, is_stun, plain_address};
use super::{Candidates, OfferError, sdp};
use crate::edges::net::tunnel::is_tunnel;
use crate::edges::net::{Packet, Transport};

/// str0m asks to be woken for each packet. Timers that are this near are run at once.
const SLACK: Duration = Duration::from_millis(1);
const MAX_STEPS: usize = 4096;

/// A few bytes can report on hundreds of packets, so no more reports than this are read from one datagram.
const MAX_REPORTS: usize = 4;

/// What IPv4, UDP and SRTP add to an RTP packet.
const RTP_OVERHEAD: usize = 28 + 16;

/// An RTP packet that has left.
pub(super) struct SentRtp {
    /// For TWCC.
    pub number: Option<u16>,
    /// On the wire.
    pub size: usize,
    pub is_resend: bool,
}

pub(super) struct Peer {
    rtc: Rtc,
    candidates: Candidates,
    pub ways: Ways,
    /// A secret key, and how often it has been used.
    seeds: (RandomState, u64),
    /// str0m's clock, which may be up to [`SLACK`] ahead.
    now: Instant,
    pub due: Instant,
    outgoing: Outgoing,
    pub events: Vec<Event>,
    /// These two are filled only while the engine estimates.
    pub sent: Vec<SentRtp>,
    pub reports: Vec<Twcc>,
    /// Why it can't go on, if it can't.
    pub fault: Option<String>,
}

impl Peer {
    pub fn new_certificate() -> Option<DtlsCert> {
        str0m::crypto::from_feature_flags().dtls_provider.generate_certificate()
    }

    /// Accepts `offer`, and gives the answer too.
    pub fn accept(
        offer: &str,
        candidates: Candidates,
        (credentials, certificate): (IceCreds, DtlsCert),
        bandwidth: &Bandwidth,
        now: Instant,
    ) -> Result<(Self, String), OfferError> {
        let first_estimate = match bandwidth {
            Bandwidth::Str0m { estimate, .. } => Some(estimate.as_bps().into()),
            _ => None,
        };
        let accept = || -> Result<_, Box<dyn std::error::Error>> {
            let config = Rtc::builder()
                .set_crypto_provider(Arc::new(str0m::crypto::from_feature_flags()))
                .set_local_ice_credentials(credentials)
                .set_dtls_cert(certificate)
                .clear_codecs()
                .enable_opus(true, false)
                .enable_av1(true)
                .enable_raw_packets(matches!(bandwidth, Bandwidth::Engine(_)))
                .enable_bwe(first_estimate)
                .set_bwe_smoothing(false)
                .set_stats_interval(Some(Duration::from_millis(500)))
                // Listeners have jitter buffers of their own.
                .set_reordering_size_audio(0);
            // Nothing further on would turn a picture, so a browser must do that before it codes. And str0m
            // would keep a stream for each rid that a caller cared to name.
            let config = config
                .clear_extension_map()
                .set_extension(1, Extension::AudioLevel)
                .set_extension(2, Extension::AbsoluteSendTime)
                .set_extension(3, Extension::TransportSequenceNumber)
                .set_extension(4, Extension::RtpMid);
            let mut rtc = config.build(now);
            for &address in &candidates.udp {
                rtc.add_local_candidate(Candidate::host(address, Protocol::Udp)?);
            }
            for &address in &candidates.tcp {
                rtc.add_local_candidate(
                    Candidate::builder().tcp().host(address).tcptype(TcpType::Passive).build()?,
                );
            }
            let answer =
                rtc.sdp_api().accept_offer(SdpOffer::from_sdp_string(&sdp::without_candidates(offer))?)?;
            Ok((rtc, answer.to_sdp_string()))
        };
        let accepted =
            catch_unwind(AssertUnwindSafe(accept)).unwrap_or_else(|_| Err("it contradicts itself".into()));
        let (rtc, answer) = accepted.map_err(|error| {
            OfferError::Malformed(
                error.to_string().lines().next().unwrap_or_default().chars().take(200).collect(),
            )
        })?;
        Ok((
            Self {
                rtc,
                candidates,
                ways: Ways::default(),
                seeds: (RandomState::new(), 0),
                now,
                due: now,
                outgoing: Outgoing::default(),
                events: Vec::new(),
                sent: Vec::new(),
                reports: Vec::new(),
                fault: None,
            },
            answer,
        ))
    }

    pub fn with<T>(&mut self, act: impl FnOnce(&mut Rtc) -> Result<T, RtcError>) -> Option<T> {
        self.reseed();
        self.guard(|this| act(&mut this.rtc))
    }

    /// The ids of ICE checks come from this thread's `fastrand`, and a caller must not foresee them.
    fn reseed(&mut self) {
        self.seeds.1 += 1;
        fastrand::seed(self.seeds.0.hash_one(self.seeds.1));
    }

    /// str0m panics on a broken invariant, and that must end only this link.
    fn guard<T>(&mut self, act: impl FnOnce(&mut Self) -> Result<T, RtcError>) -> Option<T> {
        if self.fault.is_some() {
            return None;
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| act(self)));
        let outcome =
            outcome.map_err(|_| "WebRTC failed".to_owned()).and_then(|it| it.map_err(|it| it.to_string()));
        outcome.map_err(|fault| self.fault = Some(fault)).ok()
    }

    pub fn is_connected(&self) -> bool {
        self.fault.is_none() && self.rtc.is_connected()
    }

    /// Readies a section on which the caller receives.
    pub fn prepare_slot(&mut self, mid: Mid) {
        self.guard(|this| Ok(this.outgoing.adopt(&mut this.rtc, mid)));
    }

    pub fn forget_sent(&mut self, mid: Mid) {
        self.guard(|this| Ok(this.outgoing.forget(&mut this.rtc, mid)));
    }

    /// Takes a packet, and says whether it was this caller's.
    pub fn receive(&mut self, packet: &Packet, at: Instant) -> bool {
        if is_stun(&packet.data) && !self.ways.admits(packet) {
            return false;
        }
        let source = plain_address(packet.from);
        let (protocol, own) = if is_tunnel(packet.from) {
            (Protocol::Tcp, &self.candidates.tcp)
        } else {
            (Protocol::Udp, &self.candidates.udp)
        };
        // Behind NAT the address that the caller sent to is not known, so any of its family stands for it.
        let Some(&destination) = own.iter().find(|it| it.is_ipv4() == source.is_ipv4()) else { return false };
        let Ok(received) = Receive::new(protocol, source, destination, &packet.data) else { return false };
        self.now = self.now.max(at);
        let input = Input::Receive(at, received);
        let is_own = self
            .with(|rtc| if rtc.accepts(&input) { rtc.handle_input(input).map(|()| true) } else { Ok(false) });
        if is_own == Some(true) && is_stun(&packet.data) {
            self.ways.note(packet);
        }
        is_own == Some(true)
    }

    pub fn write(&mut self, packet: OutgoingRtp) {
        self.guard(|this| Ok(this.outgoing.write(&mut this.rtc, packet)));
    }

    /// Sends a packet with `length` bytes of no meaning.
    pub fn pad(&mut self, mid: Mid, length: usize) {
        let payload = std::iter::once(PADDING).chain(std::iter::repeat_n(0, length)).collect();
        self.write(OutgoingRtp { mid, time: 0, captured: self.now, content: Content::Padding, payload });
    }

    fn note(&mut self, packet: RawPacket) {
        match packet {
            RawPacket::RtpTx(header, bytes) => {
                let is_resend =
                    self.rtc.codec_config().iter().any(|it| it.resend() == Some(header.payload_type));
                self.sent.push(SentRtp {
                    number: header.ext_vals.transport_cc,
                    size: bytes.len() + RTP_OVERHEAD,
                    is_resend,
                });
            }
            RawPacket::RtcpRx(Rtcp::Twcc(report)) if self.reports.len() < MAX_REPORTS => {
                self.reports.push(report)
            }
            _ => {}
        }
    }

    /// Runs str0m until it has nothing more to do at `now`. Its packets leave, and its events are kept.
    pub fn drive(&mut self, now: Instant, transport: &Transport, batch: &mut Batch) {
        self.now = self.now.max(now);
        for _ in 0..MAX_STEPS {
            match self.guard(|this| this.rtc.poll_output()) {
                Some(Output::Transmit(transmit)) => {
                    if let Some(way) =
                        self.ways.route(transmit.proto, transmit.destination, &transmit.contents)
                    {
                        batch.push(way, &transmit.contents, transport);
                    }
                }
                Some(Output::Event(Event::RawPacket(packet))) => self.note(*packet),
                Some(Output::Event(event)) => self.events.push(event),
                Some(Output::Timeout(due)) if due <= now + SLACK => {
                    self.now = self.now.max(due);
                    let timeout = Input::Timeout(self.now);
                    self.with(|rtc| rtc.handle_input(timeout));
                }
                Some(Output::Timeout(due)) => {
                    self.due = due;
                    break;
                }
                None => break,
            }
        }
        batch.flush(transport);
    }
}
