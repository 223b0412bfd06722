//! Runs `estimate` and `allocate` over a capture.
//!
//! They run in a real relay's schedule, on a link that has no connection and no room. So the other systems
//! pass it by, and the two jobs read only what the capture gives them.

use std::collections::BTreeMap;
use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::Deserialize;
use tactus_components::{
    Allocation, Choice, Claim, Correction, Corrections, Demand, Estimate, Job, Link, Seq, StreamId,
    Subscription, Target, Window, WindowSource,
};
use tactus_systems::allocate::USABLE;

use super::{Capture, Stretch};
use crate::core::node::Node;
use crate::core::roles::Role;
use crate::core::steps::{AddSteps, Step};
use crate::edges::capture::format::{Answer, Estimated, Start, Tick};
use crate::edges::capture::ticks::Memory;
use crate::lab::catalogue::build_node;
use crate::lab::error::LabError;
use crate::lab::settings::Lab;

const JOBS: [Job; 2] = [Job::Estimate, Job::Allocate];

/// What `estimate` and `allocate` decided when they ran over a [`Capture`].
#[derive(Clone, Debug, Default)]
pub struct Replay {
    /// Those that took the place of the captured ones.
    choices: Vec<Choice>,
    /// For each of the capture's tracks, one for each tick.
    pub(in crate::lab) tracks: Vec<Vec<Decision>>,
    /// The variants' memory at a start could not be read.
    began_afresh: bool,
    corrections: Vec<Correction>,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::lab) struct Decision {
    pub estimate: Estimated,
    pub answer: Option<Answer>,
}

impl Decision {
    pub fn captured(tick: &Tick) -> Self {
        Self { estimate: tick.estimate, answer: tick.allocation.as_ref().map(|it| it.answer.clone()) }
    }
}

impl Lab {
    /// Runs `estimate` and `allocate` over a capture, with this lab's choices and otherwise the captured ones.
    ///
    /// The packets stay as they were captured, whatever the variants decide now.
    pub fn replay(&self, capture: &Capture) -> Result<Replay, LabError> {
        if let Some(choice) = self.choices.iter().find(|choice| !JOBS.contains(&choice.job)) {
            return Err(LabError::Start(format!(
                "a replay runs only estimate and allocate; to try {choice}, import the capture and run that"
            )));
        }
        let lab = self.clone().extend(|app| _ = app.on_tick(Step::Before(Job::Allocate), follow_estimates));
        build_node(&lab, Role::Relay, |node| {
            self.choices.iter().try_for_each(|choice| node.swap(choice))?;
            let mut replay = Replay { choices: self.choices.clone(), ..Replay::default() };
            for track in &capture.tracks {
                let mut decisions = Vec::new();
                for stretch in &track.stretches {
                    replay.began_afresh |= !Player::play(node, &self.choices, stretch, &mut decisions)?;
                }
                replay.tracks.push(decisions);
            }
            replay.corrections.clone_from(&node.world().resource::<Corrections>().0);
            Ok(replay)
        })?
    }
}

impl Replay {
    /// The variants that were chosen, or "replayed" for the captured ones.
    pub fn name(&self) -> String {
        let choices: Vec<_> = self.choices.iter().map(Choice::to_string).collect();
        if choices.is_empty() { "replayed".to_owned() } else { choices.join(", ") }
    }

    /// The nonsense that a variant of `estimate` wrote.
    pub fn corrections(&self) -> &[Correction] {
        &self.corrections
    }

    /// How many ticks came out as in `capture`, or else a line on those that did not.
    pub fn check(&self, capture: &Capture) -> Result<usize, String> {
        let tracks = capture.tracks.iter().zip(&self.tracks);
        let all =
            tracks.flat_map(|(track, own)| track.ticks().zip(own).map(move |(tick, own)| (track, tick, own)));
        let (total, mut differing) =
            (all.clone().count(), all.filter(|(_, tick, own)| Decision::captured(tick) != **own));
        let Some((track, tick, own)) = differing.next() else { return Ok(total) };
        let (was, is) = (tick.estimate, own.estimate);
        let difference = match () {
            () if was.rate != is.rate => {
                format!("the estimate was {} bit/s and is {}", was.rate.as_bps(), is.rate.as_bps())
            }
            () if was != is => "the estimate has the same rate and another window, limit or state".to_owned(),
            () => "the shares are not the same".to_owned(),
        };
        let cause = match () {
            () if !self.choices.is_empty() => "leave out --use to replay the captured variants".to_owned(),
            () if self.began_afresh || capture.release != env!("CARGO_PKG_VERSION") => {
                format!("use the lab of the build that captured it, Tactus {}", capture.release)
            }
            () => {
                "if it is from this build, a variant reads or keeps something that a capture lacks".to_owned()
            }
        };
        let (count, seconds) = (differing.count() + 1, (tick.at - capture.span().0).as_secs_f64());
        Err(format!(
            "{count} of {total} ticks differ, first at {seconds:.2} s on {}, where {difference}; {cause}",
            track.label()
        ))
    }
}

/// One stretch's link and subscriptions in the node.
struct Player<'a> {
    node: &'a mut Node,
    chosen: &'a [Choice],
    link: Entity,
    subscriptions: BTreeMap<StreamId, Entity>,
}

impl<'a> Player<'a> {
    /// Says whether the variants began with the memory that they had.
    fn play(
        node: &'a mut Node,
        chosen: &'a [Choice],
        stretch: &Stretch,
        out: &mut Vec<Decision>,
    ) -> Result<bool, LabError> {
        let mut player = Self { node, chosen, link: Entity::PLACEHOLDER, subscriptions: BTreeMap::new() };
        // A tick with no link, so that the first real one does not look like a swap unless it is one.
        player.follow(&stretch.start.choices)?;
        player.node.run_tick(stretch.start.at, stretch.start.number);
        let remembers = player.begin(&stretch.start);
        chosen.iter().try_for_each(|choice| player.node.swap(choice))?;
        for tick in &stretch.ticks {
            if !tick.choices.is_empty() {
                player.follow(&tick.choices)?;
                chosen.iter().try_for_each(|choice| player.node.swap(choice))?;
            }
            out.push(player.decide(tick));
        }
        for entity in player.subscriptions.into_values().chain([player.link]) {
            player.node.world_mut().despawn(entity);
        }
        Ok(remembers)
    }

    /// Chooses the captured variants. One that this program lacks matters only if it is to run.
    fn follow(&mut self, captured: &[String]) -> Result<(), LabError> {
        let choices = captured.iter().filter_map(|text| text.parse::<Choice>().ok());
        for choice in choices.filter(|choice| JOBS.contains(&choice.job)) {
            if self.node.swap(&choice).is_err() && self.chosen.iter().all(|it| it.job != choice.job) {
                return Err(LabError::Start(format!(
                    "the call ran {:?}, which this program lacks; choose another with --use",
                    choice.to_string()
                )));
            }
        }
        Ok(())
    }

    fn begin(&mut self, start: &Start) -> bool {
        let (estimate, window) = start.estimate.to_components();
        self.link = self.node.world_mut().spawn((Link::new(start.opened), estimate, window)).id();
        let Ok(memory) = <Memory>::deserialize(&start.memory) else { return false };
        let source = WindowSource { is_variant: memory.writes_window, last: window };
        self.node.world_mut().entity_mut(self.link).insert((memory.gcc, memory.cwnd_remb, source));
        for (stream, pauses) in memory.measured {
            let subscription = self.subscription(stream);
            self.node.world_mut().entity_mut(subscription).insert(pauses);
        }
        true
    }

    fn subscription(&mut self, stream: StreamId) -> Entity {
        let new = (Subscription::new(stream, Demand::default(), Seq::default()), Target::default());
        *self.subscriptions.entry(stream).or_insert_with(|| self.node.world_mut().spawn(new).id())
    }

    fn decide(&mut self, tick: &Tick) -> Decision {
        let mut allocation = Allocation::default();
        if let Some(it) = &tick.allocation {
            allocation.claims =
                it.claims.iter().map(|it| it.to_claim(self.subscription(it.stream))).collect();
            (allocation.estimate, allocation.for_video) = (it.estimate, it.for_video);
            allocation.backlog = Duration::from_micros(it.backlog_us);
        }
        self.node.world_mut().entity_mut(self.link).insert((tick.inputs(), allocation));
        self.node.run_tick(tick.at, tick.number);

        let world = self.node.world();
        let (estimate, window, allocation) =
            world.entity(self.link).components::<(&Estimate, &Window, &Allocation)>();
        let stream_of = |claim: &Claim| world.get::<Subscription>(claim.subscription).map(|it| it.stream_id);
        let answer =
            tick.allocation.as_ref().map(|_| Answer::of(allocation, |it| stream_of(it).unwrap_or_default()));
        Decision { estimate: Estimated::of(estimate, *window), answer }
    }
}

/// Gives `allocate` the room that the replayed estimate leaves, in place of the captured one's.
fn follow_estimates(mut links: Query<(&Estimate, &mut Allocation)>) {
    for (estimate, mut allocation) in &mut links {
        let for_video = allocation.for_video + estimate.rate * USABLE - allocation.estimate * USABLE;
        (allocation.estimate, allocation.for_video) = (estimate.rate, for_video);
    }
}
