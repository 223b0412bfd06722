//! The relay's configuration file, from its bytes to a call through a relay with its options.
#![no_main]

use std::collections::HashSet;
use std::sync::{LazyLock, Mutex};

/// A call takes far longer than a file does, so each set of options gets only one.
static TRIED: LazyLock<Mutex<HashSet<String>>> = LazyLock::new(Mutex::default);

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some((limits, choices)) = tactus_relay::config(data)
        && TRIED.lock().unwrap().insert(format!("{limits:?} {choices:?}"))
    {
        tactus_engine::fuzz::options(&limits, &choices);
    }
});
