//! Measures the longest that anyone goes without someone's picture or sound.

use tactus_components::{
    AudioLevel, Frames, Inbound, Loudness, Participant, ParticipantId, PublishedBy, TICK,
};

use super::*;
use crate::ClientOptions;
use crate::core::steps::{AddSteps, Step};
use crate::edges::client::audio::Microphone;
use crate::edges::client::observe::PlayoutStats;

/// How many frames of each participant's sound have been decrypted.
#[derive(Resource, Default)]
struct Heard(BTreeMap<ParticipantId, u64>);

fn count_frames(
    mut heard: ResMut<Heard>,
    voices: Query<(&Frames, &PublishedBy), (With<Loudness>, With<Inbound>)>,
    people: Query<&Participant>,
) {
    for (frames, publisher) in &voices {
        *heard.0.entry(people.get(publisher.0).unwrap().id).or_default() += frames.0.len() as u64;
    }
}

/// Every viewer of [`Gaps`] needs this.
pub(super) fn listen(options: &mut ClientOptions) {
    options
        .extensions
        .push(Arc::new(|app| _ = app.init_resource::<Heard>().on_tick(Step::Decrypt, count_frames)));
}

#[derive(Clone, Copy, Default)]
struct Gap {
    count: u64,
    current: Duration,
    longest: Duration,
}

impl Gap {
    fn tick(&mut self, count: u64, is_expected: bool) {
        if std::mem::replace(&mut self.count, count) != count {
            self.current = Duration::ZERO;
        } else if is_expected {
            self.current += TICK;
            self.longest = self.longest.max(self.current + TICK);
        }
    }
}

/// For each viewer and sender, of the picture and of the sound.
pub(super) struct Gaps(Vec<(HostId, HostId, [Gap; 2])>);

impl Gaps {
    pub fn between(pairs: impl IntoIterator<Item = (HostId, HostId)>) -> Self {
        Self(pairs.into_iter().map(|(viewer, sender)| (viewer, sender, Default::default())).collect())
    }

    /// Lets a tenth of a second pass. A sender's own silences are no gaps.
    pub fn step(&mut self, mesh: &mut Mesh) {
        mesh.share_news();
        for _ in 0..5 {
            mesh.rig.run(TICK.as_secs_f64());
            for (viewer, sender, [picture, sound]) in &mut self.0 {
                let world = mesh.rig.world(*sender);
                let (id, level) = (world.resource::<Membership>().id, world.resource::<Microphone>().level);
                let world = mesh.rig.world(*viewer);
                let seen = world.resource::<PlayoutStats>().0.get(&id);
                picture.tick(seen.map_or(0, |it| it.camera.smoothness.total()), true);
                let heard = world.resource::<Heard>().0.get(&id).copied().unwrap_or(0);
                sound.tick(heard, level > AudioLevel::from_dbfs(-60.0));
            }
        }
    }

    pub fn run(&mut self, mesh: &mut Mesh, seconds: u32) {
        (0..seconds * 10).for_each(|_| self.step(mesh));
    }

    /// Of the picture and of the sound, in milliseconds, since this was last asked.
    pub fn longest(&mut self) -> [u128; 2] {
        self.longest_of(&self.0.iter().map(|it| it.0).collect::<Vec<_>>())
    }

    pub fn longest_of(&mut self, viewers: &[HostId]) -> [u128; 2] {
        [0, 1].map(|kind| {
            let theirs = self.0.iter_mut().filter(|it| viewers.contains(&it.0));
            theirs.map(|(.., gaps)| std::mem::take(&mut gaps[kind].longest).as_millis()).max().unwrap()
        })
    }
}
