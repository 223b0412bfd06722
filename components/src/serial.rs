//! Counters that wrap. They have no `Ord`: only the distance between two has a meaning.

use bevy_ecs::prelude::*;

macro_rules! serial {
    ($(#[$doc:meta])* $name:ident($unsigned:ty, $signed:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        pub struct $name(pub $unsigned);

        impl $name {
            /// Steps from `earlier` to this, the short way round; negative when `earlier` is later.
            pub const fn since(self, earlier: Self) -> i32 {
                self.0.wrapping_sub(earlier.0) as $signed as i32
            }

            /// So many steps later, or earlier, with wrap-around.
            pub const fn plus(self, steps: i32) -> Self {
                Self(self.0.wrapping_add(steps as $unsigned))
            }
        }
    };
}

serial! {
    /// Counts one stream's packets on one hop, in the order in which they were first sent.
    Seq(u32, i32)
}

serial! {
    /// Counts every media, parity and padding packet on one link, resends included.
    TransportSeq(u16, i16)
}

serial! {
    /// Names a video frame from end to end: four times its picture's number, plus its spatial id.
    /// The distance to a reference is then the same however many layers are being coded.
    FrameNumber(u32, i32)
}

impl FrameNumber {
    /// Numbers from one picture's base frame to the next.
    pub const PER_PICTURE: i32 = 4;

    /// The frame's spatial layer.
    pub const fn spatial(self) -> u8 {
        (self.0 % Self::PER_PICTURE as u32) as u8
    }

    /// The frame of the same picture in another spatial layer.
    pub const fn in_layer(self, spatial: u8) -> Self {
        self.plus(spatial as i32 - self.spatial() as i32)
    }

    /// The picture's base frame, which stands for the picture.
    pub const fn base(self) -> Self {
        self.in_layer(0)
    }
}

/// Where this node's counters start. The lab starts them just under their wrap.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct CounterOrigin(pub u32);

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn distances_survive_the_wrap(start: u32, steps in -32_768..32_768) {
            prop_assert_eq!(Seq(start).plus(steps).since(Seq(start)), steps);
            let short = TransportSeq(start as u16);
            prop_assert_eq!(short.plus(steps).since(short), steps);
        }

        #[test]
        fn the_frames_of_a_picture_share_a_base(number: u32, spatial in 0..4u8) {
            let sibling = FrameNumber(number).in_layer(spatial);
            prop_assert_eq!(sibling.spatial(), spatial);
            prop_assert_eq!(sibling.base(), FrameNumber(number).base());
        }
    }
}
