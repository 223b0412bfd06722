//! The admin port: health, metrics, swapping, rooms and captures, over plain HTTP.

pub mod capture;
pub mod client;
pub mod rooms;
mod routes;

use std::collections::VecDeque;
use std::pin::pin;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::ensure;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

pub use routes::{Admin, Guard};

/// A connection carries one request, and is closed after this long whatever it has sent or read.
const DEADLINE: Duration = Duration::from_secs(5);

/// Past this the oldest connection is closed, so idle ones cannot keep a scraper out.
const CONNECTIONS: usize = 128;

/// The most that a request's head may take.
const HEAD_BYTES: usize = 16 * 1024;

pub async fn serve(listener: TcpListener, admin: Admin) {
    let service = TowerToHyperService::new(admin.router());
    let mut open = VecDeque::<JoinHandle<_>>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Most likely the process is out of file descriptors, which passes.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        open.retain(|connection| !connection.is_finished());
        if open.len() >= CONNECTIONS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
        let mut http = http1::Builder::new();
        http.keep_alive(false).half_close(true).max_buf_size(HEAD_BYTES);
        let (service, deadline) = (service.clone(), Deadline::default());
        let given = deadline.clone();
        let answer = service_fn(move |request| service.call(prepare(request, given.clone())));
        let connection = http.serve_connection(TokioIo::new(stream), answer);
        open.push_back(tokio::spawn(deadline.hold(connection)));
    }
}

/// A route may be named in any letter case.
fn prepare(mut request: Request<Incoming>, deadline: Deadline) -> Request<Incoming> {
    if let Ok(path) = request.uri().path().to_ascii_lowercase().parse() {
        *request.uri_mut() = path;
    }
    request.extensions_mut().insert(deadline);
    request
}

/// A connection's [`DEADLINE`], which a route whose answer takes long can put off.
#[derive(Clone, Default)]
struct Deadline(Arc<OnceLock<Duration>>);

impl Deadline {
    fn extend(&self, span: Duration) {
        _ = self.0.set(span);
    }

    async fn hold(self, connection: impl Future) {
        let mut connection = pin!(connection);
        if timeout(DEADLINE, &mut connection).await.is_err()
            && let Some(span) = self.0.get()
        {
            _ = timeout(*span + DEADLINE, connection).await;
        }
    }
}

/// The bearer token that allows changes, and listing rooms. It has no `Debug`, so that it cannot be logged.
#[derive(Clone)]
pub struct Credential(String);

impl Credential {
    /// Nothing slows down guessing, so the length has to.
    const MIN_CHARS: usize = 16;

    /// Takes the same time wherever the first difference lies.
    fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }
}

impl FromStr for Credential {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let text = text.trim();
        ensure!(
            text.len() >= Self::MIN_CHARS && text.bytes().all(|byte| byte.is_ascii_graphic()),
            "an admin token needs {} or more ASCII characters and no spaces; try `openssl rand -hex 16`",
            Self::MIN_CHARS
        );
        Ok(Self(text.to_owned()))
    }
}
