//! The labels of the schedule, and how systems are added under them.

use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::{InternedSystemSet, ScheduleConfigs, ScheduleLabel};
use bevy_ecs::system::ScheduleSystem;
use tactus_components::Job;

#[derive(ScheduleLabel, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Tick;

#[derive(ScheduleLabel, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Wake;

/// The fixed steps of the schedule, which `schedule.rs` puts in order. The swappable ones are [`Job`]s.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Step {
    /// Alarms ring, and tunnels and other threads bring their packets.
    Connect,
    /// Browsers' packets, offers and messages.
    ReceiveRtp,
    /// QUIC's packets, timers and reliable streams.
    ReceiveQuic,
    /// Dialling, joining and admitting.
    Admit,
    /// Trunks to other relays.
    Cluster,
    /// Moderators' rulings are heard, carried out and passed on.
    Moderate,
    /// Who is in the room, what they publish and who wants it.
    Roster,
    /// Datagrams go to their streams, and feedback to its link.
    Route,
    /// Arriving packets are measured, and held to their stream's ceiling.
    Throttle,
    /// Packets are put in order of dependency, and joined into frames where they are played.
    Assemble,
    EncodeVideo,
    EncodeAudio,
    /// Frames are encrypted and cut into packets.
    Packetize,
    /// What is special to the bandwidth of WebRTC links.
    Adopt,
    /// What `estimate` read and wrote goes into captures.
    Note,
    /// Each link's loss, delay and jitter are sampled for classification.
    Sample,
    /// Each video stream gets its verdict.
    Score,
    /// Directives and upgrades are agreed and applied.
    Negotiate,
    /// The speakers to forward are chosen.
    Rank,
    /// Senders are told what their audience can use.
    Demand,
    /// Caches are trimmed, and requests for pictures are merged and passed on.
    Evict,
    Forward,
    /// Feedback is written.
    Report,
    Pace,
    /// QUIC packets leave.
    Transmit,
    TransmitRtp,
    Decrypt,
    PlayAudio,
    PlayVideo,
    /// Statistics and the window's view.
    Observe,
    Record,
    /// Each captured link's tick is handed to its writer.
    Capture,
    /// This run's queues are emptied, and closed links are removed.
    Clear,
    /// What a job's variants read is gathered.
    Before(Job),
    /// What a job's variant wrote is checked and acted on.
    After(Job),
}

/// The systems of one variant of a job.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct VariantOf(pub Job, pub &'static str);

/// The node's steps and jobs in the order in which they run, each with its name.
#[derive(Resource, Default)]
pub(crate) struct StepOrder(pub Vec<(String, InternedSystemSet)>);

pub(crate) trait AddSteps {
    /// Adds systems that run on the tick, in the order given.
    fn on_tick<M>(&mut self, step: Step, systems: impl IntoScheduleConfigs<ScheduleSystem, M>) -> &mut Self;

    /// Adds systems that run on the tick and on every wake-up, in the order given. Their cost must
    /// follow the work that is waiting: see [`tactus_components::Awake`].
    fn on_wake<M>(
        &mut self,
        step: Step,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M> + Copy,
    ) -> &mut Self;
}

impl AddSteps for App {
    fn on_tick<M>(&mut self, step: Step, systems: impl IntoScheduleConfigs<ScheduleSystem, M>) -> &mut Self {
        append(self, Tick, step, systems.chain())
    }

    fn on_wake<M>(
        &mut self,
        step: Step,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M> + Copy,
    ) -> &mut Self {
        append(self, Wake, step, systems.chain()).on_tick(step, systems)
    }
}

/// The systems of one call to [`AddSteps`], numbered within their step.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Batch(Step, usize);

#[derive(Resource, Default)]
struct Batches(Vec<Step>);

/// Systems added to a step run after those that were added to it before.
fn append(
    app: &mut App,
    label: impl ScheduleLabel,
    step: Step,
    systems: ScheduleConfigs<ScheduleSystem>,
) -> &mut App {
    let mut batches = app.world_mut().get_resource_or_init::<Batches>();
    let number = batches.0.iter().filter(|earlier| **earlier == step).count();
    batches.0.push(step);
    let systems = systems.in_set(step).in_set(Batch(step, number));
    app.add_systems(label, (0..number).fold(systems, |systems, earlier| systems.after(Batch(step, earlier))))
}
