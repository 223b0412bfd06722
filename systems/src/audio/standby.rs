//! The copy of a stream that is arriving but not being played.
//!
//! A relay that moves a listener to the other copy sends both for a moment. The new one is decoded
//! unheard meanwhile, and takes over when the old one runs out.

use std::collections::BTreeMap;

use super::Output;
use super::payload::{Chunk, Kind};

/// More than an overlap and the deepest usual buffer hold together.
const MAX_FRAMES: usize = 64;

/// A decoder that has missed this many blocks is no nearer the sound than the one in use.
const STALE: i64 = 4;

#[derive(Debug, Default)]
pub struct Standby {
    /// The thin copy is the one being played.
    plays_thin: bool,
    /// By the number of their first block, unwrapped.
    frames: BTreeMap<i64, Chunk>,
    /// The block after the last that the second decoder was given.
    primed_until: Option<i64>,
}

impl Standby {
    pub fn takes(&self, is_thin: bool) -> bool {
        is_thin != self.plays_thin
    }

    /// False if there is no room.
    pub fn insert(&mut self, place: i64, chunk: Chunk) -> bool {
        let has_room = self.frames.len() < MAX_FRAMES;
        if has_room && Some(place) >= self.primed_until {
            self.frames.entry(place).or_insert(chunk);
        }
        has_room
    }

    /// Gives the second decoder the frames that `cursor` has passed.
    pub fn prime(&mut self, cursor: i64, output: &mut dyn Output) {
        while let Some(entry) = self.frames.first_entry().filter(|entry| *entry.key() < cursor) {
            let (place, chunk) = entry.remove_entry();
            if chunk.kind != Kind::Silence {
                output.prime(&chunk.data, chunk.blocks);
            }
            self.primed_until = Some(place + i64::from(chunk.blocks));
        }
    }

    /// Refills `playing`, which has run out, if this copy goes further.
    pub fn take_over(&mut self, playing: &mut BTreeMap<i64, Chunk>, cursor: i64, output: &mut dyn Output) {
        if self.frames.is_empty() {
            return;
        }
        std::mem::swap(playing, &mut self.frames);
        self.plays_thin = !self.plays_thin;
        self.primed_until = self.primed_until.filter(|until| until + STALE > cursor).map(|_| cursor);
        if self.primed_until.is_some() {
            output.hand_over();
        }
    }
}
