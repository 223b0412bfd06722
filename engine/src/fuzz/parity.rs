//! A stream's FEC decoder, fed with any datagrams. The input is each one's 16-bit length and then its bytes.

use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use tactus_components::{Datagram, FecDecoder, Hop, Parity, Recovered, Seq, Time};

use crate::edges::net::wire::{read_datagram, write_datagram};

/// Whatever is rebuilt must be a packet that could have arrived, and each costs a parity packet.
pub fn parity(mut data: &[u8]) {
    let (mut decoder, mut unspent) = (FecDecoder::default(), 0_usize);
    while let Ok(length) = data.try_get_u16() {
        let bytes = data.split_off(..usize::from(length).min(data.len())).unwrap_or_default();
        match read_datagram(Bytes::copy_from_slice(bytes)) {
            Ok(Datagram::Media(hop, packet)) => decoder.add_packet(hop.seq, hop.top, &packet),
            Ok(Datagram::Parity(_, parity)) => {
                unspent += usize::from(decoder.add_parity(&parity, Seq(0), Time::ZERO).is_ok());
            }
            _ => {}
        }
        for Recovered { seq, top, packet } in std::iter::from_fn(|| decoder.recover()).flatten() {
            unspent = unspent.checked_sub(1).expect("a packet came from nothing");
            let hop =
                Hop { stream: Default::default(), transport: Default::default(), seq, top, resend: false };
            let (datagram, mut written) = (Datagram::Media(hop, packet), BytesMut::new());
            write_datagram(&datagram, &mut written);
            assert_eq!(read_datagram(written.freeze()), Ok(datagram));
        }
        assert!(decoder.outlook(Duration::ZERO, Time::ZERO) <= Parity::WINDOW);
    }
}
