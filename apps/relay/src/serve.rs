//! `tactus-relay serve`

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use tactus_engine::{Choice, Grant, Identity, Relay, RelayOptions};
use tokio::net::TcpListener;
use tracing::level_filters::LevelFilter;

use crate::address::Address;
use crate::admin::{self, Admin, Guard};
use crate::config::{Config, Forward};
use crate::invite;
use crate::logs::{LogFormat, Logs};
use crate::monitor::{LinkSlots, Monitor};
use crate::state::{self, Served};
use crate::threads::ThreadCount;
use crate::web::{self, Entrance, Web};

const LOBBY: &str = "lobby";
const LOBBY_LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);

/// A drain bounds its own waits. This only ends the wait for a schedule that has hung.
const DRAIN_DEADLINE: Duration = Duration::from_secs(27);
const STOP_DEADLINE: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Args {
    /// The UDP address for calls. Port 0 picks a free one [default: port 4433 of every interface]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,
    /// The address to put in links, if people reach the relay by another
    #[arg(long, value_name = "HOST[:PORT]")]
    address: Option<Address>,
    /// The folder that keeps the relay's keys [default: tactus/relay in the user's data folder]
    #[arg(long, value_name = "DIR", env = "TACTUS_STATE")]
    state: Option<PathBuf>,
    /// Serve /healthz, /metrics, swapping and rooms over HTTP. A bare port is on loopback
    #[arg(long, value_name = "ADDR")]
    admin: Option<Address>,
    /// The credential for `use`, `rooms` and `remove`, which is needed when the admin port is not on loopback
    #[arg(long, value_name = "TOKEN", env = "TACTUS_ADMIN_TOKEN", hide_env_values = true)]
    admin_token: Option<String>,
    /// Give up to this many links metrics of their own [default: 0]
    #[arg(long, value_name = "N")]
    link_metrics: Option<LinkSlots>,
    /// A TOML file with these options and the relay's limits
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// How many threads to spread the rooms over [default: one for each core that the relay may use]
    #[arg(long, value_name = "N")]
    threads: Option<ThreadCount>,
    /// When packets are forwarded [default: arrival]
    #[arg(long, value_name = "WHEN", ignore_case = true)]
    forward: Option<Forward>,
    /// Start with this variant of a job. Repeatable
    #[arg(long = "use", value_name = "JOB=VARIANT")]
    choices: Vec<Choice>,
    /// A PEM certificate chain to present in place of the relay's own
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// The PEM private key of that certificate
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Share rooms with the other relays that use this NATS server and the same keys
    #[arg(long, value_name = "URL", env = "TACTUS_NATS", hide_env_values = true)]
    nats: Option<String>,
    /// A NATS credentials (.creds) file
    #[arg(long, value_name = "FILE")]
    nats_credentials: Option<PathBuf>,
    /// The PEM certificates to trust for the NATS server, in place of the system's
    #[arg(long, value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// [default: text on a terminal, otherwise json]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    log_format: Option<LogFormat>,
    /// off, error, warn, info or debug [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<LevelFilter>,
    #[command(flatten)]
    web: web::Options,
}

impl Args {
    /// The configuration file, overridden by the command line.
    fn into_config(self) -> anyhow::Result<Config> {
        let mut config = Config::load(self.config.as_deref())?;
        config.listen = self.listen.or(config.listen);
        config.address = self.address.or(config.address);
        config.state = self.state.or(config.state);
        config.admin = self.admin.or(config.admin);
        // clap would quote a token that it could not parse.
        config.admin_token = self.admin_token.as_deref().map(str::parse).transpose()?.or(config.admin_token);
        config.link_metrics = self.link_metrics.or(config.link_metrics);
        config.threads = self.threads.or(config.threads);
        config.forward = self.forward.or(config.forward);
        config.choices.extend(self.choices);
        config.certificate = self.certificate.or(config.certificate);
        config.key = self.key.or(config.key);
        config.nats.url = self.nats.or(config.nats.url);
        config.nats.credentials = self.nats_credentials.or(config.nats.credentials);
        config.nats.ca = self.nats_ca.or(config.nats.ca);
        config.log_format = self.log_format.or(config.log_format);
        config.log_level = self.log_level.or(config.log_level);
        config.web = self.web.or(config.web);
        Ok(config)
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = args.into_config()?;
    let _logs = Logs::start(config.log_format, config.log_level.unwrap_or(LevelFilter::INFO));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(config));
    runtime.shutdown_background();
    outcome
}

async fn serve(config: Config) -> anyhow::Result<()> {
    let asked_to_stop = stop_signal().context("cannot listen for signals")?;
    let listen = config.listen.unwrap_or_default().for_calls()?;
    let admin_port = match config.admin {
        Some(address) => Some(open_admin_port(address.for_admin()?).await?),
        None => None,
    };
    let web = Web::open(config.web)?;
    let folder = state::folder(config.state)?;
    let identity = state::identity(&folder, config.certificate, config.key)?;

    let mut options = RelayOptions::new(identity.clone());
    let connections = config.limits.connections;
    let ThreadCount(threads) = config.threads.unwrap_or_default();
    options.threads = threads;
    options.browsers = web.is_some();
    options.limits = config.limits;
    options.forward = config.forward.unwrap_or_default().into();
    options.choices = config.choices;
    options.cluster = config.nats.into_options(config.address.as_ref(), listen)?;
    let relay = Arc::new(Relay::start(listen, options)?);
    let mut monitor = Monitor::start(&relay, config.link_metrics.unwrap_or_default());
    let entrance = web.as_ref().map(|web| web.entrance.clone());
    let served = reached_at(&identity, relay.local_addr(), config.address.unwrap_or_default(), entrance);
    let web =
        web.map(|web| web.start(&relay, (&served.host, served.port), &folder, connections)).transpose()?;

    if let Some(listener) = admin_port {
        let address = listener.local_addr()?;
        let guard = Guard::new(address, config.admin_token);
        tracing::info!(%address, can_swap = !matches!(guard, Guard::Nobody), "admin port open");
        tokio::spawn(admin::serve(
            listener,
            Admin { relay: relay.clone(), monitor: monitor.clone(), guard, web },
        ));
    }
    if let Err(error) = served.save(&folder) {
        tracing::warn!(%error, "cannot note the relay's address, so `invite` will need --address");
    }
    tracing::info!(address = %relay.local_addr(), pin = %identity.pin(), state = %folder.display(), threads, "serving");
    // The link has no secret, since one that the relay had made would hide nothing from it.
    let lobby = invite::link(&identity, &served, LOBBY, Grant::Full, LOBBY_LIFETIME);
    // A relay is of use even if nobody reads its output.
    let _ = writeln!(io::stdout(), "{lobby}");
    if let Some(web_link) = lobby.web_link() {
        let _ = writeln!(io::stdout(), "{web_link}");
    }

    tokio::select! {
        () = asked_to_stop => {}
        () = monitor.stopped() => bail!("the relay's schedule has stopped; start it again"),
    }
    tracing::info!(links = monitor.report().links, "draining");
    drain(relay).await?;
    tracing::info!("stopped");
    Ok(())
}

/// Waits for the calls to move, unless a second signal comes.
async fn drain(relay: Arc<Relay>) -> anyhow::Result<()> {
    let (asked_again, draining) = (stop_signal().context("cannot listen for signals")?, Arc::clone(&relay));
    tokio::select! {
        drained = tokio::task::spawn_blocking(move || draining.drain()) => return Ok(drained?),
        () = asked_again => {}
        () = tokio::time::sleep(DRAIN_DEADLINE) => {}
    }
    let stopped = tokio::time::timeout(STOP_DEADLINE, tokio::task::spawn_blocking(move || relay.stop()));
    Ok(stopped.await.context("stopped before every client was told")??)
}

async fn open_admin_port(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let bound = TcpListener::bind(address).await;
    bound.map_err(|error| {
        anyhow!("cannot open the admin port at {address}: {}; choose another --admin", error.kind())
    })
}

/// What the operator said of the relay's address, completed by where it listens.
fn reached_at(identity: &Identity, bound: SocketAddr, public: Address, web: Option<Entrance>) -> Served {
    let host = public.host.unwrap_or_else(|| identity.invite(bound, LOBBY, Grant::Full, 0).host().to_owned());
    Served {
        host,
        port: public.port.filter(|port| *port != 0).unwrap_or(bound.port()),
        pin: identity.pin(),
        web,
    }
}

/// Handlers are in place when this returns, so a signal that follows the first link is not missed.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}
