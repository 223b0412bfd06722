//! The contracts of `classify`, `direct` and `police`.
//!
//! | Job | Reads | Writes |
//! |---|---|---|
//! | `classify` | [`Conditions`], [`ReportedUplink`], and the link's `Estimate` and `Path` | [`Class`], [`Lean`] |
//! | `direct` | [`RoomClasses`], [`AudioSender`] | [`AudioGrant`], [`RoomGrant`] |
//! | `police` | [`Offences`], [`Verdict`] | [`Sanctions`] |

pub use tactus_components::{
    AudioGrant, AudioSender, Class, Conditions, Direction, Lean, Measurement, Offences, OneWay, Profile,
    Profiles, Rating, ReportedUplink, RoomClasses, RoomGrant, Sanctions, Verdict,
};
