//! Races the ways to a relay against each other, as in RFC 8305 (Happy Eyeballs).
//!
//! Attempts start one after another and run side by side. The first handshake to finish wins, and
//! only that link asks to join.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::Time;

use super::attempt::{Attempt, Lines, Progress, SILENCE, Way};
use super::setback::Setback;
use super::ways::Ways;
use crate::edges::access::Pin;
use crate::edges::net::outside::STAGGER;
use crate::edges::platform::Entropy;

/// UDP's head start on the tunnel.
const TUNNEL_DELAY: Duration = Duration::from_millis(250);

/// QUIC's own repeats are far apart by now, so a silent address gets a new attempt beside the old.
const REDIAL: Duration = Duration::from_millis(1400);

/// The pause before a way is tried again doubles between these, and is then spread at random so that
/// a relay's clients don't all come back at once.
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);

/// A relay that is too busy is left alone for the first of these, and up to the second more.
const BUSY_PAUSE: Duration = Duration::from_secs(1);
const BUSY_SPREAD: Duration = Duration::from_secs(4);

struct Entrant {
    way: Way,
    pin: Pin,
    tries: u32,
    due: Time,
    /// Since when it has been tried.
    since: Option<Time>,
    proxy: Option<String>,
    /// What came of it last.
    setback: Option<Setback>,
    /// Some packet has come back this way.
    was_heard: bool,
}

pub(super) struct Race {
    pub began: Time,
    /// The way by which the client was in the call. There is none on a first join.
    pub lost: Option<Way>,
    entrants: Vec<Entrant>,
    attempts: Vec<Attempt>,
    /// When the next UDP attempt may start.
    next_start: Time,
    is_answered: bool,
}

impl Race {
    pub fn new(ways: &Ways, began: Time, lost: Option<Way>) -> Self {
        let (entrants, attempts) = (Vec::new(), Vec::new());
        let mut race = Self { began, lost, entrants, attempts, next_start: began, is_answered: false };
        race.enter(ways);
        race
    }

    /// The race to get back in, after the link by way of `lost` has ended.
    pub fn again(ways: &Ways, lost: Way, now: Time, entropy: &mut Entropy) -> Self {
        Self::new(ways, now + backoff(0, entropy), Some(lost))
    }

    /// Brings the entrants in line with `ways`. The way that was just lost comes last.
    fn enter(&mut self, ways: &Ways) {
        let mut old = std::mem::take(&mut self.entrants);
        for (way, pin) in ways.all() {
            let is_same = |entrant: &Entrant| (entrant.way, entrant.pin) == (way, pin);
            if let Some(place) = old.iter().position(is_same) {
                self.entrants.push(old.swap_remove(place));
            } else if !self.entrants.iter().any(is_same) {
                let due = if way == Way::Tunnel { self.began + TUNNEL_DELAY } else { self.began };
                self.entrants.push(Entrant {
                    way,
                    pin,
                    tries: 0,
                    due,
                    since: None,
                    proxy: None,
                    setback: None,
                    was_heard: false,
                });
            }
        }
        self.entrants.sort_by_key(|entrant| Some(entrant.way) == self.lost);
    }

    /// Runs for a tick. Gives the winner and its link, once there is one.
    pub fn run(
        &mut self,
        ways: &mut Ways,
        lines: &mut Lines,
        entropy: &mut Entropy,
    ) -> Option<(Attempt, Entity)> {
        let (now, mut winner) = (lines.clock.now(), None);
        if ways.refresh(now) {
            self.enter(ways);
        }
        self.is_answered = false;
        for mut attempt in std::mem::take(&mut self.attempts) {
            match attempt.poll(lines) {
                Ok(Progress::Connected(link)) if winner.is_none() => winner = Some((attempt, link)),
                Ok(progress) => {
                    if !matches!(progress, Progress::Waiting) {
                        self.is_answered = true;
                        self.entrants
                            .iter_mut()
                            .filter(|it| it.way == attempt.way)
                            .for_each(|it| it.was_heard = true);
                    }
                    self.attempts.push(attempt);
                }
                Err(setback) => self.note(&attempt, setback, now, entropy),
            }
        }
        match &winner {
            Some((winner, _)) => self.call_off(winner.way, lines),
            None => self.start_next(ways, lines, entropy),
        }
        winner
    }

    /// Ends the other attempts. Should the winner be turned away, their ways start afresh.
    fn call_off(&mut self, winner: Way, lines: &mut Lines) {
        for attempt in self.attempts.drain(..) {
            attempt.hang_up(lines);
            for entrant in self.entrants.iter_mut().filter(|it| it.way == attempt.way && it.way != winner) {
                (entrant.due, entrant.since) = (lines.clock.now(), None);
            }
        }
    }

    fn start_next(&mut self, ways: &Ways, lines: &mut Lines, entropy: &mut Entropy) {
        let now = lines.clock.now();
        let is_due = |entrant: &&mut Entrant| {
            // A newcomer takes any lasting answer for the last word of that way.
            let is_open = self.lost.is_some()
                || entrant.setback.as_ref().is_none_or(|it| *it == Setback::Silence || it.is_passing());
            is_open && now >= entrant.due && (entrant.way == Way::Tunnel || now >= self.next_start)
        };
        let Some(entrant) = self.entrants.iter_mut().filter(is_due).min_by_key(|it| it.tries) else { return };
        let mut attempt = match entrant.way {
            Way::Udp(address) => {
                let pause =
                    if self.lost.is_some() { backoff(entrant.tries, entropy) } else { Duration::ZERO };
                (entrant.due, self.next_start) = (now + REDIAL + pause, now + STAGGER);
                Attempt::over_udp(address, entrant.pin)
            }
            Way::Tunnel => {
                let Some(tunnel) = ways.open_tunnel(lines) else { return };
                (entrant.due, entrant.proxy) = (now + Duration::MAX, tunnel.proxy.clone());
                Attempt::through(tunnel, entrant.pin)
            }
        };
        entrant.tries += 1;
        entrant.since.get_or_insert(now);
        match attempt.poll(lines) {
            Ok(_) => self.attempts.push(attempt),
            Err(setback) => self.note(&attempt, setback, now, entropy),
        }
    }

    /// Notes why the winner did not get in. A way that carries only handshakes must not keep winning.
    pub fn note_winner(
        &mut self,
        winner: &Attempt,
        setback: Setback,
        ways: &mut Ways,
        now: Time,
        entropy: &mut Entropy,
    ) {
        if let Setback::Busy(_, referrals) = &setback {
            ways.refer(referrals.iter().map(|(address, pin)| (*address, pin.unwrap_or(winner.pin))));
            self.enter(ways);
        }
        if setback == Setback::Silence && winner.way != Way::Tunnel {
            let due = now + if self.lost.is_some() { LONGEST_BACKOFF } else { Duration::MAX };
            self.entrants.iter_mut().filter(|it| it.way == winner.way).for_each(|it| it.due = due);
        }
        self.note(winner, setback, now, entropy);
    }

    /// Notes what came of an attempt. Any answer lets the next start at once.
    fn note(&mut self, attempt: &Attempt, setback: Setback, now: Time, entropy: &mut Entropy) {
        let is_its = |entrant: &&mut Entrant| (entrant.way, entrant.pin) == (attempt.way, attempt.pin);
        let Some(entrant) = self.entrants.iter_mut().find(is_its) else { return };
        // A relay that is too busy may also have too many callers, and that ends nobody's wait.
        let is_busy = matches!(setback, Setback::Busy(..));
        let setback = entrant.setback.clone().filter(|it| is_busy && it.is_passing()).unwrap_or(setback);
        if setback != Setback::Silence || attempt.way == Way::Tunnel {
            let pause = if setback.is_passing() {
                BUSY_PAUSE + up_to(BUSY_SPREAD, entropy)
            } else {
                backoff(entrant.tries, entropy)
            };
            entrant.due = now + pause;
            self.next_start = self.next_start.min(now);
            entrant.setback = Some(setback);
        } else {
            entrant.setback.get_or_insert(setback);
        }
    }

    pub fn setbacks(&self) -> impl Iterator<Item = (Way, &Setback)> {
        self.entrants.iter().filter_map(|entrant| Some((entrant.way, entrant.setback.as_ref()?)))
    }

    /// Whether some relay may take the client if it waits.
    pub fn is_queueing(&self) -> bool {
        self.setbacks().any(|(_, setback)| setback.is_passing())
    }

    /// Whether every way has had its chance.
    pub fn is_exhausted(&self, ways: &Ways, now: Time) -> bool {
        let has_failed = |entrant: &Entrant| match (&entrant.setback, entrant.since) {
            (Some(Setback::Silence), since) => since.is_some_and(|since| now - since > SILENCE),
            (setback, _) => setback.is_some(),
        };
        let may_learn_more = ways.is_looking_up(now) && (ways.is_unresolved() || self.lost.is_some());
        !self.is_answered && !self.is_queueing() && !may_learn_more && self.entrants.iter().all(has_failed)
    }

    /// What was tried and what happened to each, in one line.
    pub fn account(&self, ways: &Ways) -> String {
        let mut clauses = Vec::new();
        if ways.is_unresolved() {
            clauses.push(format!("cannot find the address of {:?}", ways.link.host()));
        }
        for Entrant { way, proxy, setback, was_heard, .. } in &self.entrants {
            let how = match (way, proxy) {
                (Way::Udp(_), _) => "over UDP".to_owned(),
                (Way::Tunnel, None) => "over TCP".to_owned(),
                (Way::Tunnel, Some(proxy)) => format!("over TCP through the proxy {proxy}"),
            };
            let place = ways.place(*way);
            clauses.push(match setback.as_ref().unwrap_or(&Setback::Silence) {
                Setback::Silence if *was_heard => {
                    format!("{place} answered {how}, but too little got through")
                }
                setback => setback.describe(&place, &how),
            });
        }
        clauses.join("; ")
    }
}

fn backoff(tries: u32, entropy: &mut Entropy) -> Duration {
    up_to(FIRST_BACKOFF.saturating_mul(1 << tries.min(8)).min(LONGEST_BACKOFF), entropy)
}

fn up_to(longest: Duration, entropy: &mut Entropy) -> Duration {
    longest.mul_f32(f32::from(entropy.bytes::<1>()[0]) / 255.0)
}
