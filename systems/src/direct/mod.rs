//! The `direct` job: which audio profile each sender is given, and how a room moves between them.
//!
//! [`gather_classes`] sums up each room, the active variant writes each sender's grant, and
//! [`check_grants`] checks it. [`negotiate`] then orders senders down and asks them up, and
//! [`follow_judges`] is the other end of that. A thin copy needs no consent: [`gather_listeners`]
//! asks for it, and [`pick_copies`] says who gets it.
//!
//! In a direct call both ends do all of this, for themselves and for each other. Each then has the
//! same two judges, and codes at the lower of their two profiles.

mod enrol;
mod follow;
mod gather;
mod guard;
mod listeners;
mod negotiate;
pub mod per_listener;
pub mod per_participant;
pub mod weakest_link;

pub use enrol::{enrol_newcomers, judge_host};
pub use follow::{apply_orders, follow_judges, follow_own_judgement};
pub use gather::gather_classes;
pub use guard::check_grants;
pub use listeners::gather_listeners;
pub use negotiate::{hear_peers, negotiate, pick_copies, signal_stability, tell_clients};

use tactus_components::{Control, Inbox, Job, Parameter, QualityMessage};

/// Each variant's `notice_s`: see [`tactus_components::RoomGrant::notice`].
const fn notice(variant: &'static str) -> Parameter {
    Parameter::new(Job::Direct, variant, "notice_s", 1.0, 0.25..=4.0)
}

fn quality_messages(inbox: &Inbox) -> impl Iterator<Item = QualityMessage> {
    inbox.control.iter().filter_map(|message| match message {
        Control::Quality(message) => Some(*message),
        _ => None,
    })
}
