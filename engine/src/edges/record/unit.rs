//! Makes the layers that this client was sent into a stream that any decoder shows.
//!
//! A sequence header's first operating point names all of the sender's layers, and hardware decoders
//! show only frames of the highest that it names. A viewer often gets fewer, and not the same from
//! one picture to the next. So each picture's highest frame is labelled as the top layer, which
//! changes nothing in how it decodes. The other operating points would then be untrue, and go.

use bytes::Bytes;

use crate::edges::codec::obu::{self, Obu};
use crate::edges::codec::sequence::SequenceHeader;

const FRAME_HEADER: u8 = 3;

/// A temporal unit as it is recorded.
pub(super) struct Unit {
    pub bytes: Bytes,
    /// Only a keyframe has one.
    pub sequence: Option<SequenceHeader>,
}

#[derive(Default)]
pub(super) struct Relabeller {
    /// The highest spatial layer that the current sequence names.
    top: u8,
}

impl Relabeller {
    /// A unit that can't be taken apart is kept as it is.
    pub fn relabel(&mut self, unit: &Bytes) -> Unit {
        let Some(obus) = obu::split(unit.clone()) else {
            return Unit { bytes: unit.clone(), sequence: None };
        };
        let highest = obus.iter().map(|obu| obu.spatial).max().unwrap_or(0);
        let (mut bytes, mut sequence) = (Vec::with_capacity(unit.len()), None);
        for obu in &obus {
            if obu.kind == obu::SEQUENCE_HEADER
                && let Some(header) = SequenceHeader::read(obu.payload.clone())
            {
                let sole = header.with_one_operating_point();
                self.top = sole.as_ref().map_or(0, |sole| sole.top_layer);
                sequence.insert(sole.unwrap_or(header)).write(&mut bytes);
            } else if obu.spatial == highest && highest < self.top {
                obu.write_in_layer(self.top, &mut bytes);
            } else {
                bytes.extend_from_slice(&obu.whole);
            }
        }
        Unit { bytes: bytes.into(), sequence: sequence.filter(|_| starts_afresh(&obus)) }
    }
}

pub(super) fn is_keyframe(unit: &Bytes) -> bool {
    obu::split(unit.clone()).is_some_and(|obus| starts_afresh(&obus))
}

/// A sequence header alone does not say so, since an encoder may repeat it with any picture.
fn starts_afresh(obus: &[Obu]) -> bool {
    let mut after_header = obus.iter().skip_while(|obu| obu.kind != obu::SEQUENCE_HEADER);
    let frame = after_header.find(|obu| matches!(obu.kind, obu::FRAME | FRAME_HEADER));
    // `show_existing_frame` and `frame_type`, both zero.
    frame.and_then(|frame| frame.payload.first()).is_some_and(|first| first >> 5 == 0)
}
