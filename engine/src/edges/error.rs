//! Why a node could not start.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use tactus_components::SwapError;

use super::access::IdentityError;
use super::threads::MAX_THREADS;

/// Why a call or a relay could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum StartError {
    /// The UDP port could not be opened.
    #[error("cannot listen on {address}: {}", explain_listen(cause))]
    Listen { address: SocketAddr, cause: io::Error },
    /// This host name has no address.
    #[error("cannot find the address of {0:?}; check the link and the network")]
    Resolve(String),
    /// The invitation has no pin.
    #[error("the link has no pin, so the relay can't be recognised; copy the whole link")]
    NoPin,
    /// The folder for recordings can't be written.
    #[error("cannot record to {folder:?}: {cause}; choose a folder that can be written to")]
    Record { folder: PathBuf, cause: io::Error },
    /// The capture's file can't be written.
    #[error("cannot write the capture {file:?}: {cause}; choose a file that can be written to")]
    Capture { file: PathBuf, cause: io::Error },
    /// A chosen variant does not exist.
    #[error("{0}")]
    Variant(SwapError),
    /// Keys could not be made.
    #[error("{0}")]
    Identity(IdentityError),
    /// The cluster's options can't be used.
    #[error("{0}")]
    Cluster(String),
    /// A relay can't have this many threads.
    #[error(
        "a relay can't have {0} threads; choose from 1 to {MAX_THREADS}, and build with the `cluster` feature for more than 1"
    )]
    Threads(usize),
    /// The system refused a socket or a thread.
    #[error("the system would not start the engine: {0}")]
    System(io::Error),
}

fn explain_listen(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::AddrInUse => {
            "the port is already in use; choose another with --listen, or port 0 for any".to_owned()
        }
        io::ErrorKind::AddrNotAvailable => {
            "this machine has no such address; choose another with --listen".to_owned()
        }
        io::ErrorKind::PermissionDenied => {
            "permission denied; choose a port above 1023 with --listen".to_owned()
        }
        _ => cause.to_string(),
    }
}
