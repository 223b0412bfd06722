//! The index by which a player seeks. It has a fixed room, and grows sparser as a call goes on.

use super::ebml::*;
use super::header::Track;

/// With a keyframe a minute, all are listed for eight hours. A player finds the others by reading on.
const MAX_CUES: usize = 512;
const MAX_CUE_BYTES: usize = 27;
pub const ROOM: usize = MAX_CUES * MAX_CUE_BYTES + 32;

#[derive(Clone, Copy)]
pub struct Cue {
    pub stamp: u64,
    pub track: Track,
    /// Of its cluster, in the segment.
    pub position: u64,
}

#[derive(Default)]
pub struct Cues {
    cues: Vec<Cue>,
    pub element: Vec<u8>,
}

impl Cues {
    pub fn last(&self) -> Option<&Cue> {
        self.cues.last()
    }

    /// These and one more. If that is too many, the one that will be missed least goes.
    pub fn with(&self, cue: Cue) -> Self {
        let mut cues = [&self.cues[..], &[cue]].concat();
        if cues.len() > MAX_CUES {
            let inner = (1..MAX_CUES).filter(|index| cues[index - 1].track == cues[index + 1].track);
            let spare = inner.min_by_key(|index| cues[index + 1].stamp.abs_diff(cues[index - 1].stamp));
            cues.remove(spare.unwrap_or(1));
        }
        let point = |cue: &Cue| {
            let place = [integer(CUE_TRACK, cue.track as u64), integer(CUE_CLUSTER_POSITION, cue.position)];
            parent(CUE_POINT, &[integer(CUE_TIME, cue.stamp), parent(CUE_TRACK_POSITIONS, &place)])
        };
        Self { element: parent(CUES, &cues.iter().map(point).collect::<Vec<_>>()), cues }
    }
}
