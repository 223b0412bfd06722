//! Forward error correction (FEC): a linear code over a sliding window, so parity that follows a
//! later picture still helps an earlier one. It takes payloads as they are, encrypted or not.

mod code;
mod decoder;
mod encoder;
mod equations;

pub use decoder::{FecDecoder, ParitySupply, Recovered};
pub use encoder::FecEncoder;
