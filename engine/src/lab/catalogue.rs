//! Which variants exist. Extensions can add some, so the only way to know is to build the nodes.

use super::model::{Faults, Media};
use super::play::cannot_start;
use super::sim::Sim;
use super::{Lab, LabError};
use crate::api::Entry;
use crate::core::node::Node;
use crate::{Choice, ClientOptions, Job, SwapError, Variants};

pub(super) struct Catalogue(Variants);

impl Catalogue {
    /// The host of a direct call runs every job, a client's and a judge's.
    pub fn of(lab: &Lab) -> Result<Self, LabError> {
        let mut sim = Sim::new(0);
        let host = sim.add_host(Vec::new(), Vec::new(), 0.0);
        let entry = Entry::Host { identity: sim.identity.clone(), link: sim.invite(host, false) };
        let mut options = ClientOptions { name: "lab".into(), ..ClientOptions::default() };
        options.extensions.push(Media::honest(0, Faults::default()).extension());
        options.extensions.extend(lab.extensions.clone());
        let node = sim.start(host, |edge| Node::client(entry, options, edge)).map_err(cannot_start)?;
        Ok(Self(node.world().resource::<Variants>().clone()))
    }

    pub fn variants(&self, job: Job) -> Vec<&'static str> {
        self.0.of(job).to_vec()
    }

    pub fn check(&self, choice: &Choice) -> Result<(), SwapError> {
        self.0.clone().choose(choice)
    }
}
