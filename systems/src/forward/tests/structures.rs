//! Layer structures that other encoders make, described as the AV1 RTP specification would.

use tactus_components::Indication::{Discardable, NotPresent, Required, Switch};
use tactus_components::{Descriptor, FrameNumber, Indications, LayerId, MAX_SPATIAL};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structure {
    /// K-SVC, or L3T2_KEY: the layers build on each other only in a keyframe.
    KSvc,
    /// S3T2: three encodings that share nothing, like simulcast.
    Simulcast,
    /// L3T2 whose chains run on through a layer refresh, so that only the indications show it.
    Unbroken,
    /// One layer with three T1 pictures to each T0, of which each refers to the one before.
    Ripple,
    /// The same, but a T1 picture refers past T0 to the last T1.
    Endless,
    /// One layer and one frame rate, in which nothing refers to every other picture.
    Skipping,
}

/// Describes the pictures of one [`Structure`].
pub struct Encoder {
    structure: Structure,
    next: FrameNumber,
    since_key: u32,
    chains: [Option<FrameNumber>; MAX_SPATIAL],
    last_t1: Option<FrameNumber>,
}

impl Encoder {
    pub fn new(structure: Structure) -> Self {
        Self {
            structure,
            next: FrameNumber(u32::MAX - 23),
            since_key: 0,
            chains: [None; MAX_SPATIAL],
            last_t1: None,
        }
    }

    /// The next picture. `restart` is the layer from which it starts afresh.
    pub fn picture(&mut self, restart: Option<u8>) -> Vec<Descriptor> {
        use Structure::*;
        let (structure, base) = (self.structure, self.next);
        self.next = base.plus(FrameNumber::PER_PICTURE);
        self.since_key = if restart.is_some() { 0 } else { self.since_key + 1 };
        let (count, period) = match structure {
            KSvc | Simulcast | Unbroken => (3, 2),
            Ripple | Endless => (1, 4),
            Skipping => (1, 2),
        };
        let phase = self.since_key % period;
        let temporal = u8::from(phase > 0 && structure != Skipping);
        let is_key = restart == Some(0);
        let is_stacked = structure == Unbroken || (structure == KSvc && is_key);
        if is_key {
            (self.chains, self.last_t1) = Default::default();
        }
        let describe = |spatial: u8| {
            let frame = base.in_layer(spatial);
            let back = |earlier: FrameNumber| frame.since(earlier) as u8;
            let is_fresh = restart.is_some_and(|from| spatial >= from);
            let earlier = self
                .last_t1
                .filter(|_| temporal > 0 && (structure == Endless || (structure == Ripple && phase > 1)));
            let earlier = earlier.or(self.chains[usize::from(spatial)]).filter(|_| !is_fresh);
            let below = (is_stacked && spatial > 0).then_some(1);
            let indication = |target: LayerId| {
                let is_own = target.spatial == spatial;
                match () {
                    () if target.spatial >= count || !target.includes(LayerId::new(spatial, temporal)) => {
                        NotPresent
                    }
                    () if !is_own && !is_stacked => NotPresent,
                    () if !is_own && restart.is_some_and(|from| from <= spatial + 1) => Switch,
                    () if !is_own => Required,
                    () if structure == Endless && target.temporal > 0 && !is_key => Required,
                    () if phase == 0 => Switch,
                    () if phase + 1 < period => Required,
                    () => Discardable,
                }
            };
            Descriptor {
                template: LayerId::new(spatial, temporal).index() as u8,
                frame,
                dependencies: Some(earlier.map(back).into_iter().chain(below).collect()),
                indications: Indications::from_fn(indication),
                chains: self.chains.map(|last| last.map_or(0, back)),
            }
        };
        let frames: Vec<_> = (0..count).map(describe).collect();
        if phase == 0 {
            frames.iter().for_each(|it| self.chains[usize::from(it.frame.spatial())] = Some(it.frame));
        } else {
            self.last_t1 = Some(base);
        }
        frames
    }
}
