//! A TWCC feedback report: a header with the REMB, run lengths of received and lost packets, then arrival deltas.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tactus_components::{Bitrate, Feedback, StreamId, TransportSeq};

use super::Malformed;

const RECEIVED: u8 = 0x80;
const MAX_RUN: usize = 0x7f;

/// A delta takes at most three bytes of seven bits, which is over four minutes either way.
const DELTA_BYTES: u32 = 3;
const MAX_DELTA: i32 = (1 << (7 * DELTA_BYTES - 1)) - 1;
const MORE: u8 = 0x80;

pub(super) fn write_feedback(report: &Feedback, out: &mut BytesMut) {
    let mut previous = report.arrivals.iter().flatten().next().copied().unwrap_or(0);
    out.put_u16(report.stream.0);
    out.put_u16(report.base.0);
    out.put_u16(report.arrivals.len() as u16);
    out.put_u32(previous);
    out.put_u32((report.limit.as_bps() / 1000).try_into().unwrap_or(u32::MAX));
    for run in report.arrivals.chunk_by(|a, b| a.is_some() == b.is_some()).flat_map(|run| run.chunks(MAX_RUN))
    {
        out.put_u8(run.len() as u8 | if run[0].is_some() { RECEIVED } else { 0 });
    }
    for &arrival in report.arrivals.iter().flatten() {
        let delta = (arrival.wrapping_sub(previous) as i32).clamp(-MAX_DELTA, MAX_DELTA);
        previous = previous.wrapping_add_signed(delta);
        let mut zigzag = ((delta << 1) ^ (delta >> 31)) as u32;
        while zigzag >= u32::from(MORE) {
            out.put_u8(zigzag as u8 | MORE);
            zigzag >>= 7;
        }
        out.put_u8(zigzag as u8);
    }
}

pub(super) fn read_feedback(data: &mut Bytes) -> Result<Feedback, Malformed> {
    let (stream, base) = (StreamId(data.try_get_u16()?), TransportSeq(data.try_get_u16()?));
    let (count, mut previous) = (usize::from(data.try_get_u16()?), data.try_get_u32()?);
    let limit = Bitrate::kbps(u64::from(data.try_get_u32()?));
    if count > Feedback::MAX_PACKETS {
        return Err(Malformed);
    }
    let mut arrivals = Vec::with_capacity(count);
    while arrivals.len() < count {
        let run = data.try_get_u8()?;
        let length = usize::from(run & !RECEIVED);
        if length == 0 || arrivals.len() + length > count {
            return Err(Malformed);
        }
        arrivals.resize(arrivals.len() + length, (run & RECEIVED != 0).then_some(0));
    }
    for arrival in arrivals.iter_mut().flatten() {
        previous = previous.wrapping_add_signed(read_delta(data)?);
        *arrival = previous;
    }
    Ok(Feedback { stream, base, arrivals, limit })
}

fn read_delta(data: &mut Bytes) -> Result<i32, Malformed> {
    let mut zigzag = 0;
    for place in 0..DELTA_BYTES {
        let byte = data.try_get_u8()?;
        zigzag |= i32::from(byte & !MORE) << (7 * place);
        if byte & MORE == 0 {
            return Ok(((zigzag >> 1) ^ -(zigzag & 1)).max(-MAX_DELTA));
        }
    }
    Err(Malformed)
}
