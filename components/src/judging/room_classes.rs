//! What the `direct` job reads.

use bevy_ecs::prelude::*;

use crate::{AudioGrant, Bitrate, Class, ClassCounts, Profile, Profiles, RoomGrant};

/// On a room that this node judges: a summary of everyone's [`Class`], made anew on each tick.
///
/// It covers those behind other relays too. Of those who only watch it leaves out the weakest one
/// in ten, so that a large audience is not held to its worst member.
#[derive(Component, Clone, Copy, Debug, Default)]
#[require(RoomGrant)]
#[non_exhaustive]
pub struct RoomClasses {
    /// It is a direct call: one link, with one listener at each end.
    pub is_direct: bool,
    /// This node's own clients.
    #[doc(hidden)]
    pub local: ClassCounts,
    /// The same, with each other relay as one more.
    #[doc(hidden)]
    pub everyone: ClassCounts,
    /// The downlinks behind other relays.
    #[doc(hidden)]
    pub remote: Profiles,
}

impl RoomClasses {
    /// The weakest uplink and the weakest downlink. Both are Good until someone has joined.
    pub fn weakest(&self) -> Class {
        if self.everyone.is_empty() { Class::default() } else { self.everyone.weakest() }
    }

    /// The weakest downlink among those who hear `sender`.
    pub fn weakest_listener(&self, sender: &AudioSender) -> Profile {
        if self.everyone.is_empty() {
            Profile::default()
        } else {
            self.everyone.weakest_listener(sender.class)
        }
    }

    /// The classes of all downlinks.
    pub fn downlinks(&self) -> Profiles {
        self.local.listeners(None).union(self.remote)
    }

    /// The classes of the downlinks of those who hear `sender`.
    pub fn listeners(&self, sender: &AudioSender) -> Profiles {
        self.local.listeners(sender.class).union(self.remote)
    }
}

/// Someone whose audio profile this node decides. It is on each client's link, and in a direct
/// call on this node's own participant too.
#[derive(Component, Clone, Copy, Debug)]
#[require(AudioGrant)]
#[non_exhaustive]
pub struct AudioSender {
    /// The entity with their [`RoomClasses`].
    pub room: Entity,
    /// Their link's class. Someone who only watches has none, and nor has this node's own
    /// participant, whose uplink is the other end's downlink.
    pub class: Option<Class>,
    /// The estimate of their uplink that they last reported.
    pub uplink_rate: Bitrate,
    /// They are able to code a thin copy.
    pub can_add_thin_copy: bool,
    /// They were granted one on the last tick.
    pub has_thin_copy: bool,
}

impl AudioSender {
    #[doc(hidden)]
    pub const fn new(room: Entity) -> Self {
        let uplink_rate = crate::Estimate::START;
        Self { room, class: None, uplink_rate, can_add_thin_copy: false, has_thin_copy: false }
    }

    /// The best profile that their uplink can bear. Without a class, that is any.
    pub fn uplink(&self) -> Profile {
        self.class.map_or(Profile::Studio, |class| class.uplink)
    }
}
