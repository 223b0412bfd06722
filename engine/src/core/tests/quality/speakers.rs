//! Who is forwarded, with real sound.

use std::sync::Arc;

use tactus_components::{Participant, PublishedBy};

use super::*;
use crate::edges::codec::sound::SoundCodec;
use crate::lab::network::HostId;
use crate::lab::{Conditions, Rig};
use crate::{AudioSource, TestSound};

/// A microphone that picks up a talker, and noise.
struct Scene {
    talker: TestSound,
    talker_gain: f32,
    noise_gain: f32,
    /// The pole of a low-pass filter on the noise: 0 is hiss, and near 1 is a rumble.
    pole: f32,
    noise: f32,
    random: fastrand::Rng,
}

impl AudioSource for Scene {
    fn read(&mut self, now: Time, samples: &mut Vec<f32>) {
        self.talker.read(now, samples);
        // This gives the noise a power of 1, whatever its colour.
        let drive = (12.0 * (1.0 - self.pole * self.pole)).sqrt();
        for sample in samples {
            self.noise = self.pole * self.noise + drive * (self.random.f32() - 0.5);
            *sample = *sample * self.talker_gain + self.noise * self.noise_gain;
        }
    }
}

struct Crowd {
    rig: Rig,
    relay: HostId,
}

impl Crowd {
    fn new() -> Self {
        let mut rig = Rig::new(1);
        Self { relay: rig.relay(), rig }
    }

    fn join(&mut self, name: &str, talker_gain: f32, noise_dbfs: f32, pole: f32) -> HostId {
        let (link, seed) = (self.rig.invite(self.relay, true), self.rig.next_seed());
        self.rig.client_with(link, name, Conditions::new(5000, 10), move |options| {
            let (talker, random) = (TestSound::new(1), fastrand::Rng::with_seed(seed));
            let noise_gain = 10f32.powf(noise_dbfs / 20.0);
            let scene = Scene { talker, talker_gain, noise_gain, pole, noise: 0.0, random };
            options.camera = None;
            options.microphone = Some(Box::new(scene));
            options.extensions.push(Arc::new(|app| {
                app.insert_resource(SoundCodec::Opus);
            }));
        })
    }

    fn is_forwarded(&mut self, name: &str) -> bool {
        let world = self.rig.world(self.relay);
        let speakers = world.query::<&Speakers>().single(world).unwrap();
        let mut senders = speakers.0.iter().map(|stream| world.get::<PublishedBy>(*stream).unwrap().0);
        senders.any(|sender| world.get::<Participant>(sender).unwrap().name == name)
    }
}

#[test]
fn a_soft_talker_is_forwarded_and_marked_as_speaking_among_louder_fans() {
    for (fans, dbfs, pole) in [(3, -30.0, 0.0), (5, -15.0, 0.98)] {
        let mut crowd = Crowd::new();
        let listener = (0..fans).map(|_| crowd.join("fan", 0.0, dbfs, pole)).last().unwrap();
        crowd.rig.run(1.0);
        crowd.join("ann", 0.2, -60.0, 0.0);
        // She talks from 3 s to 5.4 s after joining.
        crowd.rig.run(2.9);
        assert!(!crowd.is_forwarded("ann"));
        assert!(crowd.rig.view(listener).remotes.iter().all(|remote| !remote.speaking));
        crowd.rig.run(0.25);
        for _ in 0..30 {
            assert!(crowd.is_forwarded("ann"), "among {fans} at {:?}", crowd.rig.now());
            crowd.rig.run(0.05);
        }
        let remotes = crowd.rig.view(listener).remotes;
        assert!(remotes.iter().all(|remote| remote.speaking == (remote.name == "ann")));
        crowd.rig.run(4.0);
        assert!(crowd.is_forwarded("ann"), "a pause does not cost her the place");
    }
}

#[test]
fn steady_sound_takes_the_place_of_silence() {
    let mut crowd = Crowd::new();
    (0..3).for_each(|_| _ = crowd.join("quiet", 0.0, -65.0, 0.0));
    crowd.rig.run(1.0);
    crowd.join("drone", 0.0, -35.0, 0.9);
    crowd.rig.run(10.0);
    assert!(crowd.is_forwarded("drone"));
}
