//! `tactus demo`: a relay in this process, and two generated participants behind different networks.

mod table;

use std::collections::BTreeSet;
use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use tactus_engine::Proxy;
use tactus_engine::{
    Call, CallLink, Choice, ClientOptions, Command, Grant, Identity, MediaKind, ParticipantId, Relay,
    RelayOptions, SwapError, TestPattern, TestSound, View,
};

pub use self::table::Table;

/// How long the demo runs when there is no window.
pub const LENGTH: Duration = Duration::from_secs(12);
/// The relay's keys end with the process, so its link need never expire first.
const LINK_LIFE: Duration = Duration::from_secs(365 * 24 * 3600);
/// The tiles that the generated participants pretend to have. Nobody looks at them, and larger
/// ones would cost this one machine most of a core.
const GUEST_TILE_HEIGHT: u32 = 360;

/// A generated participant is named for its network.
struct Network {
    name: &'static str,
    kbps: u64,
    delay: Duration,
    loss: f64,
}

const NETWORKS: [Network; 2] = [
    Network { name: "Fibre", kbps: 20_000, delay: Duration::from_millis(5), loss: 0.0 },
    Network { name: "Mobile", kbps: 700, delay: Duration::from_millis(35), loss: 0.01 },
];

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, kbps, delay, loss } = self;
        write!(
            f,
            "{name:<7}{kbps:>6} kbit/s, {:>2} ms each way, {:.0}% loss",
            delay.as_millis(),
            loss * 100.0
        )
    }
}

/// Everything in the demo but the user. The guests leave before their networks and the relay stop.
pub struct Demo {
    guests: Vec<Guest>,
    relay: Relay,
}

struct Guest {
    call: Call,
    _network: Proxy,
    tiles: BTreeSet<ParticipantId>,
}

impl Demo {
    pub fn start(options: ClientOptions) -> Result<(Call, Self)> {
        let identity = Identity::generate()?;
        let relay =
            Relay::start(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)), RelayOptions::new(identity.clone()))?;
        let expires = SystemTime::UNIX_EPOCH.elapsed()? + LINK_LIFE;
        let link =
            identity.invite(relay.local_addr(), "demo", Grant::Full, expires.as_secs()).with_new_secret();
        let choices = options.choices.clone();
        let call = Call::join(&link, options)?;
        let guests =
            (0..).zip(&NETWORKS).map(|(seed, network)| guest(network, seed, &link, relay.local_addr()));
        let demo = Self { guests: guests.collect::<Result<_>>()?, relay };
        for choice in &choices {
            demo.swap(choice)?;
        }
        Ok((call, demo))
    }

    /// Swaps a variant on the relay and the guests, wherever they run the job.
    pub fn swap(&self, choice: &Choice) -> Result<(), SwapError> {
        let swaps = self.guests.iter().map(|guest| guest.call.swap(choice)).chain([self.relay.swap(choice)]);
        swaps.filter(|swap| !matches!(swap, Err(SwapError::NotHere(_)))).collect()
    }

    /// Gives the guests a tile for everyone who is new to them.
    pub fn arrange_tiles(&mut self) {
        for Guest { call, tiles, .. } in &mut self.guests {
            for remote in call.view().remotes.iter().filter(|remote| tiles.insert(remote.id)) {
                let (participant, height) = (remote.id, GUEST_TILE_HEIGHT);
                for kind in [MediaKind::Camera, MediaKind::Screen] {
                    call.command(Command::Show { participant, kind, height, pinned: false });
                }
            }
        }
    }

    fn views(&self) -> impl Iterator<Item = Arc<View>> {
        self.guests.iter().map(|guest| guest.call.view())
    }
}

fn guest(network: &Network, seed: u32, link: &CallLink, relay: SocketAddr) -> Result<Guest> {
    let proxy = Proxy::start(relay, network.kbps, network.delay, network.loss)?;
    let mut options = ClientOptions::default();
    options.name = network.name.to_owned();
    options.camera = Some(Box::new(TestPattern::camera(seed)));
    options.microphone = Some(Box::new(TestSound::new(seed)));
    let call = Call::join(&link.clone().with_address(proxy.local_addr()), options)?;
    Ok(Guest { call, _network: proxy, tiles: BTreeSet::new() })
}
