//! The web port: the page for browsers, WHIP and WHEP, and tunnels for clients that cannot use UDP.
//!
//! Its certificate is for browsers, proxies and firewalls to see. Links pin the QUIC key, which nothing
//! here reads or changes.

mod acme;
mod census;
mod certificate;
mod files;
mod forwarded;
mod limits;
mod metrics;
mod options;
mod page;
mod port;
mod reply;
mod routes;
mod signalling;

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::thread;

use anyhow::{Context, anyhow};
use tactus_engine::Relay;

use acme::Acme;
use census::Census;
use certificate::{Certificate, Presented};
pub use metrics::Metrics;
pub use options::{Entrance, Options, PublicUrl};
use port::Port;
use signalling::Signalling;

/// The TCP ports, bound but not yet served.
pub struct Web {
    options: Options,
    tls: Option<TcpListener>,
    plain: Option<TcpListener>,
    pub entrance: Entrance,
    metrics: Arc<Metrics>,
}

impl Web {
    /// `None` if no web port was asked for.
    pub fn open(options: Options) -> anyhow::Result<Option<Self>> {
        options.check()?;
        let tls = options.listen.as_ref().map(|at| bind(at.for_web()?, "--web")).transpose()?;
        let plain = options.plain.as_ref().map(|at| bind(at.for_plain_web()?, "--web-plain")).transpose()?;
        let port = |listener: &Option<TcpListener>| Some(listener.as_ref()?.local_addr().ok()?.port());
        let Some(entrance) = Entrance::choose(options.address.clone(), port(&tls), port(&plain)) else {
            return Ok(None);
        };
        Ok(Some(Self { options, tls, plain, entrance, metrics: Arc::new(Metrics::new()?) }))
    }

    /// Serves until the process ends. `host` and `udp_port` are those in links, and `calls` is the most
    /// connections that the relay admits.
    pub fn start(
        self,
        relay: &Relay,
        (host, udp_port): (&str, u16),
        state: &Path,
        calls: usize,
    ) -> anyhow::Result<Arc<Metrics>> {
        let presented = self.tls.is_some().then(|| self.keep_certificate(host, state)).transpose()?;
        let Self { options: Options { limits, trusted_proxies, address, .. }, tls, plain, metrics, .. } =
            self;
        if plain.is_some() && address.is_some() && trusted_proxies.is_empty() {
            tracing::warn!("everyone behind the proxy counts as one address; name it with --trusted-proxy");
        }
        let census = Census::new(&limits, limits.claim_open_files(calls), metrics.clone());

        // A thread of its own, so that nothing but a handshake comes between a tunnel's packets.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let entered = runtime.enter();
        let browsers = relay.browsers().context("the relay stopped as it started")?;
        let bound = tls.iter().chain(&plain).find_map(|listener| listener.local_addr().ok());
        let signalling =
            Signalling { browsers, host: host.to_owned(), udp_port, tcp: bound, found: Default::default() };
        let port = Arc::new(Port::new(
            relay.tunnels(),
            signalling,
            census,
            limits,
            trusted_proxies,
            metrics.clone(),
        ));
        for (listener, presented) in [(tls, presented), (plain, None)] {
            let Some(listener) = listener else { continue };
            let bound = listener.local_addr()?;
            tracing::info!(address = %bound, tls = presented.is_some(), "web port open");
            runtime.spawn(port.clone().accept(tokio::net::TcpListener::from_std(listener)?, presented));
        }
        drop(entered);
        let serve = move || runtime.block_on(std::future::pending::<()>());
        thread::Builder::new().name("web".into()).spawn(serve).context("cannot start the web port")?;
        Ok(metrics)
    }

    /// Finds the first certificate, and starts whatever replaces it.
    fn keep_certificate(&self, host: &str, state: &Path) -> anyhow::Result<Arc<Presented>> {
        let host = self.options.address.as_ref().map_or(host, PublicUrl::host);
        let presented = Arc::new(Presented::new(Certificate::self_signed(host)?, self.metrics.clone()));
        if let (Some(chain), Some(key)) = (&self.options.certificate, &self.options.key) {
            files::watch(chain.clone(), key.clone(), presented.clone())?;
        } else if let Some(email) = &self.options.acme {
            Acme::new(email, &self.options, host, state, presented.clone())?.start();
        }
        Ok(presented)
    }
}

fn bind(address: SocketAddr, option: &str) -> anyhow::Result<TcpListener> {
    port::listen(address).map_err(|error| {
        let advice = match error.kind() {
            std::io::ErrorKind::PermissionDenied => "grant CAP_NET_BIND_SERVICE, or choose another",
            _ => "choose another",
        };
        anyhow!("cannot open the web port at {address}: {}; {advice} {option}", error.kind())
    })
}
