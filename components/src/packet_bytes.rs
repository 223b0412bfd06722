//! The bytes of a media packet that are the same on every hop. Datagrams carry them, and parity is
//! computed over them. Integers are big-endian.

use bytes::{Buf, BufMut, Bytes};

use crate::{
    AudioLevel, Descriptor, Differences, Fragment, FrameNumber, Indications, MAX_SPATIAL, MediaPacket,
    Timestamp,
};

const IS_START: u8 = 0x80;
const IS_END: u8 = 0x40;
const TEMPLATE: u8 = 0x3f;

/// In place of a count of dependencies: they are the template's.
const AS_TEMPLATE: u8 = 0xff;
const MAX_DEPENDENCIES: u8 = 8;

impl MediaPacket {
    /// Appends the packet's bytes.
    pub fn write(&self, out: &mut impl BufMut) {
        out.put_u32(self.captured.0);
        out.put_u8(self.level.0);
        if let Some(fragment) = &self.fragment {
            write_fragment(fragment, out);
        }
        out.put_slice(&self.payload);
    }

    /// Gives `None` if `data` is malformed, or does not go with the hop's [`crate::Hop::top`].
    pub fn read(mut data: Bytes, has_descriptor: bool, top: u8) -> Option<Self> {
        let (captured, level) = (Timestamp(data.try_get_u32().ok()?), AudioLevel(data.try_get_u8().ok()?));
        let fragment = if has_descriptor { Some(read_fragment(&mut data)?) } else { None };
        let spatial = fragment.as_ref().map_or(0, |fragment| fragment.descriptor.frame.spatial());
        let is_valid = level.0 <= 127 && usize::from(top) < MAX_SPATIAL && spatial <= top;
        is_valid.then_some(Self { captured, level, fragment, payload: data })
    }
}

fn write_fragment(Fragment { descriptor, index, is_end }: &Fragment, out: &mut impl BufMut) {
    let mut header = [0; 13];
    let mut fields = &mut header[..];
    let (start, end) = (if *index == 0 { IS_START } else { 0 }, if *is_end { IS_END } else { 0 });
    fields.put_u8(start | end | descriptor.template & TEMPLATE);
    fields.put_u32(descriptor.frame.0);
    fields.put_u16(*index);
    fields.put_u16(descriptor.indications.0);
    fields.put_slice(&descriptor.chains);
    fields
        .put_u8(descriptor.dependencies.as_ref().map_or(AS_TEMPLATE, |differences| differences.len() as u8));
    out.put_slice(&header);
    if let Some(differences) = &descriptor.dependencies {
        out.put_slice(differences);
    }
}

fn read_fragment(data: &mut Bytes) -> Option<Fragment> {
    let (first, frame) = (data.try_get_u8().ok()?, FrameNumber(data.try_get_u32().ok()?));
    let (index, indications) = (data.try_get_u16().ok()?, Indications(data.try_get_u16().ok()?));
    let mut chains = [0; MAX_SPATIAL];
    data.try_copy_to_slice(&mut chains).ok()?;
    let dependencies = match data.try_get_u8().ok()? {
        AS_TEMPLATE => None,
        count @ ..=MAX_DEPENDENCIES => {
            Some((0..count).map(|_| data.try_get_u8().ok()).collect::<Option<Differences>>()?)
        }
        _ => return None,
    };
    let depends_on_itself = dependencies.as_ref().is_some_and(|differences| differences.contains(&0));
    if (first & IS_START != 0) != (index == 0) || depends_on_itself {
        return None;
    }
    let descriptor = Descriptor { template: first & TEMPLATE, frame, dependencies, indications, chains };
    Some(Fragment { descriptor, index, is_end: first & IS_END != 0 })
}
