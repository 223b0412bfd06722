//! `tactus-relay use`, and how a command reaches the admin port.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::client::conn::http1;
use hyper::{Method, Request, header};
use hyper_util::rt::TokioIo;
use tactus_engine::Choice;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::Credential;
use crate::address::Address;

const PATIENCE: Duration = Duration::from_secs(3);

/// Far more than a listing, in case something else answers at the address.
const REPLY_BYTES: usize = 64 * 1024 * 1024;

const NO_ADMIN_PORT: &str = "what answers is not a relay's admin port; check --admin";

#[derive(clap::Args)]
pub struct Args {
    /// The variant to make active. Without one, nothing is changed
    #[arg(value_name = "JOB=VARIANT")]
    choice: Option<Choice>,
    #[command(flatten)]
    port: Port,
}

#[derive(clap::Args)]
pub struct Port {
    /// The relay's admin port, as given to `serve`
    #[arg(long, value_name = "ADDR")]
    admin: Address,
    /// The relay's admin token, if it has one
    #[arg(long, value_name = "TOKEN", env = "TACTUS_ADMIN_TOKEN", hide_env_values = true)]
    admin_token: Option<String>,
}

/// Prints every job with its variants, the active one in brackets.
pub fn run(args: Args) -> anyhow::Result<()> {
    let (method, body) =
        args.choice.map_or((Method::GET, String::new()), |choice| (Method::PUT, choice.to_string()));
    print(&args.port.ask(method, "/variants", body)?)
}

pub fn print(text: &str) -> anyhow::Result<()> {
    io::stdout().write_all(text.as_bytes()).context("cannot print the answer")
}

impl Port {
    /// The body of the relay's answer. A refusal is an error in the relay's own words.
    pub fn ask(&self, method: Method, path: &str, body: String) -> anyhow::Result<String> {
        self.exchange(method, path, body, async |reply| text_of(reply).await.context(NO_ADMIN_PORT))
    }

    /// As [`Self::ask`], for an answer that goes on for long. `take` is given each piece as it comes.
    pub fn stream(
        &self,
        method: Method,
        path: &str,
        body: String,
        mut take: impl FnMut(&[u8]) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        self.exchange(method, path, body, async |mut reply| {
            while let Some(frame) = reply.frame().await {
                let frame =
                    frame.map_err(|_| anyhow!("the relay broke off its answer; what came before is kept"))?;
                frame.data_ref().map_or(Ok(()), |data| take(data))?;
            }
            Ok(())
        })
    }

    fn exchange<T>(
        &self,
        method: Method,
        path: &str,
        body: String,
        read: impl AsyncFnOnce(Incoming) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let address = self.admin.for_admin()?;
        let credential: Option<Credential> = self.admin_token.as_deref().map(str::parse).transpose()?;
        let request = Request::builder().method(method).uri(path).header(header::HOST, address.to_string());
        let request = match credential {
            Some(Credential(token)) => request.header(header::AUTHORIZATION, format!("Bearer {token}")),
            None => request,
        };
        let request = request.body(body)?;

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let reply = runtime.block_on(async { timeout(PATIENCE, send(address, request)).await? });
        let reply = reply.map_err(|error| {
            let cause = error.kind();
            anyhow!("no admin port answers at {address} ({cause}); start the relay with --admin, and give that address")
        })?;
        let refusal = match reply {
            Some((200, body)) => return runtime.block_on(read(body)),
            Some((400 | 401 | 403 | 413 | 503, body)) => runtime.block_on(text_of(body)),
            _ => None,
        };
        bail!(refusal.unwrap_or_else(|| {
            format!(
                "what answers at {address} is not a relay's admin port, or is too old for this; check --admin"
            )
        }))
    }
}

/// The reply's status and body, or `None` if it is not HTTP.
async fn send(address: SocketAddr, request: Request<String>) -> io::Result<Option<(u16, Incoming)>> {
    let stream = TokioIo::new(TcpStream::connect(address).await?);
    let reply = async {
        let (mut sender, connection) = http1::handshake(stream).await.ok()?;
        tokio::spawn(connection);
        let (head, body) = sender.send_request(request).await.ok()?.into_parts();
        Some((head.status.as_u16(), body))
    };
    Ok(reply.await)
}

async fn text_of(body: Incoming) -> Option<String> {
    let body = timeout(PATIENCE, Limited::new(body, REPLY_BYTES).collect()).await.ok()?.ok()?;
    Some(String::from_utf8_lossy(&body.to_bytes()).into_owned())
}
