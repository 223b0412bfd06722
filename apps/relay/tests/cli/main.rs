//! The relay's command line, driven as an operator would drive it.

mod admin;
mod capture;
mod cluster;
mod invite;
mod rig;
mod rooms;
mod serve;
mod threads;
mod web;
