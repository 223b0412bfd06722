//! What is asked of a desktop's PipeWire stream, and how its frames are read.

use std::io::Cursor;

use pipewire::spa::param::ParamType;
use pipewire::spa::param::format::{FormatProperties as Key, MediaSubtype, MediaType};
use pipewire::spa::param::video::VideoFormat;
use pipewire::spa::pod::serialize::PodSerializer;
use pipewire::spa::pod::{ChoiceValue, Object, Property, Value, object, property};
use pipewire::spa::sys;
use pipewire::spa::utils::{Choice, ChoiceEnum, ChoiceFlags, Fraction, Id, Rectangle, SpaTypes};

use crate::edges::device::hardware::convert::{Channels, LONGEST_SIDE, Raster};
use crate::edges::device::hardware::screen::FPS;
use crate::edges::device::hardware::screen::shot::Shot;

/// Naming no modifier asks for plain memory, which every desktop offers, and not a GPU's.
pub(super) fn accepted() -> Vec<u8> {
    let square = |side| Rectangle { width: side, height: side };
    let rate = |num| Fraction { num, denom: 1 };
    let (bgrx, bgra, rgbx, rgba) =
        (VideoFormat::BGRx, VideoFormat::BGRA, VideoFormat::RGBx, VideoFormat::RGBA);
    pod(object!(
        SpaTypes::ObjectParamFormat,
        ParamType::EnumFormat,
        property!(Key::MediaType, Id, MediaType::Video),
        property!(Key::MediaSubtype, Id, MediaSubtype::Raw),
        property!(Key::VideoFormat, Choice, Enum, Id, bgrx, bgrx, bgra, rgbx, rgba),
        property!(Key::VideoSize, Choice, Range, Rectangle, square(1024), square(1), square(LONGEST_SIDE)),
        property!(Key::VideoFramerate, Choice, Range, Fraction, rate(FPS), rate(0), rate(1000)),
        property!(Key::VideoMaxFramerate, Choice, Range, Fraction, rate(FPS), rate(0), rate(FPS)),
    ))
}

pub(super) fn channels(format: VideoFormat) -> Channels {
    if [VideoFormat::RGBx, VideoFormat::RGBA].contains(&format) { Channels::Rgba } else { Channels::Bgra }
}

/// With the two buffers that a desktop may offer by itself, it runs out while one frame is converted.
pub(super) fn buffers() -> Vec<u8> {
    let choice = |among| Value::Choice(ChoiceValue::Int(Choice(ChoiceFlags::empty(), among)));
    let count = choice(ChoiceEnum::Range { default: 8, min: 4, max: 16 });
    let default = 1 << sys::SPA_DATA_MemFd | 1 << sys::SPA_DATA_MemPtr;
    let memory = choice(ChoiceEnum::Flags { default, flags: Vec::new() });
    pod(Object {
        type_: SpaTypes::ObjectParamBuffers.as_raw(),
        id: ParamType::Buffers.as_raw(),
        properties: vec![
            Property::new(sys::SPA_PARAM_BUFFERS_buffers, count),
            Property::new(sys::SPA_PARAM_BUFFERS_dataType, memory),
        ],
    })
}

/// GNOME sends a window in frames as large as the screen, and says which part it is.
pub(super) fn crop() -> Vec<u8> {
    pod(Object {
        type_: SpaTypes::ObjectParamMeta.as_raw(),
        id: ParamType::Meta.as_raw(),
        properties: vec![
            Property::new(sys::SPA_PARAM_META_type, Value::Id(Id(sys::SPA_META_VideoCrop))),
            Property::new(sys::SPA_PARAM_META_size, Value::Int(size_of::<sys::spa_meta_region>() as i32)),
        ],
    })
}

fn pod(object: Object) -> Vec<u8> {
    let written = PodSerializer::serialize(Cursor::new(Vec::new()), &Value::Object(object));
    written.map(|(bytes, _)| bytes.into_inner()).unwrap_or_default()
}

/// Copies the part of a frame that `crop` names, as left, top, width and height, or else all of it.
pub(super) fn read(frame: Raster, channels: Channels, crop: Option<[u32; 4]>) -> Option<Shot> {
    let [left, top, width, height] = crop.unwrap_or([0, 0, frame.width, frame.height]);
    let width = width.min(frame.width.checked_sub(left)?);
    let height = height.min(frame.height.checked_sub(top)?);
    if frame.width.max(frame.height) > LONGEST_SIDE || frame.stride < 4 * frame.width {
        return None;
    }
    let mut pixels = Vec::with_capacity(frame.bytes.len().min((4 * width * height) as usize));
    for y in top..top + height {
        let start = y as usize * frame.stride as usize + 4 * left as usize;
        pixels.extend_from_slice(frame.bytes.get(start..)?.get(..4 * width as usize)?);
    }
    Some(Shot { width, height, channels, pixels })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_window_is_cut_out_of_a_padded_frame() {
        let bytes: Vec<u8> = (0..15).flat_map(|pixel| [pixel; 4]).collect();
        let frame = Raster { bytes: &bytes, width: 4, height: 3, stride: 20 };
        let shot = read(frame, Channels::Bgra, Some([2, 1, 9, 2])).unwrap();
        assert_eq!((shot.width, shot.height), (2, 2));
        assert_eq!(shot.pixels, [[7; 4], [8; 4], [12; 4], [13; 4]].concat());
    }

    fn number() -> impl Strategy<Value = u32> {
        prop_oneof![4 => 0..12u32, 4 => 0..60u32, 1 => any::<u32>()]
    }

    proptest! {
        #[test]
        fn any_geometry_gives_a_whole_shot_or_none(
            width in number(), height in number(), stride in number(), length in 0..900usize,
            crop in proptest::option::of([number(), number(), number(), number()]),
        ) {
            if let Some(shot) = read(Raster { bytes: &vec![0; length], width, height, stride }, Channels::Bgra, crop) {
                prop_assert_eq!(shot.pixels.len() as u32, 4 * shot.width * shot.height);
            }
        }
    }
}
