//! Who may join a call, and who can read it.
//!
//! A [`CallLink`] carries three credentials, each checked by someone else: the client checks the
//! relay against the [`Pin`], the relay checks the client's token, and the other participants
//! check each frame against the [`Secret`].

mod call_link;
mod identity;
mod seal;
mod secret;
mod store;
#[cfg(all(test, feature = "lab"))]
mod tests;
mod tls;
mod token;
mod web_address;

use base64::prelude::*;
use ring::rand::SystemRandom;

pub use call_link::{CallLink, LinkError};
pub(crate) use identity::reachable;
pub use identity::{Identity, IdentityError};
pub(crate) use seal::{Opener, Purpose, Sealer};
pub use secret::Secret;
pub use tls::Pin;
pub(crate) use tls::{client_crypto, is_wrong_pin, proxy_crypto, tunnel_crypto};
pub use token::Grant;
pub(crate) use token::{TokenError, Verified};
pub use web_address::{WebAddress, WebAddressError};

fn to_base64(bytes: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

/// Exactly `N` bytes of base64url, padded or not.
fn from_base64<const N: usize>(text: &str) -> Option<[u8; N]> {
    BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()?.try_into().ok()
}

fn random_key() -> Result<[u8; 32], ring::error::Unspecified> {
    Ok(ring::rand::generate(&SystemRandom::new())?.expose())
}
