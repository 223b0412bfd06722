//! Which video a client wants to show.

use std::collections::BTreeMap;

use bevy_ecs::prelude::*;

use crate::{MediaKind, ParticipantId, Tile};

/// The sizes that the user asked for.
#[derive(Resource, Default)]
pub struct Tiles {
    /// The tile that the user has given each video.
    pub asked: BTreeMap<(ParticipantId, MediaKind), Tile>,
    /// Any other stream is not received. Otherwise it is, at full size.
    pub start_hidden: bool,
}

/// On an inbound stream that is not played: it has another secret than this client's, or only one
/// of the two has a secret.
#[derive(Component)]
pub struct Unreadable;
