//! Who sent what over a captured link, as far as its packets tell.

use tactus_components::{MediaKind, Time};

use super::quantile;
use crate::edges::capture::format::{Packet, PacketKind, Tick};
use crate::lab::capture::Track;
use crate::lab::scenario::MAX_TILE;

/// What went one way over a link.
#[derive(Default)]
pub(super) struct Media {
    /// The most at one time.
    pub cameras: usize,
    pub has_screen: bool,
    pub has_sound: bool,
    /// The height at which the cameras were mostly shown.
    pub tile: Option<f64>,
    /// When the first of it passed.
    pub since: Option<Time>,
    /// Seconds from the camera to the capturing node, for video that waited nowhere.
    pub video_age: Option<f64>,
}

impl Media {
    pub fn outbound(track: &Track) -> Self {
        let videos = |tick: &Tick| {
            let claims = tick.allocation.iter().flat_map(|it| &it.claims);
            claims.map(|claim| (claim.kind, Some(claim.height))).collect()
        };
        Self::of(track, track.ticks().flat_map(|tick| &tick.sent), videos)
    }

    pub fn inbound(track: &Track) -> Self {
        let videos = |tick: &Tick| {
            let videos = tick.videos.iter().map(|it| (it.kind, it.shown.map(|shown| shown.tile)));
            videos.filter(|(_, tile)| *tile != Some(0)).collect()
        };
        Self::of(track, track.ticks().flat_map(|tick| &tick.received), videos)
    }

    /// `videos` gives a tick's streams, each with its tile's height if that is known.
    fn of<'a>(
        track: &Track,
        packets: impl Iterator<Item = &'a Packet> + Clone,
        videos: impl Fn(&Tick) -> Vec<(MediaKind, Option<u32>)>,
    ) -> Self {
        let (mut media, mut tiles) = (Self::default(), Vec::new());
        for videos in track.ticks().map(videos) {
            let cameras = videos.iter().filter(|(kind, _)| *kind == MediaKind::Camera);
            media.cameras = media.cameras.max(cameras.clone().count());
            media.has_screen |= videos.iter().any(|(kind, _)| *kind == MediaKind::Screen);
            tiles.extend(cameras.filter_map(|(_, tile)| tile.map(f64::from)));
        }
        let of_kind = |kind| packets.clone().filter(move |it| it.kind == kind);
        let ages = of_kind(PacketKind::Video).filter_map(|it| Some(f64::from(it.age_ms?) / 1000.0));
        Self {
            has_sound: of_kind(PacketKind::Audio).next().is_some(),
            tile: quantile(tiles.into_iter(), 0.5),
            since: packets.clone().find(|it| it.age_ms.is_some()).map(|it| it.at),
            video_age: quantile(ages, 0.1),
            ..media
        }
    }

    /// The keys of a participant who sends this, and shows `shown`.
    pub fn keys(&self, shown: &Self) -> String {
        let tile = shown.tile.filter(|height| *height < MAX_TILE.into());
        let tile = tile.map(|height| format!("tile = {height}\n")).unwrap_or_default();
        let keys = [
            (self.cameras == 0, "video = \"none\"\n"),
            (self.has_screen, "screen = \"moving\"\n"),
            (!self.has_sound, "audio = \"none\"\n"),
            (shown.cameras == 0 && !shown.has_screen, "tile = 0\n"),
            (!shown.has_screen, &tile),
        ];
        keys.iter().filter(|(applies, _)| *applies).map(|(_, key)| *key).collect()
    }
}
