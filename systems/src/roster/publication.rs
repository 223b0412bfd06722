//! Takes in the streams that a link's peer publishes and withdraws.

use bevy_ecs::prelude::*;
use tactus_components::{
    Behind, Bitrate, Clustered, Fetching, InboundStreams, LayerId, Limits, MAX_SPATIAL, MediaKind, Peer,
    Provenance, Publication, PublishedBy, Seq, Standby, Stranded, Stream, StreamId, Streams, Templates, Via,
};

use super::mirror::{MAX_AUDIO_RATE, MAX_KEY_INFO_BYTES, Source};
use super::{fetch, handover, seat, spawn};

/// A descriptor has six bits for its template.
const MAX_TEMPLATES: usize = 64;
const MAX_DEPENDENCIES: usize = 8;
const MAX_EXTENSION_BYTES: usize = 256;

impl Source {
    pub fn publish(self, world: &mut World, mut publication: Publication) -> Result<(), String> {
        if self.peer == (Peer::Client { can_publish: false }) {
            return Err("this link is watch-only; ask for one that may publish".to_owned());
        }
        let is_client = matches!(self.peer, Peer::Client { .. });
        let own_id = world.contains_resource::<Clustered>().then_some(publication.stream);
        publication.original = publication.original.filter(|_| !is_client).or(own_id);
        let Some(publisher) = self.participant(world, publication.participant) else {
            if is_client {
                return Err("a client may publish only as itself".to_owned());
            }
            self.take_second_hand(world, &publication);
            return Ok(());
        };
        check(&publication, world.resource())?;
        let same = publication.original.and_then(|it| fetch::find(world, publisher, it));
        if let Some(stream) = same.filter(|it| self.may_hand_over(world, *it, &publication)) {
            if let Some(mut provenance) = world.get_mut::<Provenance>(stream) {
                provenance.first_hand = Some(publication.stream);
            }
            handover::stand_by(world, stream, self.link, publication.stream, Seq(publication.first_seq));
            return Ok(());
        }
        let is_superseded = |it: &Entity| {
            world.get::<Stranded>(*it).is_some()
                && world.get::<Stream>(*it).is_some_and(|it| it.kind == publication.kind)
        };
        if let Some(stream) =
            world.get::<Streams>(publisher).and_then(|streams| streams.iter().find(is_superseded))
        {
            world.despawn(stream);
        }
        self.add(world, publisher, publication)
    }

    /// Whether `publication` offers a stream that is here already, and that this link has a part in.
    fn may_hand_over(self, world: &World, stream: Entity, publication: &Publication) -> bool {
        let Publication { kind, max_rate, key_info, templates, .. } = publication;
        (self.peer == Peer::Trunk || world.get::<Stranded>(stream).is_some())
            && self.inbound(world, publication.stream).is_none_or(|it| it == stream)
            && world.get::<Templates>(stream).is_none_or(|it| it == templates)
            && world
                .get::<Stream>(stream)
                .is_some_and(|it| (&it.kind, &it.max_rate, &it.key_info) == (kind, max_rate, key_info))
    }

    /// A relay offers the stream of someone who is not behind it if it was asked to, or has not yet heard
    /// that they have moved.
    fn take_second_hand(self, world: &mut World, publication: &Publication) {
        let (id, publisher) = (publication.stream, seat::find(world, self.room, publication.participant));
        let stream =
            publisher.zip(publication.original).and_then(|(who, original)| fetch::find(world, who, original));
        let was_asked = |it: &Entity| world.get::<Fetching>(*it).is_some_and(|it| it.link == self.link);
        if let Some(stream) =
            stream.filter(was_asked).filter(|it| self.may_hand_over(world, *it, publication))
        {
            handover::stand_by(world, stream, self.link, id, Seq(publication.first_seq));
        } else if self.peer == Peer::Trunk
            && self.inbound(world, id).is_none()
            && self.standby(world, id).is_none()
        {
            handover::release(world, self.link, id);
        }
    }

    /// A stream ends when its publisher's own link says so. Any other speaks only of its own offer.
    pub fn unpublish(self, world: &mut World, id: StreamId) {
        let inbound = self.inbound(world, id);
        let is_first_hand = |stream: &Entity| {
            let via = world.get::<PublishedBy>(*stream).and_then(|it| world.get::<Via>(it.0));
            via.is_some_and(|via| via.0 == self.link)
        };
        if let Some(stream) = inbound.filter(is_first_hand).or_else(|| self.offered_first_hand(world, id)) {
            world.despawn(stream);
        } else if inbound.is_some() {
            handover::forget(world, self.link, id);
        } else if let Some(stream) = self.standby(world, id) {
            world.entity_mut(stream).remove::<Standby>();
        }
    }

    /// The stream of someone behind this link that it offers as `id`, wherever it is taken from.
    fn offered_first_hand(self, world: &World, id: StreamId) -> Option<Entity> {
        let people = world.get::<Behind>(self.link)?.iter();
        let mut streams = people.filter_map(|it| world.get::<Streams>(it)).flat_map(Streams::iter);
        streams.find(|it| world.get::<Provenance>(*it).is_some_and(|it| it.first_hand == Some(id)))
    }

    fn add(self, world: &mut World, publisher: Entity, publication: Publication) -> Result<(), String> {
        let limits = world.resource::<Limits>();
        if world.get::<Streams>(publisher).map_or(0, Streams::len) >= limits.streams_per_participant {
            return Err(format!(
                "too many streams (limit streams_per_participant = {})",
                limits.streams_per_participant
            ));
        }
        // With several, one participant could take every place among the room's speakers.
        let mut streams = world.get::<Streams>(publisher).into_iter().flat_map(Streams::iter);
        let is_audio = |stream| world.get::<Stream>(stream).is_some_and(|it| it.kind == MediaKind::Audio);
        if publication.kind == MediaKind::Audio && streams.any(is_audio) {
            return Err("a participant may have only one audio stream".to_owned());
        }
        drop(streams);
        if self.inbound(world, publication.stream).is_some() {
            return Err("a stream id was used twice".to_owned());
        }
        let (id, stream) = (publication.stream, world.spawn_empty().id());
        world.commands().queue(spawn::stream(stream, publisher, Some(self.link), publication));
        world.flush();
        if world.get_entity(stream).is_ok()
            && let Some(mut known) = world.get_mut::<InboundStreams>(self.link)
        {
            known.0.insert(id, stream);
        }
        Ok(())
    }
}

fn check(publication: &Publication, limits: &Limits) -> Result<(), String> {
    let Publication { stream, kind, max_rate, layers, templates, key_info, extension, .. } = publication;
    let (max_rate_allowed, layer_counts, template_counts) = match kind {
        MediaKind::Audio => (MAX_AUDIO_RATE, 0..=0, 0..=0),
        MediaKind::Camera | MediaKind::Screen => {
            (Bitrate::kbps(limits.video_kbps), 1..=MAX_SPATIAL, 1..=MAX_TEMPLATES)
        }
    };
    if *max_rate > max_rate_allowed {
        let limit = if *kind == MediaKind::Audio { "for audio" } else { "video_kbps" };
        return Err(format!("a stream declared {max_rate} (limit {limit} = {max_rate_allowed})"));
    }
    if layers.iter().any(|layer| u64::from(layer.width) * u64::from(layer.height) > limits.picture_pixels) {
        return Err(format!("the picture is too large (limit picture_pixels = {})", limits.picture_pixels));
    }
    let is_sound = *stream != StreamId::WHOLE_LINK
        && layer_counts.contains(&layers.len())
        && layers.iter().all(|layer| layer.width > 0 && layer.height > 0 && layer.rate <= *max_rate)
        && template_counts.contains(&templates.0.len())
        && templates.0.iter().all(|template| {
            LayerId::TOP.includes(template.layer)
                && template.dependencies.len() <= MAX_DEPENDENCIES
                && !template.dependencies.contains(&0)
        })
        && key_info.as_ref().is_none_or(|info| info.len() <= MAX_KEY_INFO_BYTES)
        && extension.as_ref().is_none_or(|text| text.len() <= MAX_EXTENSION_BYTES);
    if is_sound { Ok(()) } else { Err("a stream was published with a malformed description".to_owned()) }
}
