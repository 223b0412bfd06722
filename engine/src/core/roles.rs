//! What makes a client, a relay and a cluster's relay.
//!
//! All carry media with the same systems. A relay adds a door, and a client adds the ends of the
//! media path. `parts.rs` says what each part is, and `schedule.rs` has its systems.

use super::parts::Part::{self, *};

const EVERY_NODE: &[Part] = &[Links, Rooms, Bandwidth, Sfu, Quality, Policing, Captures];
const OWN_MEDIA: &[Part] = &[Publishing, Video, Sound, Encryption, Meeting, Statistics, Recording];
const SERVING: &[Part] = &[
    Door,
    Shedding,
    #[cfg(feature = "browsers")]
    Browsers,
];

/// What a node is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Joins a call.
    Client,
    /// Hosts a direct call: a client with a door.
    Host,
    /// Serves rooms as an SFU, and decodes nothing.
    Relay,
    /// A relay that shares its rooms with others.
    #[cfg(feature = "cluster")]
    ClusterRelay,
}

impl Role {
    /// Every role.
    pub const ALL: &[Self] = &[
        Self::Client,
        Self::Host,
        Self::Relay,
        #[cfg(feature = "cluster")]
        Self::ClusterRelay,
    ];

    pub(crate) fn parts(self) -> Vec<Part> {
        match self {
            Self::Client => [EVERY_NODE, OWN_MEDIA, &[Dialer]].concat(),
            Self::Host => [EVERY_NODE, OWN_MEDIA, &[Door]].concat(),
            Self::Relay => [EVERY_NODE, SERVING].concat(),
            #[cfg(feature = "cluster")]
            Self::ClusterRelay => [EVERY_NODE, SERVING, &[Cluster]].concat(),
        }
    }

    /// Its name in `tactus-lab schedule`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Host => "host",
            Self::Relay => "relay",
            #[cfg(feature = "cluster")]
            Self::ClusterRelay => "cluster",
        }
    }
}
