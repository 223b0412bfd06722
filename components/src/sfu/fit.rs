//! Picks the layer for a share, of a stream whose sender fits its layers to its viewers.
//!
//! Such a sender follows the share within a round trip. So the share comes first, whatever is being
//! coded, and a viewer keeps a layer that is a little too large while the sender catches up.

use std::time::Duration;

use crate::{Bitrate, FittedLayer, LayerId, Time};

/// A layer fits up to this many times the share, since neither end reports a change under 5%.
const FITS: f64 = 1.12;

/// A sender has this long to follow a share that fell. Meanwhile the layer is kept up to the first
/// multiple of the link's room, and then without its T1 frames. The base layer is kept up to the second,
/// or for as long as no keyframe could take its place.
const GRACE: Duration = Duration::from_millis(1500);
const OVERLOAD: f64 = 1.35;
const HOPELESS: f64 = 3.0;

/// A backlog longer than this is dropped, since a new keyframe comes sooner than its end would.
/// The last keyframe holds the next one off for the second figure, and that wait counts too.
const MAX_BACKLOG: Duration = Duration::from_millis(300);
const RESTART_SPACING: Duration = Duration::from_millis(1200);

/// An estimate falls in steps. A viewer who has nothing waits until its share has not fallen by the
/// first figure for the second, or their keyframe would be too large as well.
const FALL: f64 = 0.85;
const SETTLING: Duration = Duration::from_millis(140);

/// For this long after a layer was lost, it must fit with room to spare.
const BARRED: Duration = Duration::from_secs(4);
const CLEAR: f64 = 0.8;

/// One subscription's record of layers that were too large.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fit {
    /// How many layers the sender had.
    count: usize,
    too_large_since: Option<Time>,
    barred_until: Time,
    /// When the viewer last had nothing.
    waited: Time,
    /// Since when the viewer has had a share and no layer.
    unserved: Option<Time>,
    /// The last share, and until when it may go on falling.
    share: (Bitrate, Time),
}

impl Fit {
    /// Notes that the stream has no share.
    pub fn pause(&mut self) {
        self.unserved = None;
    }

    /// Whether the wait for a layer that fits has gone on too long to be the sender's catching up.
    pub fn is_in_vain(&mut self, layer: Option<LayerId>, now: Time) -> bool {
        self.unserved = self.unserved.or(Some(now)).filter(|_| layer.is_none());
        self.unserved.is_some_and(|since| now - since > GRACE)
    }

    /// The layer to forward for `share`, on a link that could give the stream `room`. `None` waits
    /// for the sender to make one that fits. A screen has no `backlog`, since one picture may be a long one.
    pub fn choose(
        &mut self,
        layers: &[FittedLayer],
        current: Option<LayerId>,
        share: Bitrate,
        room: Bitrate,
        backlog: Option<Duration>,
        now: Time,
    ) -> Option<LayerId> {
        self.share = (share, if share < self.share.0 * FALL { now + SETTLING } else { self.share.1 });
        if current.is_none() {
            self.waited = now;
            if now < self.share.1 {
                return None;
            }
        }
        let is_restructured = std::mem::replace(&mut self.count, layers.len()) != layers.len();
        let current = current.filter(|_| !is_restructured);
        let held = current.map(|layer| usize::from(layer.spatial).min(layers.len() - 1));
        if held == Some(0)
            && backlog > Some(MAX_BACKLOG.max(RESTART_SPACING.saturating_sub(now - self.waited)))
        {
            return None;
        }
        let is_barred = |spatial: usize| now < self.barred_until && held.is_some_and(|held| spatial > held);
        let fits = (0..layers.len())
            .rfind(|&spatial| layers[spatial].rate <= share * if is_barred(spatial) { CLEAR } else { FITS });
        // Whoever has the top layer gets all that there is, also when a keyframe changes the layers.
        let layer = |spatial: usize, temporal: u8| {
            Some(LayerId::new(
                if spatial + 1 == layers.len() { LayerId::TOP.spatial } else { spatial as u8 },
                temporal,
            ))
        };
        if fits >= held {
            self.too_large_since = None;
        } else if let Some(held) = held.filter(|_| now - *self.too_large_since.get_or_insert(now) < GRACE) {
            if layers[held].rate <= room * OVERLOAD && current.is_some_and(|layer| layer.temporal > 0) {
                return layer(held, 1);
            }
            let is_too_soon = backlog.is_some() && now - self.waited < RESTART_SPACING;
            let is_bearable = held == 0 && (is_too_soon || layers[0].t0_rate <= room * HOPELESS);
            if is_bearable || layers[held].t0_rate <= room * FITS {
                return layer(held, 0);
            }
        }
        if fits.unwrap_or(0) < held.unwrap_or(0) {
            (self.barred_until, self.too_large_since) = (now + BARRED, None);
        }
        match fits {
            Some(spatial) => layer(spatial, 1),
            None if layers[0].t0_rate <= room * FITS => {
                self.too_large_since = None;
                layer(0, 0)
            }
            None => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The layers chosen as the share goes through `steps` of kbit/s and milliseconds.
    fn follow<const N: usize>(rates: &[u64], steps: [(u64, u64); N]) -> [Option<(u8, u8)>; N] {
        let layer =
            |kbps: &u64| FittedLayer { rate: Bitrate::kbps(*kbps), t0_rate: Bitrate::kbps(*kbps) * 0.6 };
        let (layers, mut fit, mut current) =
            (rates.iter().map(layer).collect::<Vec<_>>(), Fit::default(), None);
        steps.map(|(kbps, millis)| {
            let share = Bitrate::kbps(kbps);
            current = fit.choose(&layers, current, share, share, None, Time::from_millis(millis));
            current.map(|it| (it.spatial, it.temporal))
        })
    }

    #[test]
    fn a_layer_is_kept_while_its_sender_follows_and_dropped_if_it_does_not() {
        let steps = [(1000, 0), (800, 100), (600, 200), (600, 1700), (1000, 1800), (1000, 5800)];
        assert_eq!(
            follow(&[200, 1000, 2500], steps),
            [(1, 1), (1, 1), (1, 0), (0, 1), (0, 1), (1, 1)].map(Some)
        );
    }

    #[test]
    fn a_viewer_for_whom_nothing_fits_waits_and_is_not_flooded() {
        assert_eq!(
            follow(&[2500], [(200, 0), (2500, 100), (1000, 200), (250, 300)]),
            [None, Some((2, 1)), Some((2, 0)), None]
        );
    }
}
