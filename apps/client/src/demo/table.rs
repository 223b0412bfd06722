//! The demo without a window: who receives which layer, once a second, and then a summary.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::time::Duration;

use anyhow::{Result, ensure};
use comfy_table::{CellAlignment, presets};
use tactus_engine::{View, Watching};

use super::{Demo, NETWORKS};
use crate::terminal::{plain, say};

#[derive(Default)]
pub struct Table {
    /// The second of the call that was shown last.
    shown: u64,
    /// Lines to draw over, on a terminal.
    drawn: usize,
    /// By the viewer's place in the demo, the viewer's name and the sender's.
    totals: BTreeMap<(usize, String, String), Total>,
}

#[derive(Default)]
struct Total {
    seconds_at_height: BTreeMap<u32, u32>,
    pictures: u32,
    latencies: Vec<Duration>,
    freezes: u64,
    concealed: Duration,
}

impl Table {
    pub fn introduce() -> Self {
        say("A three-way call through a relay in this process, with real AV1, Opus and QUIC.");
        say("Each sender codes one layered stream; the relay gives each viewer the layer that fits.\n");
        for network in &NETWORKS {
            say(format_args!("  {network}"));
        }
        Self::default()
    }

    pub fn update(&mut self, own: &View, demo: &Demo) {
        let second = own.elapsed.as_secs();
        if second == self.shown {
            return;
        }
        self.shown = second;
        let mut table = table(&[&format!("{second} s: viewer"), "sender", "layer", "size", "fps", "latency"]);
        let others: Vec<_> = demo.views().collect();
        for (place, view) in [own].into_iter().chain(others.iter().map(|view| &**view)).enumerate() {
            for remote in &view.remotes {
                let (viewer, sender) = (plain(&view.me.name), plain(&remote.name));
                table.add_row(row(&viewer, &sender, receiving(remote.camera.as_ref())));
                if let Some(camera) = &remote.camera {
                    self.totals
                        .entry((place, viewer, sender))
                        .or_default()
                        .add(camera, remote.audio_concealed);
                }
            }
        }
        let text = format!("\n{}", table.trim_fmt());
        if io::stdout().is_terminal() {
            let rewind = if self.drawn > 0 { format!("\x1b[{}F\x1b[J", self.drawn) } else { String::new() };
            self.drawn = text.lines().count();
            say(rewind + &text);
        } else if second % 3 == 1 {
            say(text);
        }
    }

    pub fn summarise(self) -> Result<()> {
        say(format_args!("\nSummary of {} s", self.shown));
        let mut table =
            table(&["viewer", "sender", "mostly", "fps", "latency", "freezes", "sound concealed"]);
        for ((_, viewer, sender), total) in &self.totals {
            table.add_row(row(viewer, sender, total.describe()));
        }
        say(table.trim_fmt());
        let pictures: u32 = self.totals.values().map(|total| total.pictures).sum();
        ensure!(
            pictures > 0 || self.shown < 5,
            "no picture arrived; run again with TACTUS_LOG=debug to see why"
        );
        say("\nTo call someone, run `tactus host` and send them the link that it prints.");
        Ok(())
    }
}

impl Total {
    fn add(&mut self, camera: &Watching, concealed: Duration) {
        if let Some(picture) = camera.picture.as_ref().filter(|_| camera.pictures > 0) {
            *self.seconds_at_height.entry(picture.height).or_default() += 1;
        }
        self.pictures += camera.pictures;
        if let Some(latency) = camera.latency {
            self.latencies.insert(self.latencies.partition_point(|&other| other < latency), latency);
        }
        self.freezes = camera.freezes;
        self.concealed = concealed;
    }

    fn describe(&self) -> Vec<String> {
        let Some((height, _)) = self.seconds_at_height.iter().max_by_key(|(_, seconds)| **seconds) else {
            return vec!["no picture".to_owned()];
        };
        let fps = self.pictures / self.seconds_at_height.values().sum::<u32>();
        let latency = self.latencies.get(self.latencies.len() / 2).map_or(0, Duration::as_millis);
        let (freezes, concealed) = (self.freezes, self.concealed.as_millis());
        vec![
            format!("{height}p"),
            fps.to_string(),
            format!("{latency} ms"),
            freezes.to_string(),
            format!("{concealed} ms"),
        ]
    }
}

/// Two columns of names, and then figures.
fn table(headings: &[&str]) -> comfy_table::Table {
    let mut table = comfy_table::Table::new();
    table.load_style(presets::NOTHING).set_header(headings);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((2, 0));
        column.set_cell_alignment(if index < 2 { CellAlignment::Left } else { CellAlignment::Right });
    }
    table
}

/// Names are cut short, since a line that wraps could not be drawn over.
fn row(viewer: &str, sender: &str, figures: Vec<String>) -> Vec<String> {
    [format!("{viewer:.13}"), format!("{sender:.11}")].into_iter().chain(figures).collect()
}

fn receiving(camera: Option<&Watching>) -> Vec<String> {
    match camera {
        None => vec!["camera off".to_owned()],
        Some(camera) if camera.paused => vec!["paused for bandwidth".to_owned()],
        Some(Watching { picture: Some(picture), layer: Some(layer), pictures, latency, .. }) => vec![
            format!("S{} T{}", layer.spatial, layer.temporal),
            format!("{}p", picture.height),
            pictures.to_string(),
            format!("{} ms", latency.unwrap_or_default().as_millis()),
        ],
        Some(_) => vec!["waiting for a picture".to_owned()],
    }
}
