//! The relay's modules as a library, for the `config` target in `engine/fuzz`. In any other build it is empty.

#![allow(unused, unexpected_cfgs, reason = "a fuzz target's build sets `fuzzing`, and runs no command")]
#![cfg(fuzzing)]

mod address;
mod admin;
mod cluster;
mod config;
mod invite;
mod logs;
mod monitor;
mod serve;
mod state;
mod threads;
mod web;

pub use config::fuzz::config;
