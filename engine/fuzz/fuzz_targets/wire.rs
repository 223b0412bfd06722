//! What arrives from the network: datagrams, control messages and audio payloads.
#![no_main]
#![allow(dead_code)]

#[path = "../../../systems/src/audio/payload.rs"]
mod payload;

use payload::Payload;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    tactus_engine::fuzz::wire(data);
    if let Some(payload) = Payload::parse(data.to_vec().into()) {
        assert_eq!(Payload::parse(payload.write()), Some(payload));
    }
});
