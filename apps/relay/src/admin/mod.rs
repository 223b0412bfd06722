//! The admin port: health, metrics, swapping and rooms, over plain HTTP.

pub mod client;
pub mod rooms;
mod routes;

use std::collections::VecDeque;
use std::str::FromStr;
use std::time::Duration;

use anyhow::ensure;
use hyper::server::conn::http1;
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
        let connection = http.serve_connection(TokioIo::new(stream), service.clone());
        open.push_back(tokio::spawn(timeout(DEADLINE, connection)));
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
