//! Cuts each picture for RTP once, however many viewers get it.

use std::collections::VecDeque;
use std::sync::Arc;

use tactus_components::{MediaPacket, StreamId};

use super::envelope::LayerLabel;
use super::joiner::Picture;
use super::packetizer::packetize;
use crate::edges::codec::obu;

/// Viewers get a picture at about the same time, so few need to be kept.
const KEPT: usize = 32;

type Payloads = Arc<[Arc<[u8]>]>;

struct Cut {
    /// The picture is known by this very allocation, which no other sender can have.
    first: Arc<MediaPacket>,
    layers: usize,
    envelope: Option<StreamId>,
    payloads: Payloads,
}

#[derive(Default)]
pub(crate) struct Cutter(VecDeque<Cut>);

impl Cutter {
    /// With `envelope`, each layer is put in one that names that stream. `None` if the picture is not AV1.
    pub(super) fn cut(&mut self, picture: &Picture, envelope: Option<StreamId>) -> Option<Payloads> {
        let (first, layers) = (picture.layers().first()?.packets().next()?, picture.layers().len());
        let is_same =
            |it: &&Cut| Arc::ptr_eq(&it.first, first) && (it.layers, it.envelope) == (layers, envelope);
        if let Some(cut) = self.0.iter().find(is_same) {
            return Some(Arc::clone(&cut.payloads));
        }
        let obus = obu::split(join(picture, envelope).into())?;
        let payloads: Payloads = packetize(&obus).into_iter().map(Arc::from).collect();
        self.0.truncate(KEPT - 1);
        self.0.push_front(Cut {
            first: Arc::clone(first),
            layers,
            envelope,
            payloads: Arc::clone(&payloads),
        });
        Some(payloads)
    }
}

fn join(picture: &Picture, envelope: Option<StreamId>) -> Vec<u8> {
    let (captured, temporal) = (picture.captured, u8::from(!picture.descriptor.is_t0()));
    let mut bytes = Vec::new();
    for (spatial, layer) in (0..).zip(picture.layers()) {
        if let Some(stream) = envelope {
            let (frame, is_key) =
                (picture.number().in_layer(spatial), spatial == 0 && picture.descriptor.restarts(0));
            let size = layer.packets().map(|packet| packet.payload.len()).sum();
            LayerLabel { stream, temporal, captured, frame, is_key }.write(size, &mut bytes);
        }
        layer.packets().for_each(|packet| bytes.extend_from_slice(&packet.payload));
    }
    bytes
}
