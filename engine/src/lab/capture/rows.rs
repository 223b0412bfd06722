//! A capture's packets as a table, with each one that was sent joined to the report on it.

use std::collections::HashMap;
use std::fmt::Display;
use std::io::{self, Write};

use tactus_components::Time;

use super::{Capture, Stretch};
use crate::edges::capture::format::{Packet, Reported};

impl Capture {
    /// Writes a row of CSV for each datagram that was sent or received.
    pub fn write_packets(&self, mut out: impl Write) -> io::Result<()> {
        writeln!(
            out,
            "link_of,direction,time_s,kind,bytes,number,stream,spatial,temporal,age_ms,fate,queue_ms"
        )?;
        let origin = self.span().0;
        for (track, stretch) in
            self.tracks.iter().flat_map(|track| track.stretches.iter().map(move |it| (track, it)))
        {
            let (name, fates) = (track.name(), Fates::of(stretch));
            for tick in &stretch.ticks {
                for packet in &tick.received {
                    writeln!(out, "{name},in,{},arrived,", cells(packet, origin))?;
                }
                for packet in &tick.sent {
                    writeln!(out, "{name},out,{},{}", cells(packet, origin), fates.cells(packet))?;
                }
            }
        }
        out.flush()
    }
}

fn cells(packet: &Packet, origin: Time) -> String {
    let (seconds, kind) = (packet.at.as_secs_f64() - origin.as_secs_f64(), format!("{:?}", packet.kind));
    let (spatial, temporal) = packet.layer.unzip();
    let known = [
        cell(packet.number),
        cell(packet.stream.map(|it| it.0)),
        cell(spatial),
        cell(temporal),
        cell(packet.age_ms),
    ];
    format!("{seconds:.6},{},{},{}", kind.to_lowercase(), packet.bytes, known.join(","))
}

fn cell(value: Option<impl Display>) -> String {
    value.map(|it| it.to_string()).unwrap_or_default()
}

struct Fates<'a> {
    by_total: HashMap<u64, &'a Reported>,
    least_transit: f64,
}

impl<'a> Fates<'a> {
    fn of(stretch: &'a Stretch) -> Self {
        let reported = || stretch.ticks.iter().flat_map(|tick| &tick.deliveries);
        let least_transit = reported().filter_map(Reported::transit).fold(f64::INFINITY, f64::min);
        Self { by_total: reported().map(|it| (it.total, it)).collect(), least_transit }
    }

    fn cells(&self, packet: &Packet) -> String {
        match packet.total.and_then(|total| self.by_total.get(&total)).map(|it| it.transit()) {
            Some(Some(transit)) => format!("arrived,{:.2}", (transit - self.least_transit) * 1000.0),
            Some(None) => "lost,".to_owned(),
            None => "unknown,".to_owned(),
        }
    }
}

impl Reported {
    /// Seconds on the way, plus the difference between the two clocks.
    pub fn transit(&self) -> Option<f64> {
        Some(self.arrived?.as_secs_f64() - self.sent.as_secs_f64())
    }
}
