//! Chooses a layer's size: the largest that its rate can code without coarse artefacts.

use std::time::Duration;

use tactus_components::{Bitrate, Ladder, LayerSpec, Time, Viewer};

use crate::encode::{bits_needed, pixels, sizes};

/// A size is taken up with this many times the bits that it needs, and given up with as many fewer.
const HYSTERESIS: f64 = 1.15;

/// A budget that has moved by this ratio since the size was chosen is another link.
const NEW_LINK: f64 = 1.45;

/// How long the case for a smaller and for a larger size must last, on another link.
const SHRINK_AFTER: Duration = Duration::from_millis(200);
const GROW_AFTER: Duration = Duration::from_millis(500);

/// Content changes from moment to moment, so its case must last longer.
const CONTENT_SHRINK_AFTER: Duration = Duration::from_secs(2);
const CONTENT_GROW_AFTER: Duration = Duration::from_secs(3);

/// Content alone changes the size twice in this time at most, and the second change is kept for
/// shrinking.
const CONTENT_SPAN: Duration = Duration::from_secs(60);

/// With less than this for each pixel, a new page on a screen would take many seconds to come.
const SCREEN_BPS_PER_PIXEL: f64 = 0.05;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SizeChoice {
    /// The size, as a place in [`sizes`], and the viewers that it was chosen for.
    chosen: Option<(usize, Viewer)>,
    /// Since when a larger size (true) or a smaller one would have been better.
    doubted: Option<(bool, Time)>,
    /// The last two changes that content alone made, the later first.
    changes: [Option<Time>; 2],
}

impl SizeChoice {
    /// The size for `viewers` at `bits` a picture. With no `complexity`, content is not asked.
    pub fn choose(
        &mut self,
        ladder: &Ladder,
        viewers: Viewer,
        bits: f64,
        complexity: Option<f64>,
        now: Time,
    ) -> LayerSpec {
        let sizes = sizes(ladder.kind, ladder.top());
        let fills = sizes.iter().position(|size| size.height >= viewers.height).unwrap_or(sizes.len() - 1);
        let best = |margin: f64| {
            let is_affordable = |size: &LayerSpec| match complexity {
                Some(complexity) => bits >= bits_needed(pixels(size)) * complexity * margin,
                None => viewers.budget >= Bitrate::bps(pixels(size)) * (SCREEN_BPS_PER_PIXEL * margin),
            };
            sizes[..=fills].iter().rposition(is_affordable).unwrap_or(0)
        };
        let (place, before) = *self.chosen.get_or_insert((best(1.0), viewers));
        let better = place.clamp(best(HYSTERESIS), best(1.0 / HYSTERESIS));
        if better == place {
            self.doubted = None;
            return sizes[place];
        }

        let grows = better > place;
        let since = self.doubted.filter(|(grew, _)| *grew == grows).map_or(now, |(_, since)| since);
        self.doubted = Some((grows, since));
        let is_new_link = match grows {
            true => viewers.budget > before.budget * NEW_LINK || viewers.height > before.height,
            false => viewers.budget * NEW_LINK < before.budget || fills < place,
        };
        let is_rested = self.changes[usize::from(!grows)].is_none_or(|at| now - at >= CONTENT_SPAN);
        let wait = match (is_new_link, grows) {
            (true, true) => GROW_AFTER,
            (true, false) => SHRINK_AFTER,
            (false, true) if is_rested => CONTENT_GROW_AFTER,
            (false, false) if is_rested => CONTENT_SHRINK_AFTER,
            (false, _) => Duration::MAX,
        };
        // A size that is far too large for its rate would overshoot it from the first picture on.
        if now - since < wait && !(is_new_link && better + 2 <= place) {
            return sizes[place];
        }
        let changes = if is_new_link { self.changes } else { [Some(now), self.changes[0]] };
        *self = Self { chosen: Some((better, viewers)), doubted: None, changes };
        sizes[better]
    }
}

/// Makes layers smaller until they have `max_pixels` together. The lower ones give way first, until
/// each is half the size of the next.
pub(super) fn shrink_to(layers: &mut [LayerSpec], max_pixels: u64, ladder: &Ladder) {
    let sizes = sizes(ladder.kind, ladder.top());
    while layers.iter().map(pixels).sum::<u64>() > max_pixels {
        let top = layers.len() - 1;
        let excess = |spatial: &usize| u64::from(layers[*spatial].height) << (top - spatial);
        let is_large = |spatial: &usize| layers[*spatial].height > sizes[0].height;
        let Some(spatial) = (0..=top).filter(is_large).max_by_key(excess) else { return };
        let Some(size) = sizes.iter().rfind(|size| size.height < layers[spatial].height) else { return };
        layers[spatial] = size.at(layers[spatial].rate);
    }
}
