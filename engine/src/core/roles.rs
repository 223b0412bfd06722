//! What makes a relay, and what makes a client.
//!
//! Both carry media with the same systems. A relay adds a door, and a client adds the ends of the
//! media path. The host of a direct call is a client with a door.

use bevy_app::{PluginGroup, PluginGroupBuilder};

use super::plugins::{bandwidth, links, media, police, quality, rooms};
use super::schedule::{AddSteps, Step};
use crate::edges::client::{audio, encryption, observe, video_in, video_out};

/// All that runs on every node.
struct SharedPlugins;

impl PluginGroup for SharedPlugins {
    fn build(self) -> PluginGroupBuilder {
        PluginGroupBuilder::start::<Self>()
            .add(links::plugin)
            .add(rooms::plugin)
            .add(bandwidth::plugin)
            .add(media::plugin)
            .add(quality::plugin)
            .add(police::plugin)
            .add(|app: &mut bevy_app::App| {
                app.on_tick(Step::Observe, crate::edges::corrections::tell_of_corrections);
            })
    }
}

pub(crate) struct RelayPlugins;

impl PluginGroup for RelayPlugins {
    fn build(self) -> PluginGroupBuilder {
        PluginGroupBuilder::start::<Self>().add_group(SharedPlugins).add(rooms::door).add(media::shedding)
    }
}

pub(crate) struct ClientPlugins {
    /// The client hosts a direct call, so it admits its peer and does not dial.
    pub is_host: bool,
}

impl PluginGroup for ClientPlugins {
    fn build(self) -> PluginGroupBuilder {
        let group = PluginGroupBuilder::start::<Self>().add_group(SharedPlugins);
        let group = if self.is_host { group.add(rooms::door) } else { group.add(rooms::dialer) };
        group
            .add(rooms::own_streams)
            .add(video_out::plugin)
            .add(video_in::plugin)
            .add(audio::plugin)
            .add(encryption::plugin)
            .add(observe::plugin)
    }
}
