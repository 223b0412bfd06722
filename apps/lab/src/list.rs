//! The commands that say what the engine has.

use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use clap::builder::PossibleValuesParser;
use tactus_engine::Job;
use tactus_engine::lab::{Lab, Role};

use crate::print;

#[derive(Args)]
pub struct Schedule {
    /// Only this role's systems. A host hosts a direct call, and `cluster` is a cluster's relay.
    #[arg(long, ignore_case = true, value_parser = PossibleValuesParser::new(Role::ALL.iter().map(|it| it.name())))]
    role: Option<String>,
}

impl Schedule {
    pub fn execute(self) -> Result<ExitCode> {
        let is_asked = |role: &Role| self.role.as_ref().is_none_or(|it| it.eq_ignore_ascii_case(role.name()));
        let roles: Vec<Role> = Role::ALL.iter().copied().filter(is_asked).collect();
        print(Lab::new().schedule(&roles)?)?;
        Ok(ExitCode::SUCCESS)
    }
}

pub fn variants() -> Result<ExitCode> {
    for job in Job::ALL {
        if let [default, others @ ..] = &Lab::new().variants(*job)?[..] {
            print(format!("{job:<9} [{default}] {}\n", others.join(" ")))?;
        }
    }
    print("\nParameters, as in --use estimate=gcc:backoff=0.9, with their defaults:\n")?;
    for job in Job::ALL {
        for variant in Lab::new().variants(*job)? {
            for parameter in Lab::new().parameters(*job, variant)? {
                let setting = format!("{job}={variant}:{}={}", parameter.name(), parameter.default());
                let (least, most) = parameter.range().into_inner();
                print(format!("  {setting:<44} from {least} to {most}\n"))?;
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}
