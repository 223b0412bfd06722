//! Judges each video frame for one subscriber. Choosing the target is the `allocate` job's work.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Descriptor, FrameNumber, Indication, LayerId, MAX_SPATIAL, Templates, Time};

use super::History;
use crate::repair::Reassembly;

/// A PLI that comes within a round trip and this of a restart crossed it on the way.
const CROSSING_MARGIN: Duration = Duration::from_millis(100);

/// What one subscriber has been sent of a video stream.
#[derive(Component, Debug, Default)]
pub struct Selection {
    history: History,
    /// The newest picture judged.
    newest: Option<FrameNumber>,
    /// The last keyframe that was meant to go out.
    keyframe: Option<FrameNumber>,
    /// The spatial layers that the subscriber can go on decoding.
    flowing: u8,
    /// The spatial layers that reached this node in the newest picture.
    offered: u8,
    /// When each layer's chain last started afresh for this subscriber.
    restarted: [Option<Time>; MAX_SPATIAL],
    /// The subscriber has said that it can't decode this layer.
    lost: [bool; MAX_SPATIAL],
}

impl Selection {
    /// Whether to send a packet of this frame, and if so the top layer sent of its picture.
    ///
    /// A picture's layers are settled at its base frame, which always comes first. So a new target
    /// takes effect at the next picture, and a layer whose chain is broken waits for a restart.
    pub fn judge(
        &mut self,
        descriptor: &Descriptor,
        templates: &Templates,
        target: Option<LayerId>,
        upstream: Option<&Reassembly>,
        now: Time,
    ) -> Option<u8> {
        let frame = descriptor.frame;
        let layers = match self.history.layers(frame) {
            Some(layers) => layers,
            None if frame.spatial() == 0 => self.settle_picture(descriptor, target, upstream, now),
            None => 0,
        };
        let is_sent = frame.spatial() < layers
            && templates.dependencies(descriptor).all(|it| self.history.includes(it));
        is_sent.then(|| layers - 1)
    }

    fn settle_picture(
        &mut self,
        base: &Descriptor,
        target: Option<LayerId>,
        upstream: Option<&Reassembly>,
        now: Time,
    ) -> u8 {
        let coded = base.coded_layers();
        let (offered, intact) =
            upstream.map_or((coded, coded), |it| (it.offered(base.frame), it.intact_layers()));
        // A local encoder follows the target itself, and every layer that it has coded is wanted.
        let wanted = target.map_or(0, |target| if upstream.is_some() { target.spatial + 1 } else { coded });
        let decodable = self.history.decodable_layers(base, wanted.min(offered).min(intact));
        let is_in_target = target.is_some_and(|target| {
            upstream.is_none()
                || base.indications.of(LayerId::new(0, target.temporal)) != Indication::NotPresent
        });
        let layers = if is_in_target { decodable } else { 0 };
        self.history.record(base.frame, layers);
        if layers > 0 && base.restarts(0) {
            self.keyframe = Some(base.frame);
        }
        for spatial in (0..layers).filter(|spatial| base.restarts(*spatial)).map(usize::from) {
            self.restarted[spatial] = Some(now);
            self.lost[spatial] = false;
        }
        if self.newest.is_none_or(|newest| base.frame.since(newest) > 0) {
            (self.newest, self.flowing, self.offered) = (Some(base.frame), decodable, offered);
        }
        layers
    }

    /// Whether the subscriber can decode nothing at present.
    pub const fn is_waiting(&self) -> bool {
        self.flowing == 0
    }

    /// Goes back to `keyframe`, so that it and what followed can be judged anew. Returns false, and
    /// does nothing, if the subscriber was sent that keyframe.
    pub fn rewind_to(&mut self, keyframe: FrameNumber) -> bool {
        let was_missed = self.keyframe != Some(keyframe);
        if was_missed {
            (self.history, self.newest, self.keyframe) = (History::default(), None, Some(keyframe));
        }
        was_missed
    }

    /// Whether `frame` is still meant to go out.
    pub fn includes(&self, frame: FrameNumber) -> bool {
        self.history.includes(frame)
    }

    /// Notes that a frame which was meant to go out will not, and so neither will those built on it.
    pub fn withdraw(&mut self, frame: FrameNumber, is_in_chain: bool) {
        if !self.includes(frame) {
            return;
        }
        if is_in_chain {
            self.history.withdraw_from(frame);
            self.flowing = self.flowing.min(frame.spatial());
        } else {
            self.history.record(frame, frame.spatial());
        }
    }

    /// Takes back all that was meant to go out, so that the subscriber starts again at a keyframe.
    pub fn break_off(&mut self) {
        (self.history, self.flowing) = (History::default(), 0);
    }

    /// Takes in the subscriber's PLI.
    pub fn report_lost(&mut self, spatial: u8, now: Time, rtt: Duration) {
        let spatial = usize::from(spatial);
        if let Some(restarted) = self.restarted.get(spatial)
            && restarted.is_none_or(|at| now - at > rtt + CROSSING_MARGIN)
        {
            self.lost[spatial] = true;
        }
    }

    /// The lowest spatial layer of `target` that must restart before the subscriber can decode it.
    pub fn lacking(&self, target: LayerId) -> Option<u8> {
        let wanted = (target.spatial + 1).min(self.offered.max(1));
        (0..wanted).find(|spatial| *spatial >= self.flowing || self.lost[usize::from(*spatial)])
    }
}

#[cfg(test)]
mod tests {
    use tactus_components::MediaKind;

    use super::*;
    use crate::encode::{Labeller, templates};

    struct Rig {
        labeller: Labeller,
        upstream: Reassembly,
        selection: Selection,
        pictures: u64,
    }

    impl Rig {
        fn new() -> Self {
            Self {
                labeller: Labeller::new(u32::MAX - 20),
                upstream: Default::default(),
                selection: Default::default(),
                pictures: 0,
            }
        }

        /// How many layers of the next picture are forwarded.
        fn next(&mut self, restart_from: Option<u8>, target: LayerId) -> usize {
            let (table, temporal) = (templates(MediaKind::Camera, 3), (self.pictures % 2) as u8);
            let now = Time::from_millis(self.pictures * 33);
            self.pictures += 1;
            let frames = self.labeller.label(&table, 3, temporal, restart_from);
            frames
                .iter()
                .filter_map(|it| self.selection.judge(it, &table, Some(target), Some(&self.upstream), now))
                .count()
        }
    }

    #[test]
    fn going_down_and_up_in_frame_rate_take_effect_at_the_next_picture() {
        let mut rig = Rig::new();
        assert_eq!(rig.next(Some(0), LayerId::TOP), 3);
        assert_eq!(rig.next(None, LayerId::new(1, 0)), 0);
        assert_eq!(rig.next(None, LayerId::new(1, 0)), 2);
        assert_eq!(rig.next(None, LayerId::new(1, 1)), 2);
        assert_eq!(rig.selection.lacking(LayerId::new(1, 1)), None);
    }

    #[test]
    fn going_up_in_size_waits_for_a_layer_refresh() {
        let mut rig = Rig::new();
        assert_eq!(rig.next(Some(0), LayerId::new(0, 1)), 1);
        assert_eq!([(); 3].map(|()| rig.next(None, LayerId::TOP)), [1; 3]);
        assert_eq!(rig.selection.lacking(LayerId::TOP), Some(1));
        assert_eq!(rig.next(Some(1), LayerId::TOP), 3);
        assert_eq!(rig.next(None, LayerId::TOP), 3);
        assert_eq!(rig.selection.lacking(LayerId::TOP), None);
    }

    #[test]
    fn a_late_joiner_gets_nothing_before_a_keyframe() {
        let mut rig = Rig::new();
        rig.labeller.label(&templates(MediaKind::Camera, 3), 3, 0, Some(0));
        assert_eq!([rig.next(Some(1), LayerId::TOP), rig.next(None, LayerId::TOP)], [0, 0]);
        assert_eq!(rig.selection.lacking(LayerId::TOP), Some(0));
        assert_eq!(rig.next(Some(0), LayerId::TOP), 3);
    }

    #[test]
    fn a_pli_that_crossed_its_answer_is_ignored() {
        let mut rig = Rig::new();
        rig.next(Some(0), LayerId::TOP);
        let rtt = Duration::from_millis(100);
        rig.selection.report_lost(0, Time::from_millis(150), rtt);
        assert_eq!(rig.selection.lacking(LayerId::TOP), None);
        rig.selection.report_lost(2, Time::from_millis(250), rtt);
        rig.selection.report_lost(200, Time::from_millis(250), rtt);
        assert_eq!(rig.selection.lacking(LayerId::TOP), Some(2));
    }
}
