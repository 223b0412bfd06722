#![allow(clippy::unwrap_used)]

use std::fs;

use tempfile::tempdir;

use crate::rig::{Serving, assert_fails, text};

#[test]
fn a_relay_has_a_thread_for_each_core_unless_the_file_or_the_command_line_says_otherwise() {
    let state = tempdir().unwrap();
    let config = state.path().join("relay.toml");
    fs::write(&config, "threads = 3").unwrap();
    let threads = |args: &[&str]| {
        Serving::start(state.path(), args).get("/metrics").matches("thread_load_ratio{").count()
    };
    assert_eq!(threads(&[]), std::thread::available_parallelism().unwrap().get().min(64));
    assert_eq!(threads(&["--config", text(&config)]), 3);
    assert_eq!(threads(&["--config", text(&config), "--threads", "1"]), 1);

    fs::write(&config, "\nthreads = 0").unwrap();
    let serve = ["serve", "--listen", "127.0.0.1:0", "--state", text(state.path())];
    assert_fails(&[&serve[..], &["--config", text(&config)]].concat(), "line 2: give a number of threads");
    assert_fails(&[&serve[..], &["--threads", "65"]].concat(), "from 1 to 64");
}
