//! The plugin's systems in a world, with the local stream looped back as three remote ones.

use std::sync::{Arc, Mutex};

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::{
    AudioProfile, Awake, Bitrate, Clock, Counters, Frames, Inbound, MediaKind, PublishedBy, Stream, StreamId,
};

use super::*;
use crate::core::parts::Part;
use crate::core::schedule;
use crate::core::steps::Tick;
use crate::edges::client::audio::{Microphone, Speaker};
use crate::edges::device::{AudioSink, AudioSource};

struct Hum;

impl AudioSource for Hum {
    fn read(&mut self, _: Time, samples: &mut Vec<f32>) {
        samples.extend((0..BLOCK).map(|index| 0.5 * (index as f32 * std::f32::consts::TAU / 240.0).sin()));
    }
}

struct Ear(Arc<Mutex<Vec<f32>>>);

impl AudioSink for Ear {
    fn blocks_wanted(&mut self) -> usize {
        1
    }

    fn write(&mut self, block: &[f32]) {
        self.0.lock().unwrap().extend(block);
    }

    fn latency(&self) -> Duration {
        ms(100)
    }
}

fn stream() -> impl Bundle {
    let (id, room, max_rate) = (StreamId(1), Entity::PLACEHOLDER, Bitrate::kbps(160));
    (
        Stream { id, room, kind: MediaKind::Audio, max_rate, key_info: None, extension: None },
        Frames::default(),
    )
}

#[test]
fn a_microphone_reaches_the_loudspeaker_mixed_and_timed() {
    let heard = Arc::default();
    let mut app = App::new();
    schedule::build(&mut app, &[Part::Sound]);
    app.init_resource::<SessionClock>()
        .init_resource::<AudioProfile>()
        .init_resource::<Awake>()
        .init_resource::<Counters>()
        .insert_resource(Microphone { source: Some(Box::new(Hum)), ..Microphone::default() })
        .insert_resource(Speaker(Some(Box::new(Ear(Arc::clone(&heard))))));
    let world = app.world_mut();
    let local = world.spawn(stream()).id();
    let remotes = [1, 2, 3].map(|id| {
        let participant = world.spawn(LipSync::default()).id();
        let inbound = Inbound { link: Entity::PLACEHOLDER, id: StreamId(id), paused: false };
        (participant, world.spawn((stream(), inbound, PublishedBy(participant))).id())
    });

    for tick in 1..=50 {
        world.insert_resource(Clock::new(Time::from_millis(1000 + tick * 20), tick));
        world.run_schedule(Tick);
        let frames = std::mem::take(&mut world.get_mut::<Frames>(local).unwrap().0);
        for (_, remote) in remotes {
            world.get_mut::<Frames>(remote).unwrap().0.extend(frames.clone());
        }
    }

    assert_eq!(world.resource::<Awake>().streams, [local; 50]);
    assert_eq!(world.resource::<Microphone>().level.0, 127 - 10);
    let peak = |samples: &[f32]| samples.iter().copied().fold(0.0, f32::max);
    for (participant, remote) in remotes {
        assert_within(world.get::<LipSync>(participant).unwrap().audio_delay.unwrap(), 150..=175);
        assert_within(peak(&world.get::<Played>(remote).unwrap().samples), 0.45..=0.55);
    }
    let heard = heard.lock().unwrap();
    assert_eq!(heard.len(), 50 * BLOCK);
    assert_within(peak(&heard[49 * BLOCK..]), 0.95..=1.0);
}
