//! Selection from the layers that our own encoder makes.

use std::time::Duration;

use tactus_components::{LayerId, MediaKind, Reassembly, Selection, Time};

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
