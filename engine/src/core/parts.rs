//! The parts that roles are made of, and what each adds to the world. Their systems are in `schedule.rs`.

use bevy_app::App;
use tactus_components::{
    Alarms, Allocated, Allocation, Arrivals, AudioProfile, Awake, Bans, Capacity, Class, Clock, ClusterLog,
    Corrections, Counters, Deliveries, DesiredRate, Estimate, FecEncoder, Gaps, Judged, Limits, Link,
    LossPattern, Pacer, PacerBudget, PlayoutLimits, Precedents, Predecessors, ProbeRequest, ProbeStatus,
    Probing, Protection, ReceiveLimit, Room, RoomNegotiation, SentLog, Serves, Shed, StreamRemb, Target,
    Traffic, Window, WindowSource, Workload,
};
use tactus_systems::meeting::rulings;
use tactus_systems::roster::announce;
use tactus_systems::{allocate, classify, estimate, police, probe, repair};

use crate::edges::client::{audio, chat, encryption, observe, publish, video_in, video_out};
use crate::edges::net::{Arriving, Gathered};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    /// QUIC connections: packets in, datagrams routed, packets out.
    Links,
    /// Who is in each room, and what they publish.
    Rooms,
    /// Feedback (TWCC and REMB), estimation (BWE), probing and pacing.
    Bandwidth,
    /// A stream's way through a node: assembly, allocation, repair and forwarding.
    Sfu,
    /// Coordinated audio quality. A node judges the rooms that are `Judged`, and follows in the others.
    Quality,
    /// Holds the streams that come from clients to what they declared.
    Policing,
    /// Admits those who join.
    Door,
    /// Joins another node, and gets back in.
    Dialer,
    /// Lowers every link's share when the processor runs out.
    Shedding,
    /// Browsers, WHIP and WHEP, over WebRTC. A relay with no web port leaves it out.
    #[cfg(feature = "browsers")]
    Browsers,
    /// Finds other relays, and opens trunks to them.
    #[cfg(feature = "cluster")]
    Cluster,
    /// Shares a port and its limits with the relay's other threads. A relay of one thread leaves it out.
    Threads,
    /// Offers a client's own streams, and cuts their frames into packets.
    Publishing,
    /// Cameras, screens, encoders, decoders and the video jitter buffer.
    Video,
    /// The microphone, Opus, the audio jitter buffer and the loudspeaker.
    Sound,
    /// End-to-end encryption of frames.
    Encryption,
    /// A client's chat, and what it does on being silenced.
    Meeting,
    /// Counts what was seen and heard.
    Statistics,
    /// Writes it to files, where that is asked for.
    Recording,
    /// Notes what happens on a link, where that is asked for.
    Captures,
}

impl Part {
    /// Adds the part's resources, required components and observers.
    pub(super) fn prepare(self, app: &mut App) {
        match self {
            Self::Links => links(app),
            Self::Rooms => rooms(app),
            Self::Bandwidth => bandwidth(app),
            Self::Sfu => sfu(app),
            Self::Quality => quality(app),
            Self::Policing => policing(app),
            #[cfg(feature = "cluster")]
            Self::Cluster => crate::edges::cluster::prepare(app),
            #[cfg(feature = "browsers")]
            Self::Browsers => crate::edges::webrtc::prepare(app),
            Self::Threads => crate::edges::threads::prepare(app),
            Self::Video => {
                video_out::prepare(app);
                video_in::prepare(app);
            }
            Self::Sound => audio::prepare(app),
            Self::Encryption => encryption::prepare(app),
            Self::Statistics => _ = app.init_resource::<observe::PlayoutStats>(),
            Self::Meeting => _ = app.init_resource::<chat::Conversation>(),
            Self::Door => _ = app.init_resource::<Precedents>().add_observer(rulings::remember_rulings),
            Self::Publishing => _ = app.init_resource::<publish::SharesEnded>(),
            Self::Shedding => shedding(app),
            Self::Dialer | Self::Recording | Self::Captures => {}
        }
    }
}

fn links(app: &mut App) {
    app.init_resource::<Clock>()
        .init_resource::<Awake>()
        .init_resource::<Alarms>()
        .init_resource::<Arriving>()
        .init_resource::<Counters>()
        .init_resource::<Corrections>()
        .init_resource::<Limits>()
        .init_resource::<AudioProfile>()
        .register_required_components::<Link, Estimate>()
        .register_required_components::<Link, Window>()
        .register_required_components::<Link, Deliveries>()
        .register_required_components::<Link, DesiredRate>()
        .register_required_components::<Link, ReceiveLimit>()
        .register_required_components::<Link, Traffic>()
        .register_required_components::<Link, Pacer>()
        .register_required_components::<Link, Probing>();
}

fn rooms(app: &mut App) {
    app.add_observer(announce::greet_link)
        .add_observer(announce::announce_arrival)
        .add_observer(announce::announce_departure)
        .add_observer(announce::announce_stream)
        .add_observer(announce::withdraw_stream);
}

fn bandwidth(app: &mut App) {
    app.register_required_components::<Link, Arrivals>()
        .register_required_components::<Link, SentLog>()
        .register_required_components::<Link, PlayoutLimits>()
        .register_required_components::<Target, StreamRemb>()
        .register_required_components::<Link, WindowSource>()
        .register_required_components::<Link, estimate::gcc::Gcc>()
        .register_required_components::<Link, estimate::cwnd_remb::BestDelivery>()
        .register_required_components::<Serves, ProbeRequest>()
        .register_required_components::<Link, ProbeStatus>()
        .register_required_components::<Link, ClusterLog>()
        .register_required_components::<Link, probe::clusters::Clusters>()
        .register_required_components::<Link, probe::padding::Padding>()
        .register_required_components::<Link, PacerBudget>();
}

fn sfu(app: &mut App) {
    app.init_resource::<Capacity>()
        .init_resource::<Workload>()
        .register_required_components::<Link, Allocated>()
        .register_required_components::<Link, Allocation>()
        .register_required_components::<Link, Protection>()
        .register_required_components::<Link, FecEncoder>()
        .register_required_components::<Link, LossPattern>()
        .register_required_components::<Target, allocate::measured::Pauses>()
        .register_required_components::<Gaps, repair::rtt_gate::Spent>();
}

fn shedding(app: &mut App) {
    app.register_required_components::<Room, Shed>().register_required_components::<Room, Gathered>();
}

fn quality(app: &mut App) {
    app.init_resource::<Corrections>()
        .register_required_components::<Class, classify::headroom::Climbs>()
        .register_required_components::<Class, classify::table::Streaks>()
        .register_required_components::<Judged, RoomNegotiation>();
}

fn policing(app: &mut App) {
    app.init_resource::<Corrections>()
        .register_required_components::<Link, Predecessors>()
        .register_required_components::<Room, Bans>()
        .add_observer(police::remember_conduct);
}
