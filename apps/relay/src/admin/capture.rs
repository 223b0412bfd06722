//! `tactus-relay capture`, and the route that streams one link's capture to it.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::anyhow;
use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use hyper::Method;
use hyper::body::{Body, Bytes, Frame};
use serde::{Deserialize, Serialize};
use tactus_engine::Relay;
use tokio::sync::mpsc;

use super::Deadline;
use super::client::{Port, print};
use super::rooms::Someone;
use super::routes::{Admin, Refusal, refusal};

const DEFAULT_SECONDS: u32 = 60;
/// An hour, which is about what the lab reads.
const MAX_SECONDS: u32 = 3600;
/// Seconds of a capture that may wait for a slow reader.
const WAITING_BLOCKS: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    order: Order,
    /// The file to write, for `tactus-lab replay` and `import`
    #[arg(long, visible_alias = "capture", value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    port: Port,
}

#[derive(clap::Args, Serialize, Deserialize)]
struct Order {
    #[command(flatten)]
    #[serde(flatten)]
    whose: Someone,
    /// How long to capture for [default: 60]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_SECONDS)))]
    seconds: Option<u32>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let path = args.out.display();
    let unwritable = |error| anyhow!("cannot write the capture {path}: {error}; give --out another file");
    // What it holds stays until the relay has agreed.
    let mut file = File::options().create(true).append(true).open(&args.out).map_err(unwritable)?;
    let mut bytes = 0;
    args.port.stream(Method::POST, "/capture", serde_json::to_string(&args.order)?, |block| {
        if bytes == 0 {
            // Pipes have no length.
            _ = file.set_len(0);
        }
        bytes += block.len();
        file.write_all(block).map_err(unwritable)
    })?;
    print(&format!("Wrote {} kB to {path}.\n", bytes.div_ceil(1000)))
}

pub(super) async fn capture(
    State(admin): State<Admin>,
    Extension(deadline): Extension<Deadline>,
    headers: HeaderMap,
    body: String,
) -> Result<impl IntoResponse, Refusal> {
    admin.guard.check_reader(&headers)?;
    let invalid = |reason: &str| refusal(StatusCode::BAD_REQUEST, reason);
    let order =
        serde_json::from_str(&body).ok().map(|it: Order| (it.whose, it.seconds.unwrap_or(DEFAULT_SECONDS)));
    let (whose, seconds) =
        order.filter(|(_, seconds)| (1..=MAX_SECONDS).contains(seconds)).ok_or_else(|| {
            invalid(&format!(
                r#"send {{"room": "ROOM", "name": "NAME", "seconds": N}}, with N from 1 to {MAX_SECONDS}"#
            ))
        })?;
    let person =
        whose.find(&admin.ask(Relay::rooms).await?.unwrap_or_default()).map_err(|it| invalid(&it))?;
    let (span, (sender, blocks)) = (Duration::from_secs(seconds.into()), mpsc::channel(WAITING_BLOCKS));
    admin
        .ask(move |relay| relay.capture(person, span, Inlet(sender)))
        .await?
        .map_err(|it| invalid(&it.to_string()))?;
    tracing::info!(room = ?whose.room, participant = person.0, seconds, "the operator captures a link");
    deadline.extend(span);
    Ok(([(header::CONTENT_TYPE, "application/gzip")], axum::body::Body::new(Blocks(blocks))))
}

/// Written to on the capture's own thread.
struct Inlet(mpsc::Sender<Bytes>);

impl Write for Inlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(Bytes::copy_from_slice(bytes)).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.0.is_closed() { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
    }
}

struct Blocks(mpsc::Receiver<Bytes>);

impl Body for Blocks {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.0.poll_recv(context).map(|block| block.map(|block| Ok(Frame::data(block))))
    }
}
