//! Which of AV1's eight slots each frame reads and writes.
//!
//! Slot `s` holds the last T0 frame of spatial layer `s`. Slot `3 + s` holds that layer's T1 frame
//! just long enough for the layer above to be predicted from it.
//!
//! libaom writes only a slot that the header also names, and a viewer may hold an older frame
//! there. Nothing is predicted from that frame, but a decoder still refuses one of the wrong size.

use std::ffi::c_int;

use libaom_sys::aom_svc_ref_frame_config_t;
use tactus_components::{LayerId, MAX_SPATIAL};

/// Places in a frame's list of seven references.
const LAST: usize = 0;
const GOLDEN: usize = 3;
const SPARES: [usize; 2] = [6, 5];

/// How many times larger and smaller than a frame the ones that it names may be.
const MAX_LARGER: u32 = 2;
const MAX_SMALLER: u32 = 16;

/// `is_resized` is for a layer's first frame at a new size.
pub(super) fn slots(
    layer: LayerId,
    restarts: bool,
    is_resized: bool,
    is_top: bool,
) -> aom_svc_ref_frame_config_t {
    let LayerId { spatial, temporal } = layer;
    let slot_of = |spatial: u8, temporal: u8| c_int::from(spatial + temporal * MAX_SPATIAL as u8);
    let below = spatial.checked_sub(1).map(|below| slot_of(below, temporal));
    let last = below.filter(|_| restarts).unwrap_or(spatial.into());

    let mut slots = aom_svc_ref_frame_config_t { reference: [0; _], ref_idx: [last; _], refresh: [0; _] };
    // The layer below must never be the reference `LAST`. libaom's shortcuts for screens could then
    // rule out every way to code a block, and it would write one that cannot be read.
    slots.reference[LAST] = (!restarts || below.is_none()).into();
    if let Some(below) = below {
        (slots.reference[GOLDEN], slots.ref_idx[GOLDEN]) = (1, below);
    }
    // A viewer without T1 must be left with nothing of the old size in that slot either.
    let writes = [temporal == 0, (temporal > 0 && !is_top) || restarts || is_resized];
    for (temporal, spare) in (0..).zip(SPARES).filter(|(temporal, _)| writes[usize::from(*temporal)]) {
        slots.ref_idx[spare] = slot_of(spatial, temporal);
        slots.refresh[slot_of(spatial, temporal) as usize] = 1;
    }
    slots
}

/// The least and the most height that a viewer who has been without a layer may hold in its slots.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leftovers([(u32, u32); MAX_SPATIAL]);

impl Leftovers {
    /// A keyframe fills every slot.
    pub const fn of_keyframe(height: u32) -> Self {
        Self([(height, height); MAX_SPATIAL])
    }

    pub fn note(&mut self, spatial: usize, height: u32) {
        let (least, most) = self.0[spatial];
        self.0[spatial] = (least.min(height), most.max(height));
    }

    /// Whether every such viewer could take up the layer at this height. Widths are rounded, so
    /// exactly the limit is too near.
    pub fn allow(&self, spatial: usize, height: u32) -> bool {
        let (least, most) = self.0[spatial];
        most < height * MAX_LARGER && height < least * MAX_SMALLER
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restarted_layer_reads_only_the_layer_below_and_never_as_last() {
        let slots = slots(LayerId::new(2, 0), true, false, true);
        assert_eq!(slots.reference, [0, 0, 0, 1, 0, 0, 0]);
        assert_eq!(slots.ref_idx, [1, 1, 1, 1, 1, 5, 2]);
        assert_eq!(slots.refresh, [0, 0, 1, 0, 0, 1, 0, 0]);
    }
}
