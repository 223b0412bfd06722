//! What parity has told of a stream's missing packets, as linear equations that are kept solved as
//! far as they go.

use crate::Seq;

use super::code::{inverse, weighted_sum};

/// A packet's column is its sequence number modulo this, so all must lie within this many.
pub(super) const COLUMNS: usize = 256;

/// Enough for half of a window to be lost. It bounds the work that one packet can cause.
pub(super) const MAX_EQUATIONS: usize = 32;

pub(super) const fn column(seq: Seq) -> usize {
    seq.0 as usize % COLUMNS
}

#[derive(Debug)]
struct Equation {
    /// Its oldest packet. That has a weight of 1 here, and of 0 in every other equation.
    pivot: Seq,
    /// A weight for each column, and then the weighted sum of those packets.
    row: Vec<u8>,
}

impl Equation {
    fn is_solved(&self) -> bool {
        self.row[..COLUMNS].iter().filter(|weight| **weight != 0).count() == 1
    }
}

/// In reduced row echelon form.
#[derive(Debug, Default)]
pub(super) struct Equations {
    equations: Vec<Equation>,
    /// How many were given up since this was last taken.
    pub abandoned: usize,
}

impl Equations {
    pub fn len(&self) -> usize {
        self.equations.len()
    }

    pub fn involve(&self, seq: Seq) -> bool {
        self.equations.iter().any(|equation| equation.row[column(seq)] != 0)
    }

    /// Adds that these packets, so weighted, come to `sum`. None of any equation is before `oldest`.
    pub fn add(&mut self, weights: &[(u8, Seq)], sum: &[u8], oldest: Seq) {
        let mut row = [&[0; COLUMNS], sum].concat();
        weights.iter().for_each(|(weight, seq)| row[column(*seq)] = *weight);

        let known = self.equations.iter().map(|it| (row[column(it.pivot)], &it.row[..]));
        let terms: Vec<_> = known.filter(|(weight, _)| *weight != 0).chain([(1, &row[..])]).collect();
        let row = weighted_sum(&terms);
        let mut packets = (0..COLUMNS as i32).map(|n| oldest.plus(n));
        let Some(pivot) = packets.find(|seq| row[column(*seq)] != 0) else { return };
        let row = weighted_sum(&[(inverse(row[column(pivot)]), &row)]);

        for other in self.equations.iter_mut().filter(|other| other.row[column(pivot)] != 0) {
            other.row = weighted_sum(&[(1, &other.row), (other.row[column(pivot)], &row)]);
        }
        self.equations.push(Equation { pivot, row });
    }

    /// Takes out a packet that is now known, as a symbol.
    pub fn take_solved(&mut self) -> Option<(Seq, Vec<u8>)> {
        let place = self.equations.iter().position(Equation::is_solved)?;
        let Equation { pivot, mut row } = self.equations.remove(place);
        Some((pivot, row.split_off(COLUMNS)))
    }

    /// Gives up on the packets before `oldest`, and then on the oldest while there are too
    /// many equations. What is known of the later packets stays.
    pub fn trim(&mut self, oldest: Seq) {
        let before = self.len();
        self.equations.retain(|it| (0..COLUMNS as i32).contains(&it.pivot.since(oldest)));
        if self.len() > MAX_EQUATIONS {
            self.equations.sort_unstable_by_key(|it| -it.pivot.since(oldest));
            self.equations.truncate(MAX_EQUATIONS);
        }
        self.abandoned += before - self.len();
    }
}
