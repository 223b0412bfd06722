//! Runs a codec away from the schedule.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError};
use std::task::Waker;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

/// Jobs that may wait. A decoder with this many is half a second behind.
const CAPACITY: usize = 16;

enum Hands<In, Out> {
    Thread(Sender<In>),
    /// In the lab, work takes no time.
    Inline(Mutex<Box<dyn FnMut(In) -> Out + Send>>, Sender<(Out, Duration)>),
}

/// Does jobs in order. Its thread ends when it is dropped.
pub(crate) struct Worker<In, Out> {
    hands: Hands<In, Out>,
    results: Receiver<(Out, Duration)>,
    busy: usize,
    is_dead: bool,
}

impl<In: Send + 'static, Out: Send + 'static> Worker<In, Out> {
    /// With a `waker` the work is done on a thread, which wakes it after each job.
    pub fn start(name: &str, waker: Option<Waker>, mut work: impl FnMut(In) -> Out + Send + 'static) -> Self {
        let (done, results) = crossbeam_channel::bounded(CAPACITY);
        let Some(waker) = waker else {
            return Self {
                hands: Hands::Inline(Mutex::new(Box::new(work)), done),
                results,
                busy: 0,
                is_dead: false,
            };
        };
        let (sender, jobs) = crossbeam_channel::bounded(CAPACITY);
        let thread = std::thread::Builder::new().name(name.to_owned()).spawn(move || {
            for job in jobs {
                let began = Instant::now();
                let result = work(job);
                if done.send((result, began.elapsed())).is_err() {
                    break;
                }
                waker.wake_by_ref();
            }
        });
        if let Err(error) = thread {
            tracing::error!(%error, "could not start a thread for the {name}");
        }
        Self { hands: Hands::Thread(sender), results, busy: 0, is_dead: false }
    }

    /// Returns false, and drops the job, if too many are waiting or the thread has died.
    pub fn give(&mut self, job: In) -> bool {
        let is_taken = self.busy < CAPACITY
            && !self.is_dead
            && match &mut self.hands {
                Hands::Thread(jobs) => jobs.try_send(job).is_ok(),
                Hands::Inline(work, done) => {
                    let work = work.get_mut().unwrap_or_else(PoisonError::into_inner);
                    let result = catch_unwind(AssertUnwindSafe(|| work(job)));
                    self.is_dead = result.is_err();
                    result.is_ok_and(|result| done.try_send((result, Duration::ZERO)).is_ok())
                }
            };
        self.busy += usize::from(is_taken);
        is_taken
    }

    /// The next result, and how long it took.
    pub fn take(&mut self) -> Option<(Out, Duration)> {
        if self.busy == 0 {
            return None;
        }
        let result = self.results.try_recv();
        self.is_dead |= result.as_ref().is_err_and(|error| error.is_disconnected());
        result.ok().inspect(|_| self.busy -= 1)
    }

    /// Whether its work has panicked, so that no more results will come.
    pub const fn is_dead(&self) -> bool {
        self.is_dead
    }

    /// Jobs given whose results have not been taken.
    pub const fn busy(&self) -> usize {
        self.busy
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_in_the_work_is_noticed() {
        let mut worker = Worker::start("test", Some(Waker::noop().clone()), |divisor: u32| 6 / divisor);
        assert!(worker.give(2) && worker.give(0));
        let mut results = Vec::new();
        while !worker.is_dead() {
            results.extend(worker.take().map(|(result, _)| result));
            std::thread::yield_now();
        }
        assert_eq!(results, [3]);
    }
}
