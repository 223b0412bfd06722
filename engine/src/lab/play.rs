//! Acts a scenario out on the simulator.

use std::collections::BTreeMap;
use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;

use tactus_components::{MediaKind, ParticipantId, TICK, Time};

use super::devices::Devices;
use super::error::LabError;
use super::error::cannot_start;
use super::model::{Faults, Media};
use super::observe::Observer;
use super::outcome::Outcome;
use super::packet_log::PacketLog;
use super::scenario::Scenario;
use super::scenario::{Action, Audio, Deed, Person, Screen, Video, Wish};
use super::settings::Lab;
use super::stage::Stage;
use crate::api::Entry;
use crate::core::node::Node;
use crate::edges::capture::scribe::{Pen, Scribe};
use crate::{CallLink, Choice, ClientOptions, Command, RelayOptions, View, WebAddress};

/// A tile as a viewer wants it, and the participant for whom their client has been told.
#[derive(Clone, Copy)]
struct Tile {
    height: u32,
    pinned: bool,
    told: Option<ParticipantId>,
}

struct Play<'a> {
    lab: &'a Lab,
    scenario: &'a Scenario,
    stage: Stage,
    call: CallLink,
    faults: Faults,
    /// For each viewer, by sender.
    tiles: Vec<BTreeMap<usize, Tile>>,
    /// The capture of each participant's last client.
    scribes: BTreeMap<PathBuf, Scribe>,
}

impl Lab {
    /// Plays one call. Expectations that fail are in the outcome, and are no error.
    pub fn run(&self, scenario: &Scenario) -> Result<Outcome, LabError> {
        self.check(scenario)?;
        play(self, scenario)
    }
}

fn play(lab: &Lab, scenario: &Scenario) -> Result<Outcome, LabError> {
    if lab.record.is_some() && !scenario.real_media {
        let name = scenario.path.display();
        return Err(LabError::Start(format!(
            r#"modelled media cannot be recorded; put media = "real" in {name}"#
        )));
    }
    let mut stage = Stage::new(scenario, lab.seed);
    let mut log = PacketLog::open(lab, scenario, &mut stage)?;
    let call = stage.sim.invite(stage.judge, scenario.encrypted);
    let tiles = vec![BTreeMap::new(); scenario.people.len()];
    let mut play =
        Play { lab, scenario, stage, call, faults: Faults::default(), tiles, scribes: BTreeMap::new() };
    let mut observer = Observer::new(scenario);
    if !scenario.direct {
        play.perform(&Action::StartRelay)?;
    }

    let mut events = scenario.events.iter().peekable();
    let mut now = Time::ZERO;
    while now <= scenario.end {
        while let Some(event) = events.next_if(|event| event.at <= now) {
            play.stage.sim.run_until(event.at);
            play.perform(&event.action)?;
        }
        play.stage.sim.run_until(now);
        for viewer in 0..scenario.people.len() {
            let view = play.stage.sim.node(play.stage.hosts[viewer]).map(|node| node.view());
            view.iter().for_each(|view| play.arrange_tiles(viewer, view));
            observer.watch(&mut play.stage, viewer, view.as_ref());
        }
        observer.measure(&mut play.stage);
        log.follow(&mut play.stage)?;
        play.faults.take().into_iter().for_each(|fault| observer.fault(now, fault));
        now += TICK;
    }
    log.finish()?;
    let (trace, faults, corrections) = observer.finish();
    let choices = play.choices().cloned().collect();
    for (path, scribe) in play.scribes {
        scribe.finish().map_err(|cause| LabError::Unwritable { path, cause })?;
    }
    Ok(Outcome { scenario: scenario.clone(), seed: lab.seed, choices, trace, faults, corrections })
}

impl<'a> Play<'a> {
    fn perform(&mut self, action: &Action) -> Result<(), LabError> {
        let Stage { sim, judge, hosts, wires, .. } = &mut self.stage;
        let now = sim.now();
        match action {
            Action::By(person, deed) => return self.perform_by(*person, deed),
            Action::Set(link, set, value) => set(sim.network.conditions(wires[*link]), *value),
            Action::Outage(link, span) => sim.network.conditions(wires[*link]).out_until = now + *span,
            Action::Stall(link, span) => sim.network.conditions(wires[*link]).stalled_until = now + *span,
            Action::Use(wish) if self.lab.overrides(wish) => {}
            Action::Use(wish) => {
                for host in hosts.iter().chain([&*judge]) {
                    sim.act(*host, |node| offer(node, &wish.choice));
                }
            }
            Action::KillRelay => sim.kill(*judge),
            Action::StartRelay => {
                let mut options = RelayOptions::new(sim.identity.clone());
                options.forward = self.lab.forward.unwrap_or(self.scenario.forward);
                options.extensions.clone_from(&self.lab.extensions);
                let choices = self.choices();
                let node = self.stage.sim.start(self.stage.judge, |edge| Node::relay(options, edge));
                let node = node.map_err(cannot_start)?;
                choices.for_each(|choice| offer(node, choice));
            }
        }
        Ok(())
    }

    fn perform_by(&mut self, index: usize, deed: &Deed) -> Result<(), LabError> {
        let (host, devices) = (self.stage.hosts[index], Devices::of(self.scenario, index));
        let command = match deed {
            Deed::Join => return self.join(index),
            Deed::Leave => {
                self.stage.present[index] = false;
                Command::Leave
            }
            Deed::Mute(muted) => Command::Mute(*muted),
            Deed::Camera(on) => Command::Camera(on.then(|| devices.camera()).transpose()?),
            Deed::Screen(on) => Command::Screen(on.then(|| devices.screen()).transpose()?),
            Deed::Crash => {
                self.stage.present[index] = false;
                self.stage.sim.kill(host);
                return Ok(());
            }
            Deed::Tile { of, height, pinned } => {
                self.tiles[index].insert(*of, Tile { height: *height, pinned: *pinned, told: None });
                return Ok(());
            }
            Deed::NewAddress => {
                self.stage.sim.network.change_address(host);
                return Ok(());
            }
            Deed::Udp(is_open) => {
                self.stage.sim.network.block_udp(host, !is_open);
                return Ok(());
            }
            Deed::Use(wish) => {
                self.swap_own(index, wish);
                return Ok(());
            }
        };
        self.stage.sim.act(host, |node| node.command(command));
        Ok(())
    }

    fn join(&mut self, index: usize) -> Result<(), LabError> {
        let (host, person) = (self.stage.hosts[index], &self.scenario.people[index]);
        let mut options = ClientOptions { name: person.name.clone(), ..ClientOptions::default() };
        let devices = Devices::of(self.scenario, index);
        options.camera = (person.video != Video::None).then(|| devices.camera()).transpose()?;
        options.screen = (person.screen != Screen::None).then(|| devices.screen()).transpose()?;
        options.microphone = (person.audio != Audio::None).then(|| devices.microphone()).transpose()?;
        options.forward = self.lab.forward.unwrap_or(self.scenario.forward);
        options.record = self.lab.record.as_ref().map(|folder| folder.join(folder_name(index, person)));
        let media =
            Media::of(person, self.scenario.real_media, self.stage.sim.next_seed(), self.faults.clone());
        options.extensions = [media.extension()].into_iter().chain(self.lab.extensions.clone()).collect();

        let link = self.call.clone();
        let entry = if host == self.stage.judge {
            Entry::Host { identity: self.stage.sim.identity.clone(), link }
        } else if person.may_tunnel {
            self.stage.sim.seek(link.with_web(WebAddress::tls(443)))()
        } else {
            dial(link)
        };
        let (choices, pen) = (self.choices(), self.start_capture(index)?);
        let node =
            self.stage.sim.start(host, |edge| Node::client(entry, options, edge)).map_err(cannot_start)?;
        choices.for_each(|choice| offer(node, choice));
        pen.into_iter().for_each(|pen| node.capture(pen));
        self.stage.present[index] = true;
        let tile = |height| {
            (0..self.scenario.people.len()).map(move |of| (of, Tile { height, pinned: false, told: None }))
        };
        self.tiles[index] = person.tile.into_iter().flat_map(tile).collect();
        person.choices.iter().for_each(|wish| self.swap_own(index, wish));
        Ok(())
    }

    fn start_capture(&mut self, index: usize) -> Result<Option<Pen>, LabError> {
        let Some(folder) = &self.lab.capture else { return Ok(None) };
        let path = folder.join(folder_name(index, &self.scenario.people[index]) + ".capture");
        self.scribes.remove(&path);
        let started = fs::create_dir_all(folder).and_then(|()| Scribe::start(Some(&path), false));
        let scribe = started.map_err(|cause| LabError::Unwritable { path: path.clone(), cause })?;
        Ok(Some(self.scribes.entry(path).or_insert(scribe).pen.clone().patient()))
    }

    fn choices(&self) -> impl Iterator<Item = &'a Choice> + use<'a> {
        let lab = self.lab;
        let wishes = self.scenario.choices.iter().filter(move |wish| !lab.overrides(wish));
        wishes.map(|wish| &wish.choice).chain(&lab.choices)
    }

    fn swap_own(&mut self, index: usize, wish: &Wish) {
        if !self.lab.overrides(wish) {
            self.stage.sim.act(self.stage.hosts[index], |node| offer(node, &wish.choice));
        }
    }

    /// A tile can be set only once the viewer knows whose it is.
    fn arrange_tiles(&mut self, viewer: usize, view: &View) {
        for (sender, tile) in &mut self.tiles[viewer] {
            let remote =
                view.remotes.iter().rfind(|remote| remote.name == self.scenario.people[*sender].name);
            let Some(participant) = remote.map(|remote| remote.id) else { continue };
            if tile.told.replace(participant) != Some(participant) {
                for kind in [MediaKind::Camera, MediaKind::Screen] {
                    let show = Command::Show { participant, kind, height: tile.height, pinned: tile.pinned };
                    self.stage.sim.act(self.stage.hosts[viewer], |node| node.command(show));
                }
            }
        }
    }
}

/// Choices have been checked, so the only refusal is a relay's of a job that only senders run.
fn offer(node: &mut Node, choice: &Choice) {
    let _ = node.swap(choice);
}

/// Links in the lab name their host by its address.
pub(super) fn dial(link: CallLink) -> Entry {
    let address = link.host().parse().map(|ip| SocketAddr::new(ip, link.port()));
    Entry::Dial { link, addresses: address.into_iter().collect() }
}

/// The number keeps apart names that differ only in what a file name cannot hold.
pub(super) fn folder_name(index: usize, person: &Person) -> String {
    format!("{}-{}", index + 1, person.name.replace(|it: char| !it.is_alphanumeric() && it != '-', "_"))
}
