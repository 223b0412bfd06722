//! Describes what the encoder made: the template table, and a descriptor for each frame.

use smallvec::{SmallVec, smallvec};
use tactus_components::{
    Descriptor, Differences, FrameNumber, Indication, Indications, LayerId, MAX_SPATIAL, MediaKind, Template,
    Templates, temporal_period,
};

/// One template for each layer, at the layer's index.
pub fn templates(kind: MediaKind, spatial_layers: usize) -> Templates {
    let template = |layer: LayerId| {
        let pictures_back = if layer.temporal == 0 { temporal_period(kind) } else { 1 };
        Template {
            layer,
            dependencies: dependencies(layer.spatial, pictures_back * FrameNumber::PER_PICTURE as u8),
        }
    };
    Templates(
        LayerId::all().filter(|layer| usize::from(layer.spatial) < spatial_layers).map(template).collect(),
    )
}

/// A frame refers to its layer's last T0 frame, `to_chain` back unless that is 0, and to the layer below.
fn dependencies(spatial: u8, to_chain: u8) -> Differences {
    let mut differences: Differences = smallvec![to_chain, u8::from(spatial > 0)];
    differences.retain(|difference| *difference > 0);
    differences
}

/// Numbers and describes one stream's frames.
#[derive(Debug)]
pub struct Labeller {
    next: FrameNumber,
    /// The last T0 frame of each layer that is being coded.
    chains: [Option<FrameNumber>; MAX_SPATIAL],
}

impl Labeller {
    /// `origin` is where frame numbers start.
    pub const fn new(origin: u32) -> Self {
        Self { next: FrameNumber(origin).base(), chains: [None; MAX_SPATIAL] }
    }

    /// The descriptors of the next picture, which has `layers` spatial layers.
    pub fn label(
        &mut self,
        table: &Templates,
        layers: u8,
        temporal: u8,
        restart_from: Option<u8>,
    ) -> SmallVec<[Descriptor; MAX_SPATIAL]> {
        let base = self.next;
        self.next = base.plus(FrameNumber::PER_PICTURE);
        let restart_from = restart_from.unwrap_or(layers).min(layers);
        self.chains[usize::from(restart_from).min(MAX_SPATIAL)..].fill(None);
        let describe = |spatial: u8| {
            let (layer, frame) = (LayerId::new(spatial, temporal), base.in_layer(spatial));
            let chains = self.chains.map(|last| last.map_or(0, |last| frame.since(last).min(255) as u8));
            let needs = dependencies(spatial, chains[usize::from(spatial)]);
            let is_usual = table.0.get(layer.index()).is_some_and(|template| template.dependencies == needs);
            let indications = Indications::from_fn(|target| indication(layer, target, layers, restart_from));
            Descriptor {
                template: layer.index() as u8,
                frame,
                dependencies: (!is_usual).then_some(needs),
                indications,
                chains,
            }
        };
        let descriptors: SmallVec<[Descriptor; MAX_SPATIAL]> =
            (0..layers.min(MAX_SPATIAL as u8)).map(describe).collect();
        if temporal == 0 {
            for descriptor in &descriptors {
                self.chains[usize::from(descriptor.frame.spatial())] = Some(descriptor.frame);
            }
        }
        descriptors
    }
}

fn indication(frame: LayerId, target: LayerId, layers: u8, restart_from: u8) -> Indication {
    let is_top = target.spatial == frame.spatial;
    if target.spatial >= layers || !target.includes(frame) {
        Indication::NotPresent
    } else if frame.temporal > 0 {
        if is_top { Indication::Discardable } else { Indication::Required }
    } else if is_top || restart_from <= frame.spatial + 1 {
        Indication::Switch
    } else {
        Indication::Required
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_depend_on_their_chain_and_on_the_layer_below() {
        let (mut labeller, table) = (Labeller::new(0), templates(MediaKind::Camera, 3));
        let mut next = |layers, temporal, restart_from| -> Vec<Vec<u32>> {
            let frames = labeller.label(&table, layers, temporal, restart_from);
            frames.iter().map(|frame| table.dependencies(frame).map(|it| it.0).collect()).collect()
        };
        assert_eq!(next(3, 0, Some(0)), [vec![], vec![0], vec![1]]);
        assert_eq!(next(3, 1, None), [vec![0], vec![1, 4], vec![2, 5]]);
        assert_eq!(next(2, 0, None), [vec![0], vec![1, 8]]);
        assert_eq!(next(3, 0, Some(2)), [vec![8], vec![9, 12], vec![13]]);
    }

    #[test]
    fn a_refresh_is_a_switch_point_for_the_layers_that_it_restarts() {
        let (mut labeller, table) = (Labeller::new(0), templates(MediaKind::Camera, 3));
        labeller.label(&table, 3, 0, Some(0));
        let frames = labeller.label(&table, 3, 0, Some(2));
        let for_top: Vec<_> = frames.iter().map(|frame| frame.indications.of(LayerId::TOP)).collect();
        assert_eq!(for_top, [Indication::Required, Indication::Switch, Indication::Switch]);
        assert_eq!([0, 1, 2].map(|spatial| frames[0].restarts(spatial)), [false, false, true]);
    }
}
