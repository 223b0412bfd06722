//! What the examples share: a command line that compares a variant or calls with it, and the same
//! two things for their tests.

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tactus_engine::lab::{Lab, Scenario};
use tactus_engine::world::App;
use tactus_engine::{Call, CallLink, Choice, ClientOptions, Job, TestPattern, TestSound, View};

pub type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// With no argument, compares the variant with the job's others on `scenario`. With `host`, hosts a
/// real call that uses it and prints the invitation. With an invitation, joins that call.
#[cfg_attr(test, allow(dead_code))]
pub fn main(job: Job, variant: &str, scenario: &str, extend: fn(&mut App)) -> Result {
    let options = options("example", Choice::new(job, variant), extend);
    let call = match std::env::args().nth(1).as_deref() {
        None => {
            let progress = |done, total| eprint!("\r{done} of {total} runs");
            let comparison = Lab::new().extend(extend).compare(&[load(scenario)?], job, 3, progress)?;
            println!("\n\n{comparison}");
            return Ok(());
        }
        Some("host") => Call::host("127.0.0.1:0".parse()?, options)?,
        Some(invitation) => Call::join(&invitation.parse::<CallLink>()?, options)?,
    };
    println!("{}", call.link());
    let began = Instant::now();
    loop {
        std::thread::sleep(Duration::from_secs(1));
        let View { connection, network, notices, .. } = &*call.view();
        let (seconds, sent, received) = (began.elapsed().as_secs(), network.sent, network.received);
        println!("{seconds} s: {connection:?}, {sent} out, {received} in {}", notices.join(" "));
    }
}

fn load(scenario: &str) -> Result<Scenario> {
    Ok(Scenario::load(format!("{}/../assets/scenarios/{scenario}.toml", env!("CARGO_MANIFEST_DIR")))?)
}

/// A participant with a test pattern and a test sound, who uses `choice`.
fn options(name: &str, choice: Choice, extend: fn(&mut App)) -> ClientOptions {
    let mut options = ClientOptions::default();
    options.name = name.to_owned();
    options.camera = Some(Box::new(TestPattern::camera(1)));
    options.microphone = Some(Box::new(TestSound::new(0)));
    options.extensions.push(Arc::new(extend));
    options.choices.push(choice);
    options
}

/// Runs one of the project's scenarios with `choice` on every node. Nothing may need correcting.
#[cfg(test)]
pub fn lab(scenario: &str, choice: &str, extend: fn(&mut App)) -> Result<tactus_engine::lab::Outcome> {
    let outcome = Lab::new().extend(extend).choose(choice.parse()?).run(&load(scenario)?)?;
    assert_eq!(outcome.corrections(), []);
    Ok(outcome)
}

/// Holds a real call on loopback with `choice` on the host, its relay and a guest, until the guest
/// has seen and heard the host for some seconds. Returns the guest's view.
#[cfg(test)]
pub fn call(choice: &str, extend: fn(&mut App)) -> Result<Arc<View>> {
    let choice: Choice = choice.parse()?;
    let host = Call::host("127.0.0.1:0".parse()?, options("host", choice.clone(), extend))?;
    let mut watcher = options("guest", choice.clone(), extend);
    watcher.camera = None;
    let guest = Call::join(host.link(), watcher)?;
    let mut has_heard = false;
    loop {
        let view = guest.view();
        has_heard |= view.remotes.iter().any(|host| host.speaking);
        let mut cameras = view.remotes.iter().filter_map(|host| host.camera.as_ref());
        let sees = cameras.any(|camera| camera.pictures >= 5 && camera.decode_errors == 0);
        if has_heard && sees && view.elapsed > Duration::from_secs(3) {
            assert_eq!(view.variants.chosen(choice.job), Some(choice));
            assert_eq!((&view.notices, &host.view().notices), (&vec![], &vec![]));
            return Ok(view);
        }
        assert!(view.elapsed < Duration::from_secs(60), "never saw and heard the host: {view:#?}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
