//! Writes each packet of a run as it crosses a link: as a row of CSV, and in each participant's qlog.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use bevy_ecs::prelude::*;
use serde_json::{Value, json};
use tactus_components::{Deliveries, Estimate, Peer, Time};

use super::error::LabError;
use super::network::Crossing;
use super::play::folder_name;
use super::scenario::Scenario;
use super::settings::Lab;
use super::stage::Stage;
use super::table::field;
use crate::edges::emulator::wire::{Fate, IP_UDP_HEADER};

pub(super) struct PacketLog<'a> {
    scenario: &'a Scenario,
    rows: Option<Output>,
    /// One for each participant, or none.
    qlogs: Vec<Qlog>,
}

impl<'a> PacketLog<'a> {
    pub fn open(lab: &Lab, scenario: &'a Scenario, stage: &mut Stage) -> Result<Self, LabError> {
        let mut rows = lab.packets.as_deref().map(Output::create).transpose()?;
        rows.iter_mut()
            .try_for_each(|it| it.line("time_s,link,who,protocol,bytes,fate,queue_ms,delay_ms,marked"))?;
        let mut qlogs = Vec::new();
        if let Some(folder) = &lab.qlog {
            fs::create_dir_all(folder)
                .map_err(|cause| LabError::Unwritable { path: folder.clone(), cause })?;
            for (index, person) in scenario.people.iter().enumerate() {
                let is_host = stage.hosts[index] == stage.judge;
                qlogs.push(Qlog::create(
                    &folder.join(folder_name(index, person) + ".sqlog"),
                    &person.name,
                    is_host,
                )?);
            }
        }
        stage.sim.network.crossings = (rows.is_some() || !qlogs.is_empty()).then(Vec::new);
        Ok(Self { scenario, rows, qlogs })
    }

    /// Writes what has happened since the last call.
    pub fn follow(&mut self, stage: &mut Stage) -> Result<(), LabError> {
        for crossing in stage.sim.network.crossings.as_mut().map(std::mem::take).unwrap_or_default() {
            let link =
                stage.wires.iter().position(|it| *it == crossing.wire).map(|it| &self.scenario.links[it]);
            let (Some(link), Some(who)) = (link, stage.hosts.iter().position(|it| *it == crossing.side))
            else {
                continue;
            };
            if let Some(rows) = &mut self.rows {
                let names = [&link.name, &self.scenario.people[who].name].map(|it| field(it)).join(",");
                rows.line(format_args!("{:.6},{names},{}", crossing.at.as_secs_f64(), cells(&crossing)))?;
            }
            if let Some(qlog) = self.qlogs.get_mut(who).filter(|_| !link.is_shared && crossing.is_udp) {
                qlog.datagram(&crossing, link.is_up);
            }
        }
        let now = stage.sim.now();
        for (qlog, host) in self.qlogs.iter_mut().zip(&stage.hosts) {
            stage.sim.node(*host).into_iter().for_each(|node| qlog.metrics(now, node.world_mut()));
            qlog.write_until(now)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<(), LabError> {
        let mut outputs = self.rows.into_iter().chain(self.qlogs.into_iter().map(|it| it.out));
        outputs.try_for_each(|mut it| it.attempt(|file| file.flush()))
    }
}

fn cells(crossing: &Crossing) -> String {
    let fate = match crossing.fate {
        Fate::Lost => "lost,,,".to_owned(),
        Fate::Overflowed => "overflowed,,,".to_owned(),
        Fate::Arrives { at, queued, is_marked } => {
            let [queued, delay] = [queued, at - crossing.at].map(|it| it.as_secs_f64() * 1000.0);
            format!("arrived,{queued:.3},{delay:.3},{is_marked}")
        }
    };
    format!("{},{},{fate}", if crossing.is_udp { "udp" } else { "tcp" }, crossing.bytes)
}

struct Output {
    path: PathBuf,
    file: BufWriter<File>,
}

impl Output {
    fn create(path: &Path) -> Result<Self, LabError> {
        let file =
            File::create(path).map_err(|cause| LabError::Unwritable { path: path.to_owned(), cause })?;
        Ok(Self { path: path.to_owned(), file: BufWriter::new(file) })
    }

    fn line(&mut self, line: impl Display) -> Result<(), LabError> {
        self.attempt(|file| writeln!(file, "{line}"))
    }

    fn attempt(
        &mut self,
        write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<(), LabError> {
        write(&mut self.file).map_err(|cause| LabError::Unwritable { path: self.path.clone(), cause })
    }
}

/// qlog 0.3 as a JSON text sequence.
struct Qlog {
    out: Output,
    /// An arrival is known before its time, and events must be in order.
    waiting: BTreeMap<Time, Vec<(&'static str, Value)>>,
    metrics: Value,
}

impl Qlog {
    fn create(path: &Path, name: &str, is_server: bool) -> Result<Self, LabError> {
        let mut out = Output::create(path)?;
        let vantage_point = json!({ "name": name, "type": if is_server { "server" } else { "client" } });
        let common_fields =
            json!({ "time_format": "relative", "reference_time": 0, "protocol_type": ["QUIC"] });
        let trace = json!({ "vantage_point": vantage_point, "common_fields": common_fields });
        out.line(format_args!(
            "\u{1e}{}",
            json!({ "qlog_version": "0.3", "qlog_format": "JSON-SEQ", "trace": trace })
        ))?;
        Ok(Self { out, waiting: BTreeMap::new(), metrics: Value::Null })
    }

    fn datagram(&mut self, crossing: &Crossing, is_sent: bool) {
        let (at, name) = match crossing.fate {
            _ if is_sent => (crossing.at, "transport:datagrams_sent"),
            Fate::Arrives { at, .. } => (at, "transport:datagrams_received"),
            Fate::Lost | Fate::Overflowed => return,
        };
        let data = json!({ "count": 1, "raw": [{ "length": crossing.bytes - IP_UDP_HEADER }] });
        self.waiting.entry(at).or_default().push((name, data));
    }

    fn metrics(&mut self, now: Time, world: &mut World) {
        let mut links =
            world.query_filtered::<(&tactus_components::Path, &Estimate, &Deliveries), With<Peer>>();
        let Some((path, estimate, deliveries)) = links.iter(world).next() else { return };
        let metrics = json!({
            "min_rtt": path.min_rtt.as_secs_f64() * 1000.0, "smoothed_rtt": path.rtt.as_secs_f64() * 1000.0,
            "congestion_window": path.window, "bytes_in_flight": deliveries.in_flight,
            "pacing_rate": estimate.rate.as_bps(),
        });
        if std::mem::replace(&mut self.metrics, metrics.clone()) != metrics {
            self.waiting.entry(now).or_default().push(("recovery:metrics_updated", metrics));
        }
    }

    fn write_until(&mut self, now: Time) -> Result<(), LabError> {
        while let Some((at, events)) =
            self.waiting.first_entry().filter(|it| *it.key() <= now).map(|it| it.remove_entry())
        {
            for (name, data) in events {
                let event = json!({ "time": at.as_micros() as f64 / 1000.0, "name": name, "data": data });
                self.out.line(format_args!("\u{1e}{event}"))?;
            }
        }
        Ok(())
    }
}
