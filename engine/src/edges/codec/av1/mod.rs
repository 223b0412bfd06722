//! AV1: libaom and rav1e encode, and dav1d decodes.

#[cfg(feature = "aom")]
mod activity;
#[cfg(feature = "aom")]
mod aom;
#[cfg(feature = "aom")]
mod aom_context;
#[cfg(feature = "aom")]
mod aom_settings;
#[cfg(feature = "aom")]
mod aom_slots;
mod dav1d;
#[cfg(feature = "aom")]
mod rate_control;
#[cfg(feature = "rav1e")]
mod rav1e;
#[cfg(any(feature = "aom", feature = "rav1e"))]
mod scale;
#[cfg(test)]
#[cfg(all(feature = "aom", feature = "lab"))]
mod switching;
#[cfg(test)]
#[cfg(all(feature = "aom", feature = "rav1e"))]
mod tests;

#[cfg(feature = "aom")]
pub(crate) use self::aom::AomEncoder;
pub(crate) use self::dav1d::Dav1dDecoder;
#[cfg(feature = "rav1e")]
pub(crate) use self::rav1e::Rav1eEncoder;
#[cfg(all(feature = "lab", any(feature = "aom", feature = "rav1e")))]
pub(crate) use self::scale::{Scaler, is_cropped};
