//! Judging of audio quality and of conduct: what `classify`, `direct` and `police` meet in.
//!
//! ```text
//! Conditions, ReportedUplink   -> classify -> Class, Lean
//! RoomClasses, AudioSender     -> direct   -> AudioGrant, RoomGrant -> Negotiation ~~> ProfileOrders
//! Conduct -> Verdict, Offences -> police   -> Sanctions             -> RateLimiter, Bans
//! ```

mod bans;
mod class;
mod class_counts;
mod conditions;
mod conduct;
mod cost;
mod grant;
mod negotiation;
mod orders;
mod rate_limiter;
mod room_classes;
mod room_negotiation;
mod sanctions;
mod score;
mod sound;
mod uplink;
mod verdict;

pub use bans::*;
pub use class::*;
pub use class_counts::*;
pub use conditions::*;
pub use conduct::*;
pub use grant::*;
pub use negotiation::*;
pub use orders::*;
pub use rate_limiter::*;
pub use room_classes::*;
pub use room_negotiation::*;
pub use sanctions::*;
pub use sound::*;
pub use uplink::*;
pub use verdict::*;
