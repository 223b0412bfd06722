//! The `direct` job: which audio profile each sender is given, and how a room moves between them.
//!
//! The judge keeps a [`Seat`] for each client, and one for itself in a direct call. The active
//! variant says what each seat is allowed. [`negotiate`] then orders seats down and asks them up,
//! and [`follow_judge`] is the other end of that. A thin copy needs no consent: [`gather_listeners`]
//! asks for it, and [`pick_copies`] says who gets it.

mod follow;
mod listeners;
mod negotiate;
pub mod per_listener;
pub mod per_participant;
mod seat;
mod tally;
pub mod weakest_link;

pub use follow::{apply_scheduled, follow_judge, follow_own_judgement};
pub use listeners::gather_listeners;
pub use negotiate::{
    Accord, Trunk, hear_peers, negotiate, pick_copies, seat_newcomers, tally_rooms, tell_clients,
};
pub use seat::Seat;
