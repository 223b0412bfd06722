//! What people type or save: links, tokens, choices, scenarios, addresses and Y4M files.
#![no_main]
#![allow(dead_code)]

// These are compiled in by path, so that the target needs neither the codecs nor the relay's binary.
#[path = "../../../apps/relay/src/address.rs"]
mod address;
#[path = "../../src/edges/device/files/y4m_format.rs"]
mod y4m_format;

use address::Address;
use y4m_format::Format;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    tactus_engine::fuzz::text(data);
    if let Ok(address) = String::from_utf8_lossy(data).parse::<Address>() {
        assert_eq!(address.to_string().parse::<Address>().ok(), Some(address));
    }
    if let Ok(format) = Format::parse(data)
        && format.frame_bytes() <= 1 << 16
    {
        format.picture(data.iter().copied().cycle().take(format.frame_bytes()).collect());
    }
});
