//! An input, read as a list of choices.

use bytes::Buf;
use tactus_components::{Choice, Job, StreamId, Variants};

/// Where arithmetic tends to go wrong: the ends of each width, and of what JSON readers hold.
const EDGES: [u32; 8] = [8, 15, 16, 31, 32, 53, 63, 64];

pub fn random_script(seed: u64) -> Vec<u8> {
    let mut data = vec![0; 4000];
    fastrand::Rng::with_seed(seed).fill(&mut data);
    data
}

/// Gives zeros once it has run out.
pub struct Script<'a>(pub &'a [u8]);

impl<'a> Script<'a> {
    pub fn byte(&mut self) -> u8 {
        self.0.try_get_u8().unwrap_or(0)
    }

    /// Mostly small, and sometimes anything.
    pub fn number(&mut self) -> u32 {
        match self.byte() {
            0xf8.. => self.0.try_get_u32().unwrap_or(u32::MAX),
            small => u32::from(small % 8),
        }
    }

    pub fn stream(&mut self) -> StreamId {
        StreamId(self.number() as u16)
    }

    pub fn bytes(&mut self) -> &'a [u8] {
        let length = usize::from(self.byte()).min(self.0.len());
        self.0.split_off(..length).unwrap_or_default()
    }

    /// Of any size, and often just at an edge.
    pub fn wide(&mut self) -> u64 {
        match self.byte() {
            small @ ..0x40 => u64::from(small % 8),
            bits @ ..0x80 => 1 << (bits % 64),
            edge @ ..0xf0 => {
                let most = u64::MAX >> (64 - EDGES[usize::from(edge % 8)]);
                most.wrapping_add_signed(i64::from(edge / 8 % 3) - 1)
            }
            _ => self.0.try_get_u64().unwrap_or(u64::MAX),
        }
    }

    pub fn pick<'b, T>(&mut self, all: &'b [T]) -> Option<&'b T> {
        all.get(usize::from(self.byte()).checked_rem(all.len())?)
    }

    pub fn choice(&mut self, variants: &Variants) -> Option<Choice> {
        let job = self.pick(Job::ALL)?;
        Some(Choice::new(*job, *variants.of(*job).get(usize::from(self.byte() % 3))?))
    }
}
