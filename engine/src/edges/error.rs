//! Why a node could not start.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use tactus_components::SwapError;

use super::access::IdentityError;

/// Why a call or a relay could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    #[error("cannot listen on {address}: {}", explain_listen(cause))]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot find the address of {0:?}; check the link and the network")]
    Resolve(String),
    #[error("the link has no pin, so the relay can't be recognised; copy the whole link")]
    NoPin,
    #[error("cannot record to {folder:?}: {cause}; choose a folder that can be written to")]
    Record { folder: PathBuf, cause: io::Error },
    #[error("{0}")]
    Variant(SwapError),
    #[error("{0}")]
    Identity(IdentityError),
    #[error("{0}")]
    Cluster(String),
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
