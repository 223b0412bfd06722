//! The simulator as tests and fuzz targets use it: relays and clients in one line each, and a panic for a mistake.
//!
//! A [`Rig`] is a [`Sim`], so its `network`, `tap`, `kill` and `act` are there too.

#![allow(dead_code, reason = "tests use different parts of it in different builds")]
#![allow(clippy::unwrap_used)]

use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use bevy_ecs::world::World;
use tactus_components::TICK;

use super::model::{self, Faults, Media};
use super::network::{HostId, Packet};
use super::sim::Sim;
use crate::api::Entry;
use crate::core::node::Node;
use crate::edges::emulator::wire::Conditions;
use crate::edges::error::StartError;
use crate::edges::platform::Edge;
use crate::{CallLink, ClientOptions, Command, RelayOptions, Remote, View};

type Recipe = Box<dyn Fn(Edge) -> Result<Node, StartError>>;

pub(crate) struct Rig {
    sim: Sim,
    recipes: BTreeMap<HostId, Recipe>,
    faults: Faults,
}

impl Rig {
    pub fn new(seed: u64) -> Self {
        Self { sim: Sim::new(seed), recipes: BTreeMap::new(), faults: Faults::default() }
    }

    /// A relay on the backbone. `network.add_path` puts distance between two.
    pub fn relay(&mut self) -> HostId {
        self.relay_with(|_| {})
    }

    pub fn relay_with(&mut self, adjust: impl Fn(&mut RelayOptions) + 'static) -> HostId {
        let (host, identity) = (self.add_host(Vec::new(), Vec::new(), 0.0), self.identity.clone());
        self.launch(host, move |edge| {
            let mut options = RelayOptions::new(identity.clone());
            adjust(&mut options);
            Node::relay(options, edge)
        })
    }

    /// A client with a modelled camera and microphone, in an encrypted call on `relay`.
    pub fn client(&mut self, relay: HostId, name: &str, link: Conditions) -> HostId {
        self.client_with(self.invite(relay, true), name, link, |_| {})
    }

    pub fn client_with(
        &mut self,
        call: CallLink,
        name: &str,
        link: Conditions,
        adjust: impl Fn(&mut ClientOptions) + 'static,
    ) -> HostId {
        let host = self.host_behind(link);
        self.launch_client(host, name, move || super::play::dial(call.clone()), adjust)
    }

    /// A client that tries every way in `call`, as a real one does.
    pub fn seeker(&mut self, call: CallLink, name: &str, link: Conditions) -> HostId {
        let host = self.host_behind(link);
        self.launch_client(host, name, self.seek(call), |_| {})
    }

    /// The host of a direct call. Its guest is a [`Self::client`] of it.
    pub fn direct_host(
        &mut self,
        name: &str,
        link: Conditions,
        adjust: impl Fn(&mut ClientOptions) + 'static,
    ) -> HostId {
        let host = self.host_behind(link);
        let (identity, call) = (self.identity.clone(), self.invite(host, true));
        let entry = move || Entry::Host { identity: identity.clone(), link: call.clone() };
        self.launch_client(host, name, entry, adjust)
    }

    /// A machine with nothing running on it yet.
    pub fn host_behind(&mut self, link: Conditions) -> HostId {
        let [up, down] = [(); 2].map(|()| vec![self.network.add_wire(link)]);
        self.add_host(up, down, 0.0)
    }

    fn launch_client(
        &mut self,
        host: HostId,
        name: &str,
        entry: impl Fn() -> Entry + 'static,
        adjust: impl Fn(&mut ClientOptions) + 'static,
    ) -> HostId {
        let (name, media) = (name.to_owned(), Media::honest(self.next_seed(), self.faults.clone()));
        self.launch(host, move |edge| {
            let mut options = ClientOptions { name: name.clone(), ..ClientOptions::default() };
            (options.camera, options.microphone) = (Some(model::camera()), Some(model::microphone()));
            options.extensions.push(media.extension());
            adjust(&mut options);
            Node::client(entry(), options, edge)
        })
    }

    fn launch(
        &mut self,
        host: HostId,
        recipe: impl Fn(Edge) -> Result<Node, StartError> + 'static,
    ) -> HostId {
        self.recipes.insert(host, Box::new(recipe));
        self.restart(host);
        host
    }

    /// Starts a host's node anew, as it was first started.
    pub fn restart(&mut self, host: HostId) {
        self.sim.start(host, &self.recipes[&host]).unwrap();
    }

    pub fn uplink(&mut self, host: HostId) -> &mut Conditions {
        let wire = self.network.host(host).up[0];
        self.network.conditions(wire)
    }

    pub fn downlink(&mut self, host: HostId) -> &mut Conditions {
        let wire = self.network.host(host).down[0];
        self.network.conditions(wire)
    }

    /// Sends raw bytes from one host to another, over their links.
    pub fn inject(&mut self, from: HostId, to: HostId, bytes: Vec<u8>) {
        let (now, packet) =
            (self.now(), Packet { from: self.address(from), to: self.address(to), ecn: None, bytes });
        self.network.send(now, from, packet);
    }

    /// Lets time pass, and fails if a decoder was given a frame without its references.
    #[track_caller]
    pub fn run(&mut self, seconds: f64) {
        let end = self.now() + Duration::from_secs_f64(seconds);
        self.run_until(end);
        assert_eq!(self.faults.take(), Vec::<String>::new(), "by {:.2} s", end.as_secs_f64());
    }

    /// Runs tick by tick until `is_done`, and returns the seconds that it took.
    #[track_caller]
    pub fn wait(&mut self, at_most: f64, mut is_done: impl FnMut(&mut Self) -> bool) -> f64 {
        let start = self.now();
        while !is_done(self) {
            assert!((self.now() - start).as_secs_f64() < at_most, "it did not happen within {at_most} s");
            self.run(TICK.as_secs_f64());
        }
        (self.now() - start).as_secs_f64()
    }

    #[track_caller]
    pub fn world(&mut self, host: HostId) -> &mut World {
        self.node(host).unwrap().world_mut()
    }

    #[track_caller]
    pub fn view(&mut self, host: HostId) -> View {
        self.node(host).unwrap().view()
    }

    /// How `viewer` sees the participant called `name`, if at all.
    pub fn remote(&mut self, viewer: HostId, name: &str) -> Option<Remote> {
        self.view(viewer).remotes.into_iter().rfind(|remote| remote.name == name)
    }

    /// The height at which `viewer` shows `name`'s camera while it is moving, or else 0.
    pub fn height(&mut self, viewer: HostId, name: &str) -> u32 {
        let camera = self.remote(viewer, name).and_then(|remote| remote.camera);
        camera.filter(|it| it.pictures > 0).and_then(|it| it.picture).map_or(0, |picture| picture.height)
    }

    #[track_caller]
    pub fn command(&mut self, host: HostId, command: Command) {
        self.act(host, |node| node.command(command)).unwrap();
    }

    /// Takes `JOB=VARIANT`.
    #[track_caller]
    pub fn swap(&mut self, host: HostId, choice: &str) {
        let choice = choice.parse().unwrap();
        self.act(host, |node| node.swap(&choice)).unwrap().unwrap();
    }
}

impl Deref for Rig {
    type Target = Sim;

    fn deref(&self) -> &Sim {
        &self.sim
    }
}

impl DerefMut for Rig {
    fn deref_mut(&mut self) -> &mut Sim {
        &mut self.sim
    }
}
