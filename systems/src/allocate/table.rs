//! `allocate=table`: a fixed table, read at the link's estimate divided among the senders.

use tactus_components::{Bitrate, LayerId, Target};

use super::{Allocator, Claim, Purse};

/// The first row whose rate is exceeded applies, and the base layer below them all.
const TABLE: [(Bitrate, LayerId); 4] = [
    (Bitrate::kbps(2000), LayerId::new(2, 1)),
    (Bitrate::kbps(800), LayerId::new(1, 1)),
    (Bitrate::kbps(300), LayerId::new(1, 0)),
    (Bitrate::kbps(150), LayerId::new(0, 1)),
];

pub fn allocate_by_table(mut allocator: Allocator) {
    allocator.run(share_out);
}

fn layer_at(rate: Bitrate) -> LayerId {
    TABLE.iter().find(|(over, _)| rate > *over).map_or(LayerId::BASE, |(_, layer)| *layer)
}

fn share_out(purse: Purse, claims: &mut [Claim]) {
    let each = 1.0 / claims.len().max(1) as f64;
    for claim in claims {
        let layer = layer_at(purse.estimate * each).min(claim.cap);
        let budget = (purse.for_video * each).min(claim.costs.ceiling(layer)).min(claim.max_budget);
        claim.target = Target { layer: Some(layer), budget };
    }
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
