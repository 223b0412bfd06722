//! A call in progress, with all that runs beside it.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Result, bail};
use tactus_engine::{Call, CallLink, Choice, ClientOptions, Connection, Job, SwapError, View};

use crate::args::CallArgs;
use crate::demo::Demo;
use crate::journal::{Duties, Journal};
use crate::reach::Announcer;
use crate::stats::StatsFile;
use crate::stop::Stop;
use crate::terminal::plain;

/// The jobs that a guest on a relay has no work for.
pub const JUDGES_JOBS: [Job; 3] = [Job::Classify, Job::Direct, Job::Police];

/// Which call to be in.
pub enum Destination {
    Join(CallLink),
    Host { listen: SocketAddr, direct: bool, prints_link: bool },
    Demo,
}

/// Dropping it leaves the call. The fields end in this order.
pub struct Session {
    _journal: Journal,
    pub call: Arc<Call>,
    pub demo: Option<Demo>,
    /// The call ends for everyone when this client leaves.
    pub hosting: bool,
}

impl Session {
    /// Starts the call with the sources in `options` and the rest of `args`.
    pub fn start(
        destination: Destination,
        mut options: ClientOptions,
        args: &CallArgs,
        stop: &Stop,
    ) -> Result<Self> {
        let mut stats = args.stats.as_deref().map(StatsFile::open).transpose()?;
        options.record.clone_from(&args.record);
        options.capture.clone_from(&args.capture);
        options.choices.clone_from(&args.choices);
        let hosting = matches!(destination, Destination::Host { .. });
        let prints_link = matches!(destination, Destination::Host { prints_link: true, .. });
        for choice in args.choices.iter().filter(|choice| JUDGES_JOBS.contains(&choice.job)) {
            if matches!(destination, Destination::Join(_)) {
                tracing::warn!(
                    "--use {choice} has no effect on a relay's guest; choose it on the relay or the host"
                );
            }
        }
        let (call, demo) = match destination {
            Destination::Join(link) => (Call::join(&link, options)?, None),
            Destination::Host { listen, direct: false, .. } => (Call::host(listen, options)?, None),
            Destination::Host { listen, direct: true, .. } => (Call::host_direct(listen, options)?, None),
            Destination::Demo => Demo::start(options).map(|(call, demo)| (call, Some(demo)))?,
        };
        if let Some(stats) = &mut stats {
            stats.clear();
        }

        let call = Arc::new(call);
        let announcer = Announcer::start(call.link(), prints_link);
        let duties =
            Duties { announcer, stats, seconds: args.seconds, stop: stop.clone(), narrate: demo.is_none() };
        Ok(Self { _journal: Journal::start(Arc::clone(&call), duties)?, call, demo, hosting })
    }

    /// Whether the room is judged in this process.
    pub fn judges(&self) -> bool {
        self.hosting || self.demo.is_some()
    }

    /// Swaps a variant on every node in this process that runs the job.
    pub fn swap(&self, choice: &Choice) -> Result<(), SwapError> {
        self.call.swap(choice)?;
        self.demo.as_ref().map_or(Ok(()), |demo| demo.swap(choice))
    }

    /// Leaves, and says whether the call had failed.
    pub fn finish(self) -> Result<()> {
        let view = self.call.view();
        match &view.connection {
            Connection::Failed(reason) => bail!("{reason}"),
            Connection::Connecting if !self.hosting => {
                bail!("stopped before the call answered; check the link and that the call is still on")
            }
            Connection::Left => {
                tracing::info!("{}", plain(&why_over(&view)));
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

/// Why a call ended that this client did not leave.
pub fn why_over(view: &View) -> String {
    match &view.connection {
        Connection::Failed(reason) => reason.clone(),
        _ => "the host has ended the call".to_owned(),
    }
}

/// The name of someone who has not given one.
pub fn account_name() -> String {
    let name = ["USER", "USERNAME"].iter().find_map(|key| std::env::var(key).ok());
    name.filter(|name| !name.trim().is_empty()).unwrap_or_else(|| "Guest".to_owned())
}
