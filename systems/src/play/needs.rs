//! What the video jitter buffer needs of the sender, and of the sound.

use bevy_ecs::prelude::*;
use tactus_components::{
    LipSync, MediaKind, PictureBuffer, PictureRequests, PublishedBy, Reassembly, Stream, Tile,
};

/// Asks for what the decoder lacks, and tells the sound how long the picture needs.
pub fn report_needs(
    mut streams: Query<(&Stream, &PublishedBy, &Tile, &PictureBuffer, &Reassembly, &mut PictureRequests)>,
    mut lips: Query<&mut LipSync>,
) {
    lips.iter_mut().for_each(|mut lips| lips.video_needs = None);
    for (stream, publisher, tile, buffer, reassembly, mut requests) in &mut streams {
        if tile.height == 0 {
            continue;
        }
        if let Some((spatial, since)) = buffer.lacking()
            && !reassembly.has_restarted_after(spatial, since)
        {
            requests.lacking[usize::from(spatial)] = true;
        }
        if stream.kind == MediaKind::Camera
            && let Ok(mut lips) = lips.get_mut(publisher.0)
        {
            lips.video_needs = buffer.needs();
        }
    }
}
