//! One UDP port, and a socket on it for each thread.

use std::io;

use crate::edges::net::socket::UdpSocket;

/// Makes `count` sockets of `first`, which has the port to itself. Being bound that way, it has made sure
/// that no other program is on the port, and keeps another relay off it.
pub(crate) fn divide(first: UdpSocket, count: usize) -> io::Result<Vec<UdpSocket>> {
    #[cfg(target_os = "linux")]
    if count > 1 {
        match linux::steered(&first, count) {
            Ok(others) => return Ok(std::iter::once(first).chain(others).collect()),
            Err(error) => {
                tracing::warn!(%error, "the system can't steer packets to threads, so the first reads them all");
            }
        }
    }
    read_by_first(first, count)
}

/// Works on any system: every thread sends on the one socket, and only the first reads it.
pub(crate) fn read_by_first(first: UdpSocket, count: usize) -> io::Result<Vec<UdpSocket>> {
    let others: io::Result<Vec<_>> = (1..count).map(|_| first.for_sending()).collect();
    Ok(std::iter::once(first).chain(others?).collect())
}

#[cfg(target_os = "linux")]
mod linux {
    use std::io;

    use nix::libc::{
        BPF_A, BPF_ABS, BPF_ALU, BPF_B, BPF_JA, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_MOD, BPF_RET,
        sock_filter, sock_fprog,
    };
    use nix::sys::socket::{setsockopt, sockopt};

    use super::super::steer::{LONG_HEADER_BIT, QUIC_BIT};
    use super::UdpSocket;

    /// Binds the other sockets beside `first`. The kernel numbers them in that order.
    pub fn steered(first: &UdpSocket, count: usize) -> io::Result<Vec<UdpSocket>> {
        let (address, handle) = (first.local_addr(), first.try_clone()?);
        setsockopt(&handle, sockopt::ReusePort, &true)?;
        let others = (1..count).map(|_| UdpSocket::bind_with(address, |it| it.set_reuse_port(true)));
        let (others, mut program) = (others.collect::<io::Result<_>>()?, program(count));
        let program = sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
        setsockopt(&handle, sockopt::AttachReusePortCbpf, &program)?;
        Ok(others)
    }

    /// Classic BPF, which needs no privilege: the first byte of a QUIC packet's connection id, modulo `count`.
    fn program(count: usize) -> [sock_filter; 9] {
        let op = |code: u32, k: u32, jt, jf| sock_filter { code: code as u16, jt, jf, k };
        let load_byte = |offset| op(BPF_LD | BPF_B | BPF_ABS, offset, 0, 0);
        let skip = |bit: u8, if_set, if_clear| op(BPF_JMP | BPF_JSET | BPF_K, bit.into(), if_set, if_clear);
        [
            load_byte(0),
            skip(QUIC_BIT, 0, 6),
            skip(LONG_HEADER_BIT, 2, 0),
            load_byte(1),
            op(BPF_JMP | BPF_JA, 1, 0, 0),
            load_byte(6),
            op(BPF_ALU | BPF_MOD | BPF_K, count as u32, 0, 0),
            op(BPF_RET | BPF_A, 0, 0, 0),
            // For a socket that does not exist, the kernel picks one by the sender's address.
            op(BPF_RET | BPF_K, u32::MAX, 0, 0),
        ]
    }
}
