//! Which thread takes a caller: the one that has its room, or else the least loaded.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use tactus_components::ParticipantId;

use super::RoomHint;

/// With this many of a room on a thread, the room goes on to another. A trunk costs about what one of them does.
const SHARE: usize = 100;

/// Clients are counted the moment that they call, and their workload shows seconds later. So threads are
/// compared by both. This is about what a thread carries.
const CLIENTS_PER_THREAD: f32 = 400.0;
/// A workload under this says little, since a thread with time to spare batches less.
const TELLING_WORKLOAD: f32 = 0.5;

/// A caller is expected for this long, and its first packet goes to the same thread if it comes again.
const PATIENCE: Duration = Duration::from_secs(4);
/// Callers have proved nothing, so only the latest are kept.
const MAX_CALLERS: usize = 1024;

#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    pub workload: f32,
    /// It takes nobody while another thread can.
    pub is_busy: bool,
}

/// A client in a room.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Occupant {
    pub thread: usize,
    pub room: String,
    pub id: ParticipantId,
}

struct Caller {
    /// The start of its first connection id, if it has one.
    id: Option<[u8; 8]>,
    room: Option<RoomHint>,
    thread: usize,
    placed: Instant,
    is_seated: bool,
}

pub(super) struct Placement {
    pub loads: Vec<Load>,
    clients: Vec<usize>,
    rooms: BTreeMap<RoomHint, Vec<Occupant>>,
    callers: VecDeque<Caller>,
}

impl Placement {
    pub fn new(threads: usize) -> Self {
        let (loads, clients) = (vec![Load::default(); threads], vec![0; threads]);
        Self { loads, clients, rooms: BTreeMap::new(), callers: VecDeque::new() }
    }

    pub fn place(&mut self, id: Option<[u8; 8]>, room: Option<RoomHint>, now: Instant) -> usize {
        let stale = self.callers.partition_point(|caller| now - caller.placed > PATIENCE);
        self.callers.drain(..stale.max((self.callers.len() + 1).saturating_sub(MAX_CALLERS)));
        if let Some(known) = self.callers.iter().find(|caller| id.is_some() && caller.id == id) {
            return known.thread;
        }
        let thread = self.choose(room);
        self.callers.push_back(Caller { id, room, thread, placed: now, is_seated: false });
        thread
    }

    fn choose(&self, room: Option<RoomHint>) -> usize {
        let (mut clients, mut in_room) = (self.clients.clone(), vec![0; self.loads.len()]);
        for caller in self.callers.iter().filter(|caller| !caller.is_seated) {
            clients[caller.thread] += 1;
            in_room[caller.thread] += usize::from(room.is_some() && caller.room == room);
        }
        for occupant in room.and_then(|room| self.rooms.get(&room)).into_iter().flatten() {
            in_room[occupant.thread] += 1;
        }
        let load = |thread: &usize| {
            clients[*thread] as f32 / CLIENTS_PER_THREAD
                + (self.loads[*thread].workload - TELLING_WORKLOAD).max(0.0)
        };
        let lightest = |fits: &dyn Fn(usize) -> bool| {
            (0..self.loads.len()).filter(|thread| fits(*thread)).min_by(|a, b| load(a).total_cmp(&load(b)))
        };
        let has_time = |thread: usize| !self.loads[thread].is_busy;
        let usual = match room {
            Some(_) => lightest(&|thread| has_time(thread) && (1..SHARE).contains(&in_room[thread])),
            // Those who name no room are kept together, so that few of their rooms need a trunk.
            None => (0..self.loads.len()).find(|thread| has_time(*thread)),
        };
        usual
            .or_else(|| lightest(&has_time))
            .or_else(|| lightest(&|thread| in_room[thread] > 0))
            .or_else(|| lightest(&|_| true))
            .unwrap_or_default()
    }

    /// Seats `newcomer`, unless `limit` others are in its room.
    pub fn seat(&mut self, newcomer: Occupant, limit: usize) -> bool {
        let (hint, thread) = (RoomHint::of(&newcomer.room), newcomer.thread);
        let others = self.rooms.get(&hint).into_iter().flatten();
        if others.filter(|other| other.room == newcomer.room && other.id != newcomer.id).count() >= limit {
            return false;
        }
        self.rooms.entry(hint).or_default().push(newcomer);
        self.clients[thread] += 1;
        let is_theirs = |it: &&mut Caller| !it.is_seated && (it.thread, it.room) == (thread, Some(hint));
        self.callers.iter_mut().filter(is_theirs).take(1).for_each(|caller| caller.is_seated = true);
        true
    }

    pub fn unseat(&mut self, occupant: &Occupant) {
        let hint = RoomHint::of(&occupant.room);
        let Some(occupants) = self.rooms.get_mut(&hint) else { return };
        if let Some(place) = occupants.iter().position(|other| other == occupant) {
            occupants.swap_remove(place);
            self.clients[occupant.thread] -= 1;
        }
        if occupants.is_empty() {
            self.rooms.remove(&hint);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn call(placement: &mut Placement, room: &str) -> usize {
        placement.place(None, Some(RoomHint::of(room)), Instant::now())
    }

    fn join(placement: &mut Placement, room: &str, id: u64) -> Occupant {
        let occupant =
            Occupant { thread: call(placement, room), room: room.to_owned(), id: ParticipantId(id) };
        assert!(placement.seat(occupant.clone(), usize::MAX));
        occupant
    }

    #[test]
    fn rooms_that_all_call_at_once_stay_whole_and_are_spread_evenly() {
        let (mut placement, mut homes) = (Placement::new(4), BTreeMap::new());
        for room in (0..400).map(|caller| caller % 100) {
            let thread = call(&mut placement, &format!("room-{room}"));
            assert_eq!(*homes.entry(room).or_insert(thread), thread);
        }
        let rooms = [0, 1, 2, 3].map(|thread| homes.values().filter(|home| **home == thread).count());
        assert_eq!(rooms, [25; 4]);
    }

    #[test]
    fn a_large_room_takes_threads_one_at_a_time_and_then_fills_them_alike() {
        let mut placement = Placement::new(4);
        (0..250).for_each(|id| drop(join(&mut placement, "talk", id)));
        assert_eq!(placement.clients, [100, 100, 50, 0]);
        (250..1000).for_each(|id| drop(join(&mut placement, "talk", id)));
        assert_eq!(placement.clients, [250; 4]);
    }

    #[test]
    fn a_busy_thread_takes_nobody_while_another_can() {
        let mut placement = Placement::new(3);
        let nameless = |placement: &mut Placement| placement.place(None, None, Instant::now());
        assert_eq!([join(&mut placement, "a", 1).thread, nameless(&mut placement)], [0, 0]);
        placement.loads[0] = Load { workload: 0.9, is_busy: true };
        assert_eq!([nameless(&mut placement), call(&mut placement, "a")], [1, 2]);
        placement.loads.fill(Load { workload: 0.9, is_busy: true });
        assert_eq!([call(&mut placement, "a"), call(&mut placement, "b")], [2, 1]);
    }

    #[test]
    fn a_new_room_shuns_a_thread_whose_few_clients_cost_much() {
        let mut placement = Placement::new(2);
        join(&mut placement, "heavy", 0);
        (0..40).for_each(|id| drop(join(&mut placement, "light", id)));
        placement.loads[0].workload = 0.7;
        assert_eq!(call(&mut placement, "new"), 1);
    }

    #[test]
    fn a_first_packet_that_comes_again_goes_the_same_way() {
        let (mut placement, now) = (Placement::new(2), Instant::now());
        assert_eq!(placement.place(Some([1; 8]), None, now), 0);
        placement.loads[0].is_busy = true;
        assert_eq!([1, 2].map(|id| placement.place(Some([id; 8]), None, now)), [0, 1]);
    }

    #[test]
    fn nothing_is_kept_of_those_who_left_and_little_of_a_flood() {
        let mut placement = Placement::new(2);
        let occupants: Vec<_> =
            (0..2000).map(|id| join(&mut placement, &format!("{}", id / 3), id)).collect();
        occupants.iter().for_each(|occupant| placement.unseat(occupant));
        assert_eq!((placement.rooms.len(), &placement.clients[..]), (0, &[0, 0][..]));
        assert!(placement.callers.len() <= MAX_CALLERS);
        placement.place(None, None, Instant::now() + 2 * PATIENCE);
        assert_eq!(placement.callers.len(), 1);
    }
}
