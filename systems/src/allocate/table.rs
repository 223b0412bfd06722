//! `allocate=table`: a fixed table, read at the link's estimate divided among the senders.

use bevy_ecs::prelude::*;
use tactus_components::{Allocation, Bitrate, Job, LayerId, Parameter, Variants};

/// The table is read at this many times the estimate.
pub const SCALE: Parameter = Parameter::new(Job::Allocate, "table", "scale", 1.0, 0.1..=10.0);

/// The first row whose rate is exceeded applies, and the base layer below them all.
const TABLE: [(Bitrate, LayerId); 4] = [
    (Bitrate::kbps(2000), LayerId::new(2, 1)),
    (Bitrate::kbps(800), LayerId::new(1, 1)),
    (Bitrate::kbps(300), LayerId::new(1, 0)),
    (Bitrate::kbps(150), LayerId::new(0, 1)),
];

/// Runs `allocate=table`.
pub fn allocate_by_table(variants: Res<Variants>, mut links: Query<&mut Allocation>) {
    let scale = variants.value(&SCALE);
    for mut allocation in links.iter_mut().filter(|it| !it.claims.is_empty()) {
        let each = 1.0 / allocation.claims.len() as f64;
        let layer = layer_at(allocation.estimate * (each * scale));
        // A share of zero would stand for the layer's whole rate.
        let share = (allocation.for_video * each).max(Bitrate::bps(1));
        for claim in &mut allocation.claims {
            (claim.share, claim.target) = (share, claim.layers().last().map(|top| top.id.min(layer)));
        }
    }
}

fn layer_at(rate: Bitrate) -> LayerId {
    TABLE.iter().find(|(over, _)| rate > *over).map_or(LayerId::BASE, |(_, layer)| *layer)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_row_starts_just_over_its_rate() {
        let layers =
            [2001, 2000, 801, 800, 301, 300, 151, 150, 0].map(|kbps| layer_at(Bitrate::kbps(kbps)).index());
        assert_eq!(layers, [5, 3, 3, 2, 2, 1, 1, 0, 0]);
    }
}
