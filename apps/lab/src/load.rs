//! `tactus-lab load`: synthetic clients for a real relay.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::{Args, value_parser};
use tactus_engine::CallLink;
use tactus_engine::lab::{self, LoadPhase, LoadReport};

#[derive(Args)]
pub struct Load {
    /// A link to a room on a relay of yours. With several, each room gets the same load.
    #[arg(required = true, value_name = "LINK")]
    links: Vec<String>,
    /// Clients that send 1650 kbit/s of layered video, and audio.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=10_000))]
    senders: u32,
    /// Clients that only watch.
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(0..=100_000))]
    viewers: u32,
    /// The viewers are browsers on the relay's page. The relay needs --web-plain.
    #[arg(long)]
    browsers: bool,
    /// How long to measure for, after a warm-up of a few seconds.
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    seconds: u32,
    /// The senders watch each other too, as in a meeting.
    #[arg(long)]
    senders_watch: bool,
    /// The most videos that one client shows [default: all].
    #[arg(long, value_name = "N")]
    tiles: Option<usize>,
    /// The height of each tile in pixels, which decides the layer that is asked for.
    #[arg(long, value_name = "PIXELS", default_value_t = 720)]
    height: u32,
    /// Print the figures as JSON.
    #[arg(long)]
    json: bool,
}

impl Load {
    pub fn execute(self) -> Result<ExitCode> {
        // clap would echo a mistyped link, token and all.
        let links = self.links.iter().map(|link| link.parse()).collect::<Result<Vec<CallLink>, _>>()?;
        let duration = Duration::from_secs(self.seconds.into());
        let mut load =
            lab::Load::new(links[0].clone(), self.senders as usize, self.viewers as usize, duration);
        (load.links, load.senders_watch, load.height) = (links, self.senders_watch, self.height);
        load.browsers = self.browsers;
        load.tiles = self.tiles.unwrap_or(load.tiles);
        let report = load.run(|phase| match phase {
            LoadPhase::Measuring => eprintln!("measuring for {} s", self.seconds),
            _ => eprintln!("waiting for the last packets"),
        })?;
        crate::print(if self.json { serde_json::to_string(&report)? + "\n" } else { table(&report) })?;
        Ok(ExitCode::SUCCESS)
    }
}

fn table(report: &LoadReport) -> String {
    let percent = |share: f64| format!("{:.3}%", 100.0 * share);
    let outside = match report.clients_outside {
        0 => String::new(),
        count => format!("outside    {count} clients, for whom the relay was too busy\n"),
    };
    format!(
        "delivered  {} (audio {}, video {})\nrate       {} packets a second\nlatency    p50 {} ms, p99 {} ms\n{outside}",
        percent(report.delivered_share),
        percent(report.audio_delivered_share),
        percent(report.video_delivered_share),
        report.packets_per_second,
        report.latency_ms_p50,
        report.latency_ms_p99,
    )
}
