//! The decoder of forward error correction, fed with any packets and parity.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tactus_engine::fuzz::parity(data));
