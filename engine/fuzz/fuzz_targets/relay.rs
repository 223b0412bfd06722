//! A relay's world, fed by clients that do anything.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tactus_engine::fuzz::relay(data));
