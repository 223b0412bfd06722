//! A batch of datagrams as one run of bytes, cut into pieces of one size.
//!
//! The system takes packets in one call (GSO) only if they are of one size, but for the last. Whole
//! datagrams seldom are, since each picture ends in a short one. A piece also leaves no packet part empty.

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::{Malformed, VERSION};

const PIECE: u8 = 0x90 | VERSION;
/// Its kind, its number, and how many of its bytes belong to a datagram that began in an earlier piece.
const HEADER_BYTES: usize = 5;
/// Before each datagram: its length, which is never cut.
const LENGTH_BYTES: usize = 2;
/// This leaves a packet room for QUIC's header and an acknowledgement.
const PIECE_BYTES: usize = 1148;
const MAX_DATAGRAM_BYTES: usize = 1200;

/// The sending end.
#[derive(Default)]
pub(crate) struct Cutter {
    /// The last piece's number.
    number: u16,
}

impl Cutter {
    /// Adds `datagram` to the piece in `arena`, which `send` takes out whenever it is full. The caller sends
    /// the batch's last piece.
    pub fn add(&mut self, mut datagram: &[u8], arena: &mut BytesMut, send: &mut impl FnMut(&mut BytesMut)) {
        if arena.is_empty() || arena.len() + LENGTH_BYTES >= PIECE_BYTES {
            self.begin_piece(0, arena, send);
        }
        arena.put_u16(datagram.len() as u16);
        while arena.len() + datagram.len() > PIECE_BYTES {
            let (part, rest) = datagram.split_at(PIECE_BYTES - arena.len());
            arena.extend_from_slice(part);
            self.begin_piece(rest.len(), arena, send);
            datagram = rest;
        }
        arena.extend_from_slice(datagram);
    }

    fn begin_piece(&mut self, owed: usize, arena: &mut BytesMut, send: &mut impl FnMut(&mut BytesMut)) {
        if !arena.is_empty() {
            send(arena);
        }
        self.number = self.number.wrapping_add(1);
        arena.put_u8(PIECE);
        arena.put_u16(self.number);
        arena.put_u16(owed.min(PIECE_BYTES - HEADER_BYTES) as u16);
    }
}

/// The receiving end. A datagram is lost unless its pieces come one after the other.
#[derive(Default)]
pub(crate) struct Joiner(Option<Begun>);

struct Begun {
    bytes: BytesMut,
    length: usize,
    /// The piece in which it goes on.
    next: u16,
}

impl Joiner {
    /// Gives `take` each datagram that `data` completes. What is not a piece is one by itself.
    pub fn join(&mut self, mut data: Bytes, mut take: impl FnMut(Bytes)) -> Result<(), Malformed> {
        if data.first() != Some(&PIECE) {
            take(data);
            return Ok(());
        }
        data.advance(1);
        let (number, owed) = (data.try_get_u16()?, usize::from(data.try_get_u16()?));
        let next = number.wrapping_add(1);
        let end = data.get(..owed).ok_or(Malformed)?;
        if let Some(mut begun) =
            self.0.take().filter(|it| it.next == number && it.bytes.len() + owed <= it.length)
        {
            begun.bytes.extend_from_slice(end);
            if begun.bytes.len() == begun.length {
                take(begun.bytes.freeze());
            } else if owed == data.len() {
                self.0 = Some(Begun { next, ..begun });
            }
        }
        data.advance(owed);
        while !data.is_empty() {
            let length = usize::from(data.try_get_u16()?);
            if length > MAX_DATAGRAM_BYTES {
                return Err(Malformed);
            } else if length > data.len() {
                let mut bytes = BytesMut::with_capacity(length);
                bytes.put(&mut data);
                self.0 = Some(Begun { bytes, length, next });
            } else {
                take(data.split_to(length));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tactus_components::{Datagram, TransportSeq};

    use super::super::{read_datagram, write_datagram};
    use super::*;

    fn padding(lengths: &[u16]) -> Vec<Datagram> {
        (0..)
            .zip(lengths)
            .map(|(n, &length)| Datagram::Padding { transport: TransportSeq(n), length })
            .collect()
    }

    fn cut(datagrams: &[Datagram]) -> Vec<Bytes> {
        let (mut pieces, mut cutter) = (Vec::new(), Cutter { number: u16::MAX - 2 });
        let (mut arena, mut send) = (BytesMut::new(), |it: &mut BytesMut| pieces.push(it.split().freeze()));
        for datagram in datagrams {
            let mut whole = BytesMut::new();
            write_datagram(datagram, &mut whole);
            cutter.add(&whole, &mut arena, &mut send);
        }
        send(&mut arena);
        pieces
    }

    fn join(pieces: impl IntoIterator<Item = Bytes>) -> Vec<Datagram> {
        let (mut joined, mut joiner) = (Vec::new(), Joiner::default());
        for piece in pieces {
            joiner.join(piece, |bytes| joined.push(read_datagram(bytes).unwrap())).unwrap();
        }
        joined
    }

    #[test]
    fn a_piece_keeps_its_bytes() {
        assert_eq!(cut(&padding(&[1]))[0][..], [0x91, 0xff, 0xfe, 0, 0, 0, 4, 0x21, 0, 0, 0]);
    }

    proptest! {
        #[test]
        fn pieces_are_of_one_size_and_join_again(lengths in prop::collection::vec(0..=1137u16, 1..12)) {
            let (datagrams, pieces) = (padding(&lengths), cut(&padding(&lengths)));
            let full = PIECE_BYTES - LENGTH_BYTES..=PIECE_BYTES;
            prop_assert!(pieces.iter().rev().skip(1).all(|piece| full.contains(&piece.len())));
            prop_assert_eq!(join(pieces), datagrams);
        }

        #[test]
        fn a_lost_piece_takes_only_the_datagrams_that_it_had_part_of(
            lengths in prop::collection::vec(600..=1137u16, 1..12),
            lost: prop::sample::Index,
        ) {
            let (datagrams, mut pieces) = (padding(&lengths), cut(&padding(&lengths)));
            pieces.remove(lost.index(pieces.len()));
            let joined = join(pieces);
            prop_assert!((1..=3).contains(&(datagrams.len() - joined.len())));
            prop_assert!(joined.iter().all(|it| datagrams.contains(it)));
        }

        #[test]
        fn no_pieces_make_more_than_came(pieces in prop::collection::vec(prop::collection::vec(0..5u8, 0..40), 0..8)) {
            let (mut joiner, mut came, mut made) = (Joiner::default(), 0, 0);
            for (number, rest) in (0..).zip(pieces) {
                came += rest.len();
                joiner.join([&[PIECE, 0, number], &rest[..]].concat().into(), |it| made += it.len()).ok();
            }
            prop_assert!(made <= came);
        }
    }
}
