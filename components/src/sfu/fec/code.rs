//! The code: packets as symbols, and their weighted sums in GF(256).

use bytes::{Buf, Bytes};

use crate::{MediaPacket, Seq};

/// The low byte of x⁸ + x⁴ + x³ + x² + 1, the polynomial of RFC 8681.
const POLYNOMIAL: u8 = 0x1d;

/// A symbol starts with 16 bits: the hop's top layer, and this many for the length of the rest.
const LENGTH_BITS: u32 = 14;

const fn double(x: u8) -> u8 {
    (x << 1) ^ if x & 0x80 == 0 { 0 } else { POLYNOMIAL }
}

/// Every element but 0 is a power of 2, and the inverse of the nth is the (255 - n)th.
const INVERSES: [u8; 256] = {
    let (mut powers, mut inverses, mut n) = ([1; 256], [0; 256], 1);
    while n < 256 {
        powers[n] = double(powers[n - 1]);
        n += 1;
    }
    while n > 0 {
        n -= 1;
        inverses[powers[n] as usize] = powers[255 - n];
    }
    inverses
};

pub(super) const fn inverse(x: u8) -> u8 {
    INVERSES[x as usize]
}

/// The weight of packet `seq` in parity `number`. These form a Cauchy matrix, so any n parity
/// packets over the same window make up for any n of its packets.
pub(super) const fn weight(number: u8, seq: Seq) -> u8 {
    inverse((number | 0x80) ^ (seq.0 as u8 & 0x7f))
}

/// The sum of each term's bytes times its weight. Shorter terms are padded with zeros.
///
/// This is Horner's rule over the weights' bits. It needs no table, so the compiler vectorises it.
pub(super) fn weighted_sum(terms: &[(u8, &[u8])]) -> Vec<u8> {
    let mut sum = vec![0; terms.iter().map(|(_, bytes)| bytes.len()).max().unwrap_or(0)];
    for bit in (0..8).rev() {
        sum.iter_mut().for_each(|byte| *byte = double(*byte));
        for (_, bytes) in terms.iter().filter(|(weight, _)| weight >> bit & 1 == 1) {
            sum.iter_mut().zip(*bytes).for_each(|(to, from)| *to ^= from);
        }
    }
    sum
}

/// All of a video packet that its stream and sequence number do not tell.
pub(super) fn symbol(top: u8, packet: &MediaPacket) -> Vec<u8> {
    let mut symbol = Vec::with_capacity(packet.datagram_size());
    symbol.extend([0, 0]);
    packet.write(&mut symbol);
    let head = u16::from(top) << LENGTH_BITS | (symbol.len() - 2) as u16;
    symbol[..2].copy_from_slice(&head.to_be_bytes());
    symbol
}

/// Reads a symbol that may be padded with zeros. Wrong parity seldom gives one that passes.
pub(super) fn read_symbol(mut symbol: &[u8]) -> Option<(u8, MediaPacket)> {
    let head = symbol.try_get_u16().ok()?;
    let (top, length) = ((head >> LENGTH_BITS) as u8, head % (1 << LENGTH_BITS));
    let (packet, padding) = symbol.split_at_checked(length.into())?;
    if padding.iter().any(|byte| *byte != 0) {
        return None;
    }
    Some((top, MediaPacket::read(Bytes::copy_from_slice(packet), true, top)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_weight_has_its_inverse() {
        assert!((1..=255).all(|x| weighted_sum(&[(inverse(x), &[x])]) == [1]));
        assert_eq!(weighted_sum(&[(2, &[0x80, 1]), (3, &[1])]), [0x1e, 2]);
    }
}
