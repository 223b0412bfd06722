//! Which variants exist. Extensions can add some, so the only way to know is to build the nodes.

use super::error::LabError;
use super::error::cannot_start;
use super::model::{Faults, Media};
use super::scenario::Scenario;
use super::settings::Lab;
use super::sim::Sim;
use crate::api::Entry;
use crate::core::node::Node;
use crate::{Choice, ClientOptions, Job, Parameter, SwapError, Variants};

impl Lab {
    /// A job's variants, the default first.
    pub fn variants(&self, job: Job) -> Result<Vec<&'static str>, LabError> {
        Ok(Catalogue::of(self)?.variants(job))
    }

    /// The parameters that a variant takes.
    pub fn parameters(&self, job: Job, variant: &str) -> Result<Vec<Parameter>, LabError> {
        Ok(Catalogue::of(self)?.0.parameters(job, variant).copied().collect())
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
