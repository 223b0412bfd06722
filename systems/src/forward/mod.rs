//! Packets go from streams to their subscribers' pacers.

mod departures;

pub use departures::Departures;
