//! Asks for each stream at the size of its tile.

use bevy_ecs::prelude::*;
use tactus_components::{Participant, PublishedBy, Stream, Tile, Tiles, Unreadable};

/// Gives each video that is played the tile that the user chose for it.
pub fn size_tiles(
    tiles: Res<Tiles>,
    mut streams: Query<(&Stream, &PublishedBy, &mut Tile, Has<Unreadable>)>,
    participants: Query<&Participant>,
) {
    for (stream, publisher, mut tile, is_unreadable) in &mut streams {
        let asked =
            participants.get(publisher.0).ok().and_then(|who| tiles.asked.get(&(who.id, stream.kind)));
        *tile = match asked {
            _ if is_unreadable => Tile { height: 0, pinned: false },
            Some(asked) => *asked,
            None => Tile { height: if tiles.start_hidden { 0 } else { u32::MAX }, pinned: false },
        };
    }
}
