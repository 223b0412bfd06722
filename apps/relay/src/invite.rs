//! `tactus-relay invite`

use std::io::{self, IsTerminal, Write};
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use anyhow::{Context, anyhow, ensure};
use tactus_engine::{CallLink, Grant, Identity};

use crate::address::{Address, DEFAULT_PORT};
use crate::config::Config;
use crate::state::{self, Served};
use crate::web::{Entrance, PublicUrl};

/// A room's name travels in the link twice, and in every client's first message.
const MAX_ROOM_CHARS: usize = 64;

/// What a rooms link has in place of a room.
const NEW_ROOM: &str = "new";

#[derive(clap::Args)]
pub struct Args {
    /// The room's name. It opens when someone joins
    #[arg(value_parser = room, required_unless_present = "rooms")]
    room: Option<String>,
    /// Print a link on which each new call gets a room of its own, with its starter as moderator
    #[arg(long, conflicts_with_all = ["room", "watch_only", "moderator", "secret_of"])]
    rooms: bool,
    /// The relay's state folder
    #[arg(long, value_name = "DIR", env = "TACTUS_STATE")]
    state: Option<PathBuf>,
    /// The relay's configuration, from which to take its state folder, address and certificate
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// How long the link admits people, such as 90m, 2h or 30d
    #[arg(long, value_name = "TIME", default_value = "24h", value_parser = lifetime)]
    expires: Duration,
    /// Its holders may see and hear, but not send
    #[arg(long)]
    watch_only: bool,
    /// Its holders may mute and remove people, and lock the room
    #[arg(long, conflicts_with = "watch_only")]
    moderator: bool,
    /// The address to put in the link [default: the one that `serve` last used]
    #[arg(long, value_name = "HOST[:PORT]")]
    address: Option<Address>,
    /// The URL of the web port to put in the link [default: the one that `serve` last used]
    #[arg(long, value_name = "URL")]
    web_address: Option<PublicUrl>,
    /// Print a web link, which opens in a browser as well as in Tactus
    #[arg(long)]
    web: bool,
    /// Add a new secret, so that the relay cannot read the call
    #[arg(long)]
    encrypt: bool,
    /// Add the secret of this link, so that the holders of both see and hear each other
    #[arg(long, value_name = "LINK")]
    secret_of: Option<String>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    // clap would quote a link that it could not parse, secret and all.
    let sibling = args.secret_of.as_deref().map(str::parse::<CallLink>).transpose().context("--secret-of")?;
    let secret = sibling.map(|link| link.secret().cloned().context("--secret-of: that link has no #SECRET"));
    let secret = secret.transpose()?;
    let config = Config::load(args.config.as_deref())?;
    let folder = state::folder(args.state.or(config.state))?;
    let last = Served::load(&folder)?;

    let address = args.address.or(config.address).unwrap_or_default();
    let host = address.host.or(last.as_ref().map(|last| last.host.clone())).with_context(|| {
        format!("no relay has served from {folder:?}; start one, or give its --state or --address")
    })?;
    let port = address.port.or(last.as_ref().map(|last| last.port));
    let port = port.or(config.listen.and_then(|listen| listen.port)).unwrap_or(DEFAULT_PORT);
    ensure!(port != 0, "a link cannot lead to port 0; give --address HOST:PORT");
    let identity = state::identity(&folder, config.certificate, config.key)?;
    let has_served = last.is_some();
    let url = args.web_address.or(config.web.address.clone()).map(Entrance::Url);
    let (pin, web) =
        last.map_or_else(|| (identity.pin(), config.web.entrance()), |last| (last.pin, last.web));
    let served = Served { host, port, pin, web: url.or(web) };

    let grants =
        [(args.rooms, Grant::Rooms), (args.moderator, Grant::Moderator), (args.watch_only, Grant::WatchOnly)];
    let grant =
        grants.into_iter().find_map(|(is_asked, grant)| is_asked.then_some(grant)).unwrap_or_default();
    let mut link = link(&identity, &served, args.room.as_deref().unwrap_or(NEW_ROOM), grant, args.expires);
    if let Some(secret) = secret {
        link = link.with_secret(secret);
    } else if args.encrypt {
        link = link.with_new_secret();
    } else if io::stderr().is_terminal() {
        eprintln!("The relay can read calls on this link. Add --encrypt for one that it cannot.");
    }
    let link = if args.web {
        link.web_link().context(
            "a web link needs a relay with a web port, and a room not named . or ..; serve with --web",
        )?
    } else {
        link.to_string()
    };
    if !has_served {
        eprintln!("No relay has served from {folder:?} yet. This link works only on one with that --state.");
    }
    writeln!(io::stdout(), "{link}").context("cannot print the link")
}

/// A link without a secret that is valid for `lifetime` from now.
pub fn link(identity: &Identity, served: &Served, room: &str, grant: Grant, lifetime: Duration) -> CallLink {
    let expires = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_add(lifetime);
    // A token names no address, so any will do here.
    let invitation =
        identity.invite((Ipv4Addr::LOCALHOST, 0).into(), room, grant, expires.as_secs_f64().ceil() as u64);
    served.link(room, invitation.token())
}

fn room(name: &str) -> anyhow::Result<String> {
    let fits = (1..=MAX_ROOM_CHARS).contains(&name.chars().count()) && !name.contains(char::is_control);
    ensure!(fits, "a room's name has 1 to {MAX_ROOM_CHARS} printable characters");
    Ok(name.to_owned())
}

fn lifetime(text: &str) -> anyhow::Result<Duration> {
    let lifetime = humantime::parse_duration(text).ok().filter(|lifetime| !lifetime.is_zero());
    lifetime.ok_or_else(|| anyhow!("give a time above zero with its unit, such as 90m, 2h or 30d"))
}
