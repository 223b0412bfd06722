//! What makes a call a meeting: each person's [`status`], [`chat`], and moderators' [`rulings`], which
//! every relay of the room [`enforce`]s.

pub mod chat;
pub mod enforce;
pub mod rulings;
pub mod status;
