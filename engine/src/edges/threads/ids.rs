//! Connection ids that name their thread: the first byte, modulo the number of threads.

use std::time::Duration;

use quinn_proto::{ConnectionId, ConnectionIdGenerator, InvalidCid};

use super::ThisThread;
use crate::edges::net::CONNECTION_ID_BYTES;
use crate::edges::platform::Entropy;

#[derive(Clone, Copy)]
pub(crate) struct ThreadIds {
    index: usize,
    count: usize,
}

impl ThreadIds {
    pub fn of(thread: &ThisThread) -> Self {
        Self { index: thread.index, count: thread.all.count }
    }
}

impl ConnectionIdGenerator for ThreadIds {
    fn generate_cid(&mut self) -> ConnectionId {
        let mut id: [u8; CONNECTION_ID_BYTES] = Entropy(None).bytes();
        id[0] = (usize::from(id[0]) % (256 / self.count) * self.count + self.index) as u8;
        ConnectionId::new(&id)
    }

    /// The threads have one key for stateless resets. Were one to answer for another's id, which a tunnel can
    /// bring it, that would end the other's connection.
    fn validate(&self, id: &ConnectionId) -> Result<(), InvalidCid> {
        id.first().filter(|byte| usize::from(**byte) % self.count == self.index).map(drop).ok_or(InvalidCid)
    }

    fn cid_len(&self) -> usize {
        CONNECTION_ID_BYTES
    }

    fn cid_lifetime(&self) -> Option<Duration> {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::MAX_THREADS;
    use super::*;

    #[test]
    fn an_id_is_valid_on_its_own_thread_alone() {
        for (count, index) in (2..=MAX_THREADS).flat_map(|count| (0..count).map(move |index| (count, index)))
        {
            let id = ThreadIds { index, count }.generate_cid();
            let owners = (0..count).filter(|index| ThreadIds { index: *index, count }.validate(&id).is_ok());
            assert_eq!(owners.collect::<Vec<_>>(), [index]);
        }
    }
}
