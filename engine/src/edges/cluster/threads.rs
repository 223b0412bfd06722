//! A relay's threads as members of its cluster.
//!
//! Each thread has an announcement and trunks of its own. The relay announces them together as one, so
//! to clients, and to relays that know nothing of threads, it is one relay.

use tokio::sync::watch;

use super::{Announcement, Cluster};
use crate::edges::threads::{Hint, MAX_THREADS, sibling_address};

/// An older relay can't say which thread a trunk is for, and so must never be the one that dials. Its id has
/// 53 random bits, and is all but sure to be above these.
const THREAD_IDS: u64 = 1 << 32;

/// The id of a relay with `threads`. Theirs count up from it.
pub(super) fn new_id(threads: usize) -> u64 {
    // 53 bits, as for a participant.
    if threads == 1 {
        fastrand::u64(..1 << 53)
    } else {
        fastrand::u64(..THREAD_IDS) & !(MAX_THREADS as u64 - 1)
    }
}

/// A thread's hold on the announcement of its whole relay.
#[derive(Clone)]
pub(super) struct Whole {
    thread: usize,
    relay: watch::Sender<Announcement>,
    heard: watch::Receiver<Announcement>,
    told: watch::Receiver<Announcement>,
}

impl Cluster {
    /// One for each thread.
    pub fn divide(self, threads: usize) -> Vec<Self> {
        if threads == 1 {
            return vec![self];
        }
        let relay = self.own.borrow().clone();
        let own = |thread: usize| Announcement { id: relay.id + thread as u64, ..relay.clone() };
        self.own.send_modify(|relay| relay.threads = (0..threads).map(own).collect());
        let member = |thread| {
            let (own, told) = watch::channel(own(thread));
            let whole = Whole { thread, relay: self.own.clone(), heard: self.own.subscribe(), told };
            Self { own, whole: Some(whole), ..self.clone() }
        };
        (0..threads).map(member).collect()
    }

    /// Brings `others` and `members` up to date, and returns whether there was news.
    pub(super) fn hear(&mut self) -> bool {
        let has_changed = self.news.has_changed().unwrap_or(false);
        if has_changed {
            self.others = self.news.borrow_and_update().clone();
        } else if !self.whole.as_ref().is_some_and(|whole| whole.heard.has_changed().unwrap_or(false)) {
            return false;
        }
        self.members = self.others.iter().flat_map(Announcement::members).collect();
        if let Some(Whole { thread: own, heard, .. }) = &mut self.whole {
            let relay = heard.borrow_and_update();
            let siblings = relay.threads.iter().enumerate().filter(|(thread, _)| thread != own);
            self.members.extend(
                siblings.map(|(thread, it)| Announcement { address: sibling_address(thread), ..it.clone() }),
            );
        }
        true
    }

    /// Puts this thread's announcement into its relay's.
    pub(super) fn tell_siblings(&mut self) {
        let Some(Whole { thread, relay, told, .. }) = &mut self.whole else { return };
        let own = told.borrow_and_update();
        relay.send_if_modified(|relay| {
            if own.has_changed() {
                relay.threads[*thread] = own.clone();
                relay.gather();
            }
            relay.threads[*thread].load = own.load;
            let total: usize = relay.threads.iter().map(|it| usize::from(it.load)).sum();
            relay.load = (total / relay.threads.len()) as u8;
            own.has_changed()
        });
    }
}

impl Announcement {
    /// Says of a relay what its threads say of themselves. Rulings are left with them.
    fn gather(&mut self) {
        self.rooms = self.threads.iter().flat_map(|thread| &thread.rooms).cloned().collect();
        self.draining = self.threads.iter().any(|thread| thread.draining);
        self.crowded = self.threads.iter().all(|thread| thread.crowded);
    }

    /// Its threads, or itself if it has but one.
    fn members(&self) -> Vec<Self> {
        if self.threads.is_empty() {
            return vec![self.clone()];
        }
        let member = |(thread, it): (u8, &Self)| Self {
            address: self.address,
            hint: Some(Hint::Thread(thread)),
            ..it.clone()
        };
        (0..MAX_THREADS as u8).zip(&self.threads).map(member).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::edges::access::Identity;

    #[test]
    fn threads_are_announced_as_one_relay_and_dialled_one_by_one() {
        let (identity, address) = (Identity::from_seed(1), ([127, 0, 0, 1], 4433).into());
        let (cluster, directory) = Cluster::new(&identity, 64, address);
        let mut threads = cluster.divide(2);
        for (cluster, (room, load)) in threads.iter_mut().zip([("a", 20), ("b", 60)]) {
            cluster.own.send_modify(|own| (own.rooms, own.load) = ([room.to_owned()].into(), load));
            cluster.tell_siblings();
        }
        let signed = directory.own.borrow().sign(&directory.key);
        let relay = Announcement::verify(signed.as_bytes(), &directory.key).unwrap();
        assert_eq!((relay.id, relay.load, relay.rooms.len()), (64, 40, 2));

        let (mut other, directory) = Cluster::new(&identity, 1, address);
        directory.news.send_replace(vec![relay]);
        let members = |cluster: &mut Cluster| -> Vec<_> {
            assert!(cluster.hear() && !cluster.hear());
            cluster.members.iter().map(|it| (it.id, it.address, it.hint, it.rooms.contains("b"))).collect()
        };
        assert_eq!(
            members(&mut other),
            [(64, address, Some(Hint::Thread(0)), false), (65, address, Some(Hint::Thread(1)), true)]
        );
        assert_eq!(members(&mut threads[0]), [(65, sibling_address(1), None, true)]);
        assert_eq!((other.others.len(), threads[0].others.len()), (1, 0));
    }
}
