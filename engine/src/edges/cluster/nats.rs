//! Carries announcements through a JetStream key-value bucket, on a thread of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::thread::JoinHandle;
use std::time::Duration;

use async_nats::jetstream::context::AccountErrorKind;
use async_nats::jetstream::kv::{Entry, Operation, Store};
use async_nats::jetstream::stream::{self, DiscardPolicy, StorageType};
use async_nats::jetstream::{self, Context};
use async_nats::{ConnectErrorKind, ConnectOptions, ServerAddr};
use futures_util::StreamExt;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use super::announcement::Announcement;
use super::{ClusterOptions, Directory};
use crate::edges::error::StartError;

const BUCKET: &str = "tactus-relays";

/// An announcement is renewed this often, and expires when three renewals have been missed.
const HEARTBEAT: Duration = Duration::from_secs(2);
const EXPIRY: Duration = Duration::from_secs(7);

/// For each step of connecting, and each request.
const TIMEOUT: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(1);

/// Relays with another key are logged once each, up to this many.
const MAX_STRANGERS: usize = 64;

type Fault = Box<dyn Error + Send + Sync>;

/// Dropping it withdraws this relay's announcement.
pub(crate) struct Nats {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Nats {
    /// Fails if NATS can't be used now. Once started, it outlasts any outage.
    pub(super) fn start(
        options: &ClusterOptions,
        directory: Directory,
        own: tokio::sync::watch::Sender<Announcement>,
    ) -> Result<Self, StartError> {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(StartError::System)?;
        let (options, (stop, stopped)) = (options.clone(), oneshot::channel());
        let (report, outcome) = crossbeam_channel::bounded(1);
        let work = async move {
            let jetstream = match connect(&options).await {
                Ok(jetstream) => jetstream,
                Err(error) => return drop(report.send(Err(error))),
            };
            report.send(Ok(())).ok();
            if let Some(name) = options.advertised_name {
                tokio::spawn(super::address::follow_name(name, own));
            }
            let mut session = Session {
                jetstream,
                directory,
                relays: BTreeMap::new(),
                strangers: BTreeSet::new(),
                is_down: false,
            };
            tokio::select! {
                () = session.run() => {}
                _ = stopped => {}
            }
            // If this fails, the announcement expires by itself.
            timeout(RETRY / 2, session.withdraw()).await.ok();
        };
        let thread = std::thread::Builder::new().name("nats".to_owned()).spawn(move || {
            runtime.block_on(work);
            runtime.shutdown_background();
        });
        let nats = Self { stop: Some(stop), thread: Some(thread.map_err(StartError::System)?) };
        outcome
            .recv()
            .unwrap_or_else(|_| Err("the NATS client failed".to_owned()))
            .map_err(StartError::Cluster)?;
        Ok(nats)
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        self.stop = None;
        self.thread.take().map(JoinHandle::join);
    }
}

/// The errors name the server and never the credentials in its URL.
async fn connect(options: &ClusterOptions) -> Result<Context, String> {
    let servers: Result<Vec<ServerAddr>, _> = options.url.split(',').map(|url| url.trim().parse()).collect();
    let servers =
        servers.map_err(|_| "the NATS address is not of the form nats://HOST:PORT; check --nats")?;
    let place = servers
        .iter()
        .map(|server| format!("{}:{}", server.host(), server.port()))
        .collect::<Vec<_>>()
        .join(", ");
    let connecting = timeout(2 * TIMEOUT, connect_options(options, &servers).await?.connect(servers)).await;
    let client = connecting.map_err(|_| format!("no answer from NATS at {place}; check --nats"))?.map_err(
        |error| match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                format!("NATS at {place} refused the credentials; check the user, token or credentials file")
            }
            ConnectErrorKind::Tls => {
                format!("TLS with NATS at {place} failed ({error}); check the certificates")
            }
            _ if error.to_string().contains("certificate") => {
                format!("TLS with NATS at {place} failed ({error}); check the certificates")
            }
            _ => {
                format!("cannot reach NATS at {place} ({error}); check --nats and that the server is running")
            }
        },
    )?;
    let mut jetstream = jetstream::new(client);
    jetstream.set_timeout(TIMEOUT);
    match jetstream.query_account().await.map_err(|error| error.kind()) {
        // An older server's answer does not parse, but it is an answer.
        Ok(_) | Err(AccountErrorKind::Other) => {}
        Err(AccountErrorKind::TimedOut) => {
            return Err(format!(
                "JetStream at {place} does not answer; check that it is on and that this user may use it"
            ));
        }
        Err(_) => {
            return Err(format!(
                "NATS at {place} has no JetStream for this account; start it with --jetstream"
            ));
        }
    }
    bucket(&jetstream).await.map_err(|error| {
        format!("cannot make the bucket {BUCKET} at {place} ({error}); check this user's permissions")
    })?;
    Ok(jetstream)
}

async fn connect_options(options: &ClusterOptions, servers: &[ServerAddr]) -> Result<ConnectOptions, String> {
    let mut connect = ConnectOptions::new()
        .name("tactus-relay")
        .connection_timeout(TIMEOUT)
        .ping_interval(HEARTBEAT)
        .max_reconnects(None)
        .reconnect_delay_callback(|attempts| {
            RETRY.min(Duration::from_millis(100 * attempts.saturating_sub(1) as u64))
        });
    let decode = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    connect = match servers.iter().find_map(|server| Some((server.username()?, server.password()))) {
        Some((user, Some(password))) => connect.user_and_password(decode(user), decode(password)),
        Some((token, None)) => connect.token(decode(token)),
        None => connect,
    };
    if let Some(path) = &options.credentials {
        connect = connect
            .credentials_file(path)
            .await
            .map_err(|error| format!("cannot read the NATS credentials {path:?}: {error}; check the path"))?;
    }
    if let Some(path) = &options.root_certificates {
        connect = connect.add_root_certificates(path.clone()).require_tls(true);
    }
    if let Some((certificate, key)) = &options.client_certificate {
        connect = connect.add_client_certificate(certificate.clone(), key.clone()).require_tls(true);
    }
    Ok(connect)
}

/// The bucket holds nothing that the next heartbeat would not bring back, so it lives in memory. One
/// that an operator made, with replicas for instance, is used as it is.
async fn bucket(jetstream: &Context) -> Result<Store, Fault> {
    if let Ok(store) = jetstream.get_key_value(BUCKET).await {
        return Ok(store);
    }
    // This is the stream that `create_key_value` would make. That call fails on NATS 2.9, which
    // Debian 12 has.
    let stream = stream::Config {
        name: format!("KV_{BUCKET}"),
        subjects: vec![format!("$KV.{BUCKET}.>")],
        max_messages_per_subject: 1,
        max_age: EXPIRY,
        storage: StorageType::Memory,
        discard: DiscardPolicy::New,
        allow_rollup: true,
        deny_delete: true,
        allow_direct: true,
        num_replicas: 1,
        ..Default::default()
    };
    jetstream.create_stream(stream).await?;
    Ok(jetstream.get_key_value(BUCKET).await?)
}

struct Session {
    jetstream: Context,
    directory: Directory,
    /// By key, with when each was last heard of. This relay's own is among them.
    relays: BTreeMap<String, (Announcement, Instant)>,
    strangers: BTreeSet<String>,
    is_down: bool,
}

impl Session {
    async fn run(&mut self) {
        loop {
            let Err(error) = self.watch().await;
            if !std::mem::replace(&mut self.is_down, true) {
                tracing::warn!(%error, "lost NATS; calls go on, but new rooms can't span relays until it is back");
            }
            sleep(RETRY).await;
        }
    }

    fn key(&self) -> String {
        format!("relay.{:x}", self.directory.own.borrow().id)
    }

    /// While NATS is away nobody is forgotten. After it is back, each has the usual time to speak up.
    async fn watch(&mut self) -> Result<std::convert::Infallible, Fault> {
        let store = bucket(&self.jetstream).await?;
        let mut entries = timeout(TIMEOUT, store.watch_with_history("relay.*")).await??;
        let (began, own_key, mut heartbeat) = (Instant::now(), self.key(), tokio::time::interval(HEARTBEAT));
        loop {
            tokio::select! {
                entry = entries.next() => {
                    self.hear(entry.ok_or("the watch ended")??);
                    continue;
                }
                _ = heartbeat.tick() => {}
                Ok(()) = self.directory.own.changed() => {}
            }
            let signed = self.directory.own.borrow_and_update().sign(&self.directory.key);
            timeout(TIMEOUT, store.put(&own_key, signed.into())).await??;
            // A watch can die quietly. It has if this relay no longer hears itself.
            let echo = self.relays.get(&own_key).map_or(began, |(_, heard)| began.max(*heard));
            if echo.elapsed() > 2 * HEARTBEAT + RETRY {
                return Err("the watch went quiet".into());
            }
            self.relays.retain(|_, (_, heard)| echo.saturating_duration_since(began.max(*heard)) < EXPIRY);
            self.publish();
        }
    }

    fn hear(&mut self, entry: Entry) {
        if std::mem::take(&mut self.is_down) {
            tracing::info!("NATS is back");
        }
        if entry.operation != Operation::Put {
            self.relays.remove(&entry.key);
        } else if let Some(relay) = Announcement::verify(&entry.value, &self.directory.key)
            .filter(|it| entry.key == format!("relay.{:x}", it.id))
        {
            // A relay that has restarted takes the place of what it was.
            self.relays.retain(|key, (old, _)| {
                old.address != relay.address || *key == entry.key || old.id == self.directory.own.borrow().id
            });
            self.relays.insert(entry.key, (relay, Instant::now()));
        } else if self.strangers.len() < MAX_STRANGERS && self.strangers.insert(entry.key.clone()) {
            tracing::warn!(key = ?entry.key, "ignoring a relay without the cluster's key; give every relay the same state folder");
        }
        self.publish();
    }

    fn publish(&self) {
        let own = self.directory.own.borrow().id;
        let others: Vec<Announcement> =
            self.relays.values().map(|(relay, _)| relay).filter(|relay| relay.id != own).cloned().collect();
        self.directory.news.send_if_modified(|known| {
            let is_news = *known != others;
            *known = others;
            is_news
        });
    }

    async fn withdraw(&self) -> Result<(), Fault> {
        Ok(self.jetstream.get_key_value(BUCKET).await?.delete(self.key()).await?)
    }
}
