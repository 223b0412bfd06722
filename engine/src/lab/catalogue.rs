//! Which variants exist. Extensions can add some, so the only way to know is to build the nodes.

use super::error::LabError;
use super::error::cannot_start;
use super::model::{Faults, Media};
use super::scenario::Scenario;
use super::settings::Lab;
use super::sim::Sim;
use crate::api::Entry;
use crate::core::node::Node;
use crate::core::roles::Role;
use crate::{Choice, ClientOptions, Job, Parameter, RelayOptions, SwapError, Variants};

impl Lab {
    /// A job's variants, the default first.
    pub fn variants(&self, job: Job) -> Result<Vec<&'static str>, LabError> {
        Ok(Catalogue::of(self)?.variants(job))
    }

    /// The parameters that a variant takes.
    pub fn parameters(&self, job: Job, variant: &str) -> Result<Vec<Parameter>, LabError> {
        Ok(Catalogue::of(self)?.0.parameters(job, variant).copied().collect())
    }

    pub(super) fn check_variants(&self, job: Job, variants: &[&str]) -> Result<(), LabError> {
        let catalogue = Catalogue::of(self)?;
        Ok(variants.iter().try_for_each(|variant| catalogue.check(&Choice::new(job, *variant)))?)
    }

    /// Those of `choices` that this lab has, and that are not their job's default.
    pub(super) fn unusual(&self, choices: impl Iterator<Item = Choice>) -> Result<Vec<Choice>, LabError> {
        let catalogue = Catalogue::of(self)?;
        let is_default = |choice: &Choice| catalogue.0.active(choice.job) == Some(&choice.variant);
        Ok(choices.filter(|choice| catalogue.check(choice).is_ok() && !is_default(choice)).collect())
    }

    /// Finds any variant that this lab or the scenario names and no node has.
    pub fn check(&self, scenario: &Scenario) -> Result<(), LabError> {
        if self.choices.is_empty() && scenario.wishes().next().is_none() {
            return Ok(());
        }
        let catalogue = Catalogue::of(self)?;
        self.choices.iter().try_for_each(|choice| catalogue.check(choice))?;
        scenario.wishes().try_for_each(|wish| {
            catalogue.check(&wish.choice).map_err(|error| scenario.refuse(wish, error.to_string()))
        })
    }
}

struct Catalogue(Variants);

impl Catalogue {
    /// The host of a direct call runs every job, a client's and a judge's.
    pub fn of(lab: &Lab) -> Result<Self, LabError> {
        build_node(lab, Role::Host, |node| Self(node.world().resource::<Variants>().clone()))
    }

    pub fn variants(&self, job: Job) -> Vec<&'static str> {
        self.0.of(job).to_vec()
    }

    pub fn check(&self, choice: &Choice) -> Result<(), SwapError> {
        self.0.clone().choose(choice)
    }
}

/// Builds a node with the lab's extensions, which no packet ever reaches.
pub(super) fn build_node<T>(lab: &Lab, role: Role, read: impl FnOnce(&mut Node) -> T) -> Result<T, LabError> {
    let mut sim = Sim::new(0);
    let host = sim.add_host(Vec::new(), Vec::new(), 0.0);
    let (identity, link, address) = (sim.identity.clone(), sim.invite(host, false), sim.address(host));
    let mut client = ClientOptions { name: "lab".into(), ..ClientOptions::default() };
    client.extensions.push(Media::honest(0, Faults::default()).extension());
    client.extensions.extend(lab.extensions.clone());
    let relay = RelayOptions { extensions: lab.extensions.clone(), ..RelayOptions::new(identity.clone()) };
    #[cfg(feature = "browsers")]
    let relay = RelayOptions { browsers: true, ..relay };
    let boot = |edge| match role {
        Role::Client => Node::client(Entry::Dial { link, addresses: vec![address] }, client, edge),
        Role::Host => Node::client(Entry::Host { identity, link }, client, edge),
        Role::Relay => Node::relay(relay, edge),
        #[cfg(feature = "cluster")]
        Role::ClusterRelay => {
            let (cluster, _) = crate::edges::cluster::Cluster::new(&identity, 1, address);
            Node::relay(RelayOptions { joined: Some(cluster), ..relay }, edge)
        }
    };
    Ok(read(sim.start(host, boot).map_err(cannot_start)?))
}
