//! `--stats`: one line of JSON a second.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde::Serialize;
use tactus_engine::{Connection, ParticipantId, Remote, Route, View, Watching};

pub struct StatsFile {
    file: File,
    /// Each participant's last camera and screen figures, whose counts outlive their streams.
    last: BTreeMap<ParticipantId, [Option<VideoStats>; 2]>,
    /// The number of the last chat message that was written.
    last_chat: u64,
}

impl StatsFile {
    /// Leaves what the file holds until [`Self::clear`], so that a call that cannot start loses nothing.
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::options().create(true).append(true).open(path).map_err(|error| {
            anyhow!("cannot write statistics to {}: {error}; give --stats another file", path.display())
        })?;
        Ok(Self { file, last: BTreeMap::new(), last_chat: 0 })
    }

    pub fn clear(&mut self) {
        // Pipes and terminals have no length.
        _ = self.file.set_len(0);
    }

    pub fn write(&mut self, elapsed: Duration, view: &View) -> io::Result<()> {
        self.last.retain(|id, _| view.remotes.iter().any(|remote| remote.id == *id));
        let last_chat = std::mem::replace(&mut self.last_chat, view.chat.last().map_or(0, |it| it.number));
        let chat = view.chat.iter().filter(|it| it.number > last_chat);
        let line = Line {
            t: (elapsed.as_secs_f64() * 10.0).round() / 10.0,
            connected: view.connection == Connection::Connected,
            encrypted: view.encrypted,
            route: view.network.route.as_ref().map(RouteStats::of),
            weak: view.network.weak,
            stable: view.network.stable,
            rtt_ms: view.network.rtt.as_millis(),
            estimate_bps: view.network.estimate.as_bps(),
            sent_bps: view.network.sent.as_bps(),
            received_bps: view.network.received.as_bps(),
            loss_out: view.network.loss_out,
            loss_in: view.network.loss_in,
            audio_profile_bps: view.me.audio_profile.as_bps(),
            keyframes_sent: view.me.keyframes_sent,
            sent_height: view
                .me
                .camera
                .as_ref()
                .filter(|camera| camera.layer.is_some())
                .map_or(0, |c| c.height),
            room: &view.room,
            has_meetings: view.has_meetings,
            locked: view.locked,
            moderator: view.me.moderator,
            muted: view.me.muted,
            silenced: view.me.silenced,
            hand_raised: view.me.hand_raised,
            chat: chat.map(|it| ChatStats { name: &it.name, text: &it.text }).collect(),
            remotes: view.remotes.iter().map(|remote| self.remote(remote)).collect(),
        };
        let mut bytes = serde_json::to_vec(&line)?;
        bytes.push(b'\n');
        // One write, so that neither a reader nor a kill meets half a line.
        self.file.write_all(&bytes)
    }

    fn remote<'a>(&mut self, remote: &'a Remote) -> RemoteStats<'a> {
        let last = self.last.entry(remote.id).or_default();
        for (last, now) in last.iter_mut().zip([&remote.camera, &remote.screen]) {
            *last = now.as_ref().map(VideoStats::of).or(last.map(VideoStats::ended));
        }
        let [camera, screen] = *last;
        RemoteStats {
            name: &remote.name,
            video: camera.or(screen).unwrap_or_default(),
            audio_concealed_ms: remote.audio_concealed.as_millis(),
            audio_buffer_ms: remote.audio_buffer.as_millis(),
            id: remote.id,
            speaking: remote.speaking,
            muted: remote.muted,
            silenced: remote.silenced,
            hand_raised: remote.hand_raised,
            moderator: remote.moderator,
            weak: remote.weak,
            wrong_secret: remote.wrong_secret,
            screen,
        }
    }
}

#[derive(Serialize)]
struct Line<'a> {
    t: f64,
    connected: bool,
    encrypted: bool,
    route: Option<RouteStats>,
    weak: bool,
    stable: bool,
    rtt_ms: u128,
    estimate_bps: u64,
    sent_bps: u64,
    received_bps: u64,
    loss_out: f32,
    loss_in: f32,
    audio_profile_bps: u64,
    keyframes_sent: u64,
    sent_height: u32,
    room: &'a str,
    has_meetings: bool,
    locked: bool,
    moderator: bool,
    muted: bool,
    silenced: bool,
    hand_raised: bool,
    /// What has been said since the last line.
    chat: Vec<ChatStats<'a>>,
    remotes: Vec<RemoteStats<'a>>,
}

#[derive(Serialize)]
struct ChatStats<'a> {
    name: &'a str,
    text: &'a str,
}

#[derive(Serialize)]
struct RouteStats {
    transport: &'static str,
    address: String,
    proxy: Option<String>,
}

impl RouteStats {
    fn of(route: &Route) -> Self {
        let transport = if route.is_tunnelled { "tcp" } else { "udp" };
        Self { transport, address: route.address.clone(), proxy: route.proxy.clone() }
    }
}

#[derive(Serialize)]
struct RemoteStats<'a> {
    name: &'a str,
    /// The camera's, or the screen's for someone who has sent only that.
    #[serde(flatten)]
    video: VideoStats,
    audio_concealed_ms: u128,
    audio_buffer_ms: u128,
    id: ParticipantId,
    speaking: bool,
    muted: bool,
    silenced: bool,
    hand_raised: bool,
    moderator: bool,
    weak: bool,
    wrong_secret: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    screen: Option<VideoStats>,
}

#[derive(Clone, Copy, Default, Serialize)]
struct VideoStats {
    height: u32,
    pictures: u32,
    latency_ms_p50: Option<u128>,
    freezes: u64,
    frozen_ms: u128,
    decode_errors: u64,
    paused: bool,
}

impl VideoStats {
    fn of(video: &Watching) -> Self {
        Self {
            height: video
                .picture
                .as_ref()
                .filter(|_| !video.paused || video.pictures > 0)
                .map_or(0, |picture| picture.height),
            pictures: video.pictures,
            latency_ms_p50: video.latency.map(|latency| latency.as_millis()),
            freezes: video.freezes,
            frozen_ms: video.frozen.as_millis(),
            decode_errors: video.decode_errors,
            paused: video.paused,
        }
    }

    fn ended(self) -> Self {
        Self { height: 0, pictures: 0, latency_ms_p50: None, paused: false, ..self }
    }
}
