//! `tactus-relay use`

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use tactus_engine::Choice;

use super::Credential;
use crate::address::Address;

const PATIENCE: Duration = Duration::from_secs(3);

/// Far more than a listing, in case something else answers at the address.
const REPLY_BYTES: u64 = 64 * 1024;

#[derive(clap::Args)]
pub struct Args {
    /// The variant to make active. Without one, nothing is changed
    #[arg(value_name = "JOB=VARIANT")]
    choice: Option<Choice>,
    /// The relay's admin port, as given to `serve`
    #[arg(long, value_name = "ADDR")]
    admin: Address,
    /// The relay's admin token, if it has one
    #[arg(long, value_name = "TOKEN", env = "TACTUS_ADMIN_TOKEN", hide_env_values = true)]
    admin_token: Option<String>,
}

/// Prints every job with its variants, the active one in brackets.
pub fn run(args: Args) -> anyhow::Result<()> {
    let address = args.admin.for_admin()?;
    let credential: Option<Credential> = args.admin_token.as_deref().map(str::parse).transpose()?;
    let (method, body) = args.choice.map_or(("GET", String::new()), |choice| ("PUT", choice.to_string()));
    let authorization = credential.map(|Credential(token)| format!("Authorization: Bearer {token}\r\n"));
    // An HTTP/1.0 reply is never chunked, so its body is all that follows its head.
    let request = format!(
        "{method} /variants HTTP/1.0\r\nHost: {address}\r\n{}Content-Length: {}\r\n\r\n{body}",
        authorization.unwrap_or_default(),
        body.len()
    );

    let reply = exchange(address, &request).map_err(|error| {
        let cause = if error.kind() == io::ErrorKind::WouldBlock { io::ErrorKind::TimedOut } else { error.kind() };
        anyhow!("no admin port answers at {address} ({cause}); start the relay with --admin, and give that address")
    })?;
    let (head, body) = reply.split_once("\r\n\r\n").unwrap_or_default();
    match head.split(' ').nth(1) {
        Some("200") => io::stdout().write_all(body.as_bytes()).context("cannot print the variants"),
        Some("400" | "401" | "403" | "413" | "503") => bail!("{body}"),
        _ => bail!("what answers at {address} is not a relay's admin port; check --admin"),
    }
}

fn exchange(address: SocketAddr, request: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, PATIENCE)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(request.as_bytes())?;
    let mut reply = Vec::new();
    stream.take(REPLY_BYTES).read_to_end(&mut reply)?;
    Ok(String::from_utf8_lossy(&reply).into_owned())
}
