//! What a variant is written with: Bevy, and the components that each job reads and writes.
//!
//! | Job | On each | Reads | Writes |
//! |---|---|---|---|
//! | `encode` | picture | [`EncodeRequest`], in a [`VideoEncoder`] | [`CodedPicture`] |
//! | `layers` | own video stream | [`Ladder`], [`Watchers`], [`EncoderStatus`] | [`LayerPlan`] |
//! | `estimate` | link | [`Deliveries`], [`Path`], [`Traffic`], [`ProbeStatus`] | [`Estimate`], and [`Window`] if it cares to |
//! | `probe` | link | [`Estimate`], [`DesiredRate`], [`ProbeStatus`], [`Deliveries`], [`Traffic`] | [`ProbeRequest`] |
//! | `allocate` | link | [`Allocation`] | Each [`Claim::share`] |
//! | `repair` | received video stream | [`Gaps`] | Each [`Missing::nack`] |
//! | `protect` | link | [`LossPattern`], [`Path`], [`Estimate`], [`Traffic`] | [`Protection`] |
//! | `classify` | link | [`Conditions`], [`ReportedUplink`], [`Estimate`], [`Path`] | [`Class`], [`Lean`] |
//! | `direct` | room and sender | [`RoomClasses`], [`AudioSender`] | [`AudioGrant`], [`RoomGrant`] |
//! | `police` | received stream | [`Offences`], [`Verdict`] | [`Sanctions`] |

pub use bevy_app::App;
pub use bevy_ecs;
pub use bytes::Bytes;
/// The name under which [`DesiredRate`] was first released.
pub use tactus_components::DesiredRate as Appetite;
pub use tactus_components::{
    Allocation, AudioGrant, AudioSender, Bitrate, Claim, Class, Clock, CodecError, CodedPicture, Conditions,
    DeclareAll, Deliveries, Delivery, DesiredRate, Direction, Effort, EncodeRequest, EncoderStatus, Estimate,
    Flow, Gaps, Ladder, LayerCost, LayerId, LayerPlan, LayerSpec, LayerSpecs, Lean, Link, LossPattern,
    MAX_SPATIAL, Measurement, MediaKind, Missing, Offences, OneWay, PACKET_OVERHEAD, PACKET_ROOM, Path,
    ProbeCluster, ProbeRequest, ProbeResult, ProbeStatus, Profile, Profiles, Protection, RateMeter, Rating,
    ReportedUplink, RoomClasses, RoomGrant, Sanctions, Subscription, TICK, Time, Timestamp, Traffic, Verdict,
    VideoEncoder, Viewer, Viewers, Watchers, Window, frame_rate, frame_rate_at, payload_rate, t0_share,
    temporal_period, wire_rate,
};

pub use crate::edges::codec::set::EncoderSetup;
