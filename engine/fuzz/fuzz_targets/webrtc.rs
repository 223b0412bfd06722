//! What the WebRTC edge parses itself: offers, OBUs, envelopes and Opus packets.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| tactus_engine::fuzz::webrtc(data));
