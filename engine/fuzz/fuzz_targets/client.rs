//! A client, under a relay that does anything.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tactus_engine::fuzz::client(data));
