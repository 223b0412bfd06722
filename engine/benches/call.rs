//! A 720p call over loopback: latency, processor time, memory and tick duration.
//!
//! ```text
//! cargo bench -p tactus-engine --bench call -- [VIDEO.y4m [SOUND]]
//! ```
//!
//! This process is the relay. It starts itself twice more, as the sender and as the viewer, so that
//! each is measured alone. Processor time and memory come from `/proc`, so they need Linux.

use std::error::Error;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use serde::{Deserialize, Serialize};
use tactus_engine::{
    Call, CallLink, ClientOptions, Connection, Grant, Identity, Relay, RelayOptions, SoundFile, TestPattern,
    TestSound, VideoFile, Watching,
};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Time for the call to connect and reach full size, which only the tick durations count.
const WARM_UP: Duration = Duration::from_secs(5);
const SECONDS: u32 = 20;

/// What one client measured.
#[derive(Serialize, Deserialize)]
struct Figures {
    cores: Option<f64>,
    peak_mebibytes: Option<f64>,
    /// Upper bounds, as fine as the engine's histogram.
    tick_p50: Duration,
    tick_p99: Duration,
    seconds: Vec<Second>,
}

/// One second of the video that a client showed.
#[derive(Serialize, Deserialize)]
struct Second {
    height: u32,
    pictures: u32,
    latency: Duration,
}

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match arguments.as_slice() {
        [role, link] if role == "--viewer" => take_part(&link.parse()?, ClientOptions::default()),
        [role, link, files @ ..] if role == "--sender" => take_part(&link.parse()?, sender(files)?),
        files => conduct(files),
    }
}

fn sender(files: &[String]) -> Result<ClientOptions> {
    let mut options = ClientOptions::default();
    options.camera = Some(match files.first() {
        Some(file) => Box::new(VideoFile::open(file)?),
        None => Box::new(TestPattern::camera(0)),
    });
    options.microphone = Some(match files.get(1) {
        Some(file) => Box::new(SoundFile::open(file)?),
        None => Box::new(TestSound::new(0)),
    });
    Ok(options)
}

fn conduct(files: &[String]) -> Result<()> {
    // A file that can't be used is better reported once, from here.
    sender(files)?;
    let identity = Identity::generate()?;
    let relay = Relay::start("127.0.0.1:0".parse()?, RelayOptions::new(identity.clone()))?;
    let link = identity.invite(relay.local_addr(), "bench", Grant::Full, u32::MAX.into()).with_new_secret();
    let start = |role: &str, files: &[String]| {
        Command::new(env::current_exe()?)
            .args([role, &link.to_string()])
            .args(files)
            .stdout(Stdio::piped())
            .spawn()
    };
    let [sender, viewer] =
        [start("--sender", files)?, start("--viewer", &[])?].map(|child| child.wait_with_output());
    let sender: Figures = serde_json::from_slice(&sender?.stdout).map_err(|_| "the sender failed")?;
    let viewer: Figures = serde_json::from_slice(&viewer?.stdout).map_err(|_| "the viewer failed")?;
    report(&sender, &viewer)
}

fn report(sender: &Figures, viewer: &Figures) -> Result<()> {
    let mut latencies: Vec<_> = viewer.seconds.iter().map(|second| second.latency).collect();
    latencies.sort();
    let worst = latencies.last().ok_or("the viewer showed no picture")?;
    let least_height = viewer.seconds.iter().map(|second| second.height).min().unwrap_or(0);
    let pictures: u32 = viewer.seconds.iter().map(|second| second.pictures).sum();
    println!(
        "shown: {least_height}p at the least, {:.1} pictures a second",
        f64::from(pictures) / f64::from(SECONDS)
    );
    println!("capture to shown: p50 {:?}, and {worst:?} in the worst second", latencies[latencies.len() / 2]);

    let number = |value: Option<f64>, places: usize| {
        value.map_or("unknown".into(), |value| format!("{value:.places$}"))
    };
    for (name, Figures { cores, peak_mebibytes, tick_p50, tick_p99, .. }) in
        [("sender", sender), ("viewer", viewer)]
    {
        let (cores, memory) = (number(*cores, 2), number(*peak_mebibytes, 0));
        println!(
            "{name}: {cores} cores, {memory} MiB at most, tick p50 under {tick_p50:?} and p99 under {tick_p99:?}"
        );
    }
    println!("both: {} cores", number(sender.cores.zip(viewer.cores).map(|(one, other)| one + other), 2));
    Ok(())
}

fn take_part(link: &CallLink, options: ClientOptions) -> Result<()> {
    let call = Call::join(link, options)?;
    thread::sleep(WARM_UP);
    let (began, used_before) = (Instant::now(), processor_seconds());
    let mut seconds = Vec::new();
    for _ in 0..SECONDS {
        thread::sleep(Duration::from_secs(1));
        let view = call.view();
        if let Connection::Failed(reason) = &view.connection {
            return Err(reason.as_str().into());
        }
        seconds.extend(view.remotes.first().and_then(|remote| second(remote.camera.as_ref()?)));
    }
    let used = processor_seconds().zip(used_before).map(|(now, before)| now - before);
    let ticks = call.tick_times();
    let figures = Figures {
        cores: used.map(|used| used / began.elapsed().as_secs_f64()),
        peak_mebibytes: peak_mebibytes(),
        tick_p50: percentile(&ticks, 50),
        tick_p99: percentile(&ticks, 99),
        seconds,
    };
    println!("{}", serde_json::to_string(&figures)?);
    // The other client may be a moment behind.
    thread::sleep(Duration::from_secs(1));
    Ok(())
}

fn second(video: &Watching) -> Option<Second> {
    Some(Second { height: video.picture.as_ref()?.height, pictures: video.pictures, latency: video.latency? })
}

fn percentile(histogram: &[(Duration, u64)], percent: u64) -> Duration {
    let (total, mut within) = (histogram.iter().map(|(_, count)| count).sum::<u64>(), 0);
    let reaches = |(_, count): &&(Duration, u64)| {
        within += count;
        within * 100 >= total * percent
    };
    histogram.iter().find(reaches).map_or(Duration::MAX, |(bound, _)| *bound)
}

/// User and system time of all threads. Linux gives both in hundredths of a second.
fn processor_seconds() -> Option<f64> {
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    times.map(|time| Some(time.parse::<f64>().ok()? / 100.0)).sum()
}

fn peak_mebibytes() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<f64>().ok()? / 1024.0)
}
