//! Access tokens: JWTs signed with HS256, so that any back end can mint them.

use base64::prelude::*;
use jsonwebtoken::crypto::{CryptoProvider, JwtSigner, JwtVerifier, KeyUtils};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation, signature};
use ring::hmac;
use serde::{Deserialize, Serialize};

/// What a token lets its holder do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Grant {
    /// Send and receive.
    #[default]
    Full,
    /// Receive only.
    WatchOnly,
    /// Send and receive, and mute, remove and lock.
    Moderator,
    /// Open a new room for each call, and moderate it. The room that the token names is a placeholder.
    Rooms,
}

impl Grant {
    /// Whether its holder is a moderator. Such a link is not one to pass on to guests.
    pub const fn moderates(self) -> bool {
        matches!(self, Self::Moderator | Self::Rooms)
    }
}

/// Why a token admits nobody, as the refused user reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TokenError {
    #[error("the link has no access token; copy the whole link, and put it in quotes in a shell")]
    Missing,
    #[error("the link's access token has expired; ask for a new link")]
    Expired,
    #[error("the link's access token is not valid yet; try again when the call is due")]
    Early,
    #[error("the link's access token was altered or is from another relay; copy the link again")]
    Altered,
    #[error("the link's access token is for another room; ask for a link to this one")]
    OtherRoom,
    #[error("the link opens a new room for each call, which needs a newer Tactus or a browser")]
    NotOwnRoom,
    #[error("the link's access token lacks a valid room, exp or grant claim; tell whoever made the link")]
    Claims,
}

/// What a good token says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Verified {
    pub grant: Grant,
    /// In Unix seconds.
    pub expires: u64,
    /// In a pass: when its holder was first let in, in session milliseconds.
    pub admitted: Option<u64>,
}

/// Times are Unix seconds. Other libraries may write them with a fraction.
#[derive(Serialize, Deserialize)]
struct Claims<Seconds> {
    room: String,
    exp: Seconds,
    #[serde(skip_serializing_if = "Option::is_none")]
    nbf: Option<Seconds>,
    #[serde(default, skip_serializing_if = "is_full")]
    grant: Grant,
    #[serde(skip_serializing_if = "Option::is_none")]
    tactus_admitted: Option<u64>,
}

fn is_full(grant: &Grant) -> bool {
    *grant == Grant::Full
}

pub(super) fn mint(key: &str, room: &str, grant: Grant, expires: u64, admitted: Option<u64>) -> String {
    sign(key, &Claims { room: room.to_owned(), exp: expires, nbf: None, grant, tactus_admitted: admitted })
}

/// What a token says that it grants, with nothing checked.
pub(super) fn claimed_grant(token: &str) -> Option<Grant> {
    let json = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?).ok()?;
    serde_json::from_slice(&json).ok().map(|claims: Claims<f64>| claims.grant)
}

fn sign(key: &str, claims: &impl Serialize) -> String {
    install_provider();
    let mut header = Header::new(Algorithm::HS256);
    header.typ = None;
    EncodingKey::from_secret(key.as_bytes())
        .and_then(|key| jsonwebtoken::encode(&header, claims, &key))
        .expect("HS256 signs any claims with a key of this length")
}

/// A token for [`Grant::Rooms`] fits any room here. The door holds it to the room of its holder's key.
pub(super) fn verify(key: &str, token: &str, room: &str, now: u64) -> Result<Verified, TokenError> {
    if token.is_empty() {
        return Err(TokenError::Missing);
    }
    install_provider();
    // The library would read the system's clock, so it checks only the signature.
    let mut validation = Validation::new(Algorithm::HS256);
    validation.required_spec_claims.clear();
    validation.validate_exp = false;
    validation.validate_aud = false;
    let signed = DecodingKey::from_secret(key.as_bytes())
        .and_then(|key| jsonwebtoken::decode::<serde_json::Value>(token, &key, &validation))
        .or(Err(TokenError::Altered))?;

    let claims: Claims<f64> = serde_json::from_value(signed.claims).or(Err(TokenError::Claims))?;
    if claims.room != room && claims.grant != Grant::Rooms {
        Err(TokenError::OtherRoom)
    } else if claims.exp <= now as f64 {
        Err(TokenError::Expired)
    } else if claims.nbf.is_some_and(|start| start > now as f64) {
        Err(TokenError::Early)
    } else {
        Ok(Verified { grant: claims.grant, expires: claims.exp as u64, admitted: claims.tactus_admitted })
    }
}

/// jsonwebtoken's own providers would each add a second cryptography library to the build. A
/// program that has chosen one keeps it.
fn install_provider() {
    static RING: CryptoProvider = CryptoProvider {
        signer_factory: |algorithm, key| Ok(Box::new(Hs256::new(*algorithm, key.as_bytes())?)),
        verifier_factory: |algorithm, key| Ok(Box::new(Hs256::new(*algorithm, key.try_get_as_bytes()?)?)),
        key_utils: KeyUtils::new_unimplemented(),
    };
    if CryptoProvider::try_get_default().is_none() {
        // It fails only if another thread has just installed one.
        let _ = RING.install_default();
    }
}

struct Hs256(hmac::Key);

impl Hs256 {
    fn new(algorithm: Algorithm, key: &[u8]) -> Result<Self, ErrorKind> {
        match algorithm {
            Algorithm::HS256 => Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, key))),
            _ => Err(ErrorKind::UnsupportedAlgorithm),
        }
    }
}

impl signature::Signer<Vec<u8>> for Hs256 {
    fn try_sign(&self, message: &[u8]) -> Result<Vec<u8>, signature::Error> {
        Ok(hmac::sign(&self.0, message).as_ref().to_vec())
    }
}

impl signature::Verifier<Vec<u8>> for Hs256 {
    fn verify(&self, message: &[u8], tag: &Vec<u8>) -> Result<(), signature::Error> {
        hmac::verify(&self.0, message, tag).map_err(|_| signature::Error::new())
    }
}

impl JwtSigner for Hs256 {
    fn algorithm(&self) -> Algorithm {
        Algorithm::HS256
    }
}

impl JwtVerifier for Hs256 {
    fn algorithm(&self) -> Algorithm {
        Algorithm::HS256
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::edges::access::to_base64;

    const KEY: &str = "0123456789abcdef0123456789abcdef0123456789a";

    fn mint(key: &str, room: &str, grant: Grant, expires: u64) -> String {
        super::mint(key, room, grant, expires, None)
    }

    fn verify(key: &str, token: &str, room: &str, now: u64) -> Result<Grant, TokenError> {
        super::verify(key, token, room, now).map(|verified| verified.grant)
    }

    #[test]
    fn a_token_admits_to_its_room_until_it_expires() {
        for grant in [Grant::Full, Grant::WatchOnly, Grant::Moderator] {
            let token = mint(KEY, "lobby", grant, 1000);
            assert_eq!(claimed_grant(&token), Some(grant));
            assert_eq!(verify(KEY, &token, "lobby", 999), Ok(grant));
            assert_eq!(verify(KEY, &token, "lobby", 1000), Err(TokenError::Expired));
            assert_eq!(verify(KEY, &token, "Lobby", 999), Err(TokenError::OtherRoom));
            assert_eq!(verify(&KEY.to_uppercase(), &token, "lobby", 999), Err(TokenError::Altered));
        }
        assert_eq!(verify(KEY, "", "lobby", 0), Err(TokenError::Missing));
        assert_eq!(verify(KEY, &mint(KEY, "lobby", Grant::Full, u64::MAX), "lobby", 0), Ok(Grant::Full));
    }

    #[test]
    fn a_rooms_link_that_was_saved_still_opens_the_same_room() {
        let token = "eyJhbGciOiJIUzI1NiJ9.eyJyb29tIjoibmV3IiwiZXhwIjo5LCJncmFudCI6InJvb21zIn0.\
                     7pbaBOkw6wj4HifqmpsRZ06WgKmrteCTkTsBhpr1S_Y";
        let room = crate::edges::session::own_room(&"k".repeat(16));
        assert_eq!((&*room, verify(KEY, token, &room, 0)), ("89312b607d8717abd065", Ok(Grant::Rooms)));
    }

    #[test]
    fn an_unsigned_token_is_refused() {
        let [header, claims] =
            [r#"{"alg":"none"}"#, r#"{"room":"a","exp":9}"#].map(|p| to_base64(p.as_bytes()));
        assert_eq!(verify(KEY, &format!("{header}.{claims}."), "a", 0), Err(TokenError::Altered));
    }

    #[test]
    fn claims_from_another_back_end_are_honoured() {
        for (claims, outcome) in [
            (json!({"room": "a", "exp": 10.5, "aud": "x", "sub": "y", "iat": 1}), Ok(Grant::Full)),
            (json!({"room": "a", "exp": 20, "grant": "watch-only", "nbf": 10}), Ok(Grant::WatchOnly)),
            (json!({"room": "a", "exp": 20, "grant": "moderator"}), Ok(Grant::Moderator)),
            (json!({"room": "a", "exp": 20, "nbf": 11}), Err(TokenError::Early)),
            (json!({"room": "a", "exp": 20, "grant": "watch"}), Err(TokenError::Claims)),
            (json!({"room": "a"}), Err(TokenError::Claims)),
            (json!({"exp": 20}), Err(TokenError::Claims)),
        ] {
            assert_eq!(verify(KEY, &sign(KEY, &claims), "a", 10), outcome, "{claims}");
        }
    }

    proptest! {
        #[test]
        fn any_change_to_a_token_voids_it(at: prop::sample::Index, with in ".") {
            let token = mint(KEY, "lobby", Grant::WatchOnly, 1000);
            let mut altered = token.clone();
            let at = at.index(token.len());
            altered.replace_range(at..=at, &with);
            prop_assume!(altered != token);
            prop_assert_eq!(verify(KEY, &altered, "lobby", 0), Err(TokenError::Altered));
        }
    }
}
