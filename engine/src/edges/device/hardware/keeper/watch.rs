//! Watches attempts for signs of life, and moves from one device to another.

use std::sync::Arc;
use std::thread;

use super::attempt::Attempt;
use super::{Driver, LOOK, Status};
use crate::edges::device::hardware::DeviceInfo;
use crate::edges::device::hardware::failover::Failover;
use crate::edges::device::hardware::fault::{Fault, contain};

/// 1.2 s: longer than a slow camera's gap, and leaves time to open another within 2 s.
pub(super) const LOOKS_TO_STALL: u32 = 24;
/// 8 s: cameras and Bluetooth headsets are slow to start.
const LOOKS_TO_START: u32 = 160;
/// 1 s between retries, and between searches for a better device.
const LOOKS_TO_RETRY: u32 = 20;

/// Uses the best device that works, until the keeper is dropped or a fault is final.
pub(in crate::edges::device::hardware) fn keep<D: Driver>(
    driver: D,
    wanted: Option<&str>,
    status: &Status,
) -> Result<(), Fault> {
    let (driver, failover) = (Arc::new(driver), Failover::new(wanted));
    let mut watch = Watch { driver, failover, status, trial: None, abandoned: Vec::new() };
    let outcome = watch.run();
    watch.end_trial();
    outcome
}

struct Watch<'a, D> {
    driver: Arc<D>,
    failover: Failover,
    status: &'a Status,
    /// The chosen device, opened again beside its stand-in, and for how many looks.
    trial: Option<(Attempt, u32)>,
    /// A device gets no new thread while its last one hangs.
    abandoned: Vec<Attempt>,
}

impl<D: Driver> Watch<'_, D> {
    fn run(&mut self) -> Result<(), Fault> {
        while self.status.is_wanted() {
            let Err(fault) = self.use_next_device() else { continue };
            if matches!(fault, Fault::Final(_)) {
                return Err(fault);
            }
            if self.failover.preferred(&self.list().unwrap_or_default()).is_none() {
                self.status.say(Some(fault.in_words(D::NOUN)));
                (0..LOOKS_TO_RETRY).take_while(|_| self.status.is_wanted()).for_each(|_| thread::sleep(LOOK));
            }
            thread::sleep(LOOK);
        }
        Ok(())
    }

    fn use_next_device(&mut self) -> Result<(), Fault> {
        let present = self.list()?;
        let device = self.failover.next_to_try(&present).ok_or(Fault::Missing)?;
        let stands_in_for = self.failover.stands_in_for(device, &present).map(str::to_owned);
        self.attempt(device, stands_in_for.as_deref()).inspect_err(|_| self.failover.note_failure(&device.id))
    }

    fn attempt(&mut self, device: &DeviceInfo, stands_in_for: Option<&str>) -> Result<(), Fault> {
        let tried = self.trial.take_if(|(trial, _)| trial.id == device.id);
        self.end_trial();
        let attempt = tried.map_or_else(|| self.start(&device.id), |(trial, _)| Ok(trial))?;
        attempt.put_to_use();
        let outcome = self.watch(device, stands_in_for, &attempt);
        attempt.end_lease();
        if attempt.is_finished() {
            return attempt.outcome();
        }
        self.abandoned.push(attempt);
        outcome
    }

    fn start(&mut self, id: &str) -> Result<Attempt, Fault> {
        self.abandoned.retain(|attempt| !attempt.is_finished());
        if self.abandoned.iter().any(|attempt| attempt.id == id) {
            return Err(Fault::Stalled);
        }
        Attempt::start(self.driver.clone(), id)
    }

    /// Returns when the attempt ends or stalls, a better device appears, or the keeper is dropped.
    fn watch(
        &mut self,
        device: &DeviceInfo,
        stands_in_for: Option<&str>,
        attempt: &Attempt,
    ) -> Result<(), Fault> {
        let may_be_bettered = stands_in_for.is_some() || self.driver.default_can_change();
        let (mut patience, mut started) = (LOOKS_TO_START, false);
        for look in (1..=LOOKS_TO_RETRY).cycle() {
            thread::sleep(LOOK);
            if attempt.is_finished() || !self.status.is_wanted() {
                break;
            }
            if attempt.has_shown_life() {
                patience = LOOKS_TO_STALL;
                if !std::mem::replace(&mut started, true) {
                    self.note_start(device, stands_in_for);
                }
                self.status.say(attempt.remark().map(str::to_owned));
            }
            patience = patience.checked_sub(1).ok_or(Fault::Stalled)?;
            if look == LOOKS_TO_RETRY && started && may_be_bettered {
                let present = self.list().unwrap_or_default();
                self.try_chosen_again(&present);
                if self.failover.preferred(&present).is_some_and(|best| best.id != device.id) {
                    break;
                }
            }
        }
        Ok(())
    }

    /// The stand-in goes on working until the chosen device shows life.
    fn try_chosen_again(&mut self, present: &[DeviceInfo]) {
        match &mut self.trial {
            None => {
                let started =
                    self.failover.due_for_trial(present).and_then(|chosen| self.start(&chosen.id).ok());
                self.trial = started.map(|trial| (trial, 0));
            }
            Some((trial, _)) if trial.is_finished() => {
                self.failover.rest_longer();
                self.end_trial();
            }
            Some((_, LOOKS_TO_START..)) => self.end_trial(),
            Some((trial, _)) if trial.has_shown_life() => self.failover.note_recovery(&trial.id),
            Some((_, looks)) => *looks += LOOKS_TO_RETRY,
        }
    }

    fn end_trial(&mut self) {
        if let Some((trial, _)) = self.trial.take() {
            trial.end_lease();
            self.abandoned.push(trial);
        }
    }

    fn note_start(&mut self, device: &DeviceInfo, stands_in_for: Option<&str>) {
        self.failover.note_success(&device.id);
        match stands_in_for {
            Some(wanted) => {
                tracing::warn!("the {} {wanted:?} is not available; using {:?}", D::NOUN, device.name)
            }
            None => tracing::debug!("using the {} {:?}", D::NOUN, device.name),
        }
    }

    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        contain(|| self.driver.list())
    }
}
