//! The keys of a node that admits others.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, fs, io};

use ring::hmac;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::store::Keys;
use super::tls::Credentials;
use super::token::{self, TokenError, Verified};
use super::{CallLink, Grant, Pin, to_base64};

/// A certificate, by which clients know a relay, and the key that signs its invitations.
#[derive(Clone)]
pub struct Identity {
    signing_key: Arc<str>,
    credentials: Credentials,
}

/// Why keys could not be made or loaded. It never quotes one.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum IdentityError {
    /// The system gave no random numbers.
    #[error("the operating system gave no random numbers to make keys from")]
    NoRandomness,
    /// A file could not be read.
    #[error("cannot read {path:?}: {cause}")]
    Read { path: PathBuf, cause: io::Error },
    /// The state folder could not be written.
    #[error("cannot keep keys in {folder:?}: {cause}; choose a folder that this user can write to")]
    Write { folder: PathBuf, cause: io::Error },
    /// The file is not an identity.
    #[error("{path:?} is damaged; restore it from a copy, or delete it and make all links anew")]
    Damaged { path: PathBuf },
    /// The file is from a later version.
    #[error("{path:?} is from a newer version of Tactus; upgrade this one")]
    Newer { path: PathBuf },
    /// The file holds no certificate.
    #[error("{path:?} holds no usable certificate; it should be an X.509 v3 chain in PEM form")]
    Certificate { path: PathBuf },
    /// The file holds no key that can be used.
    #[error("{path:?} holds no usable key; it should be RSA, ECDSA or Ed25519 in PEM form, with no password")]
    Key { path: PathBuf },
    /// The key is not the certificate's.
    #[error("the key in {key:?} does not belong to the first certificate in {certificate:?}")]
    Mismatch { certificate: PathBuf, key: PathBuf },
}

impl Identity {
    /// Fresh keys that are kept nowhere, so their links end with this process.
    pub fn generate() -> Result<Self, IdentityError> {
        Keys::generate().map(Self::from_keys)
    }

    /// The keys in `folder`, which are made on first use. Several relays may share one folder.
    pub fn load_or_create(folder: impl AsRef<Path>) -> Result<Self, IdentityError> {
        Keys::load_or_create(folder.as_ref()).map(Self::from_keys)
    }

    /// Keys that anyone can guess, for calls that must replay exactly.
    pub(crate) fn from_seed(seed: u64) -> Self {
        let seed = seed.to_be_bytes();
        Self::from_keys(Keys {
            signing: to_base64(&keyed_hash(&seed, "signing")),
            certificate: keyed_hash(&seed, "certificate"),
        })
    }

    fn from_keys(keys: Keys) -> Self {
        Self { signing_key: keys.signing.into(), credentials: Credentials::self_signed(&keys.certificate) }
    }

    /// Presents the chain and key in these PEM files in place of the self-signed certificate.
    /// The pin changes with the key. Tokens stay valid.
    pub fn with_certificate(
        self,
        certificate: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> Result<Self, IdentityError> {
        let (certificate, key) = (certificate.as_ref(), key.as_ref());
        let read =
            |path: &Path| fs::read(path).map_err(|cause| IdentityError::Read { path: path.into(), cause });
        let bad_certificate = || IdentityError::Certificate { path: certificate.into() };
        let bad_key = || IdentityError::Key { path: key.into() };

        let chain: Result<_, _> = CertificateDer::pem_slice_iter(&read(certificate)?).collect();
        let chain = chain.map_err(|_| bad_certificate())?;
        let private = PrivateKeyDer::from_pem_slice(&read(key)?).map_err(|_| bad_key())?;
        let credentials = Credentials::new(chain, private).map_err(|error| match error {
            rustls::Error::InvalidCertificate(_) | rustls::Error::NoCertificatesPresented => {
                bad_certificate()
            }
            rustls::Error::InconsistentKeys(_) => {
                IdentityError::Mismatch { certificate: certificate.into(), key: key.into() }
            }
            _ => bad_key(),
        })?;
        Ok(Self { credentials, ..self })
    }

    /// The hash of its key, which invitations carry.
    pub fn pin(&self) -> Pin {
        self.credentials.pin
    }

    /// A link to `room` that admits its holders until `expires_unix_secs`. It has no secret yet:
    /// see [`CallLink::with_new_secret`].
    ///
    /// An unspecified address, such as `0.0.0.0`, becomes this machine's address on its network.
    pub fn invite(&self, address: SocketAddr, room: &str, grant: Grant, expires_unix_secs: u64) -> CallLink {
        let token = self.token(room, grant, expires_unix_secs);
        CallLink::new(&reachable(address.ip()).to_string(), address.port(), room, Some(self.pin()), token)
    }

    pub(crate) fn token(&self, room: &str, grant: Grant, expires_unix_secs: u64) -> String {
        token::mint(&self.signing_key, room, grant, expires_unix_secs, None)
    }

    pub(crate) fn verify(&self, token: &str, room: &str, now_unix_secs: u64) -> Result<Verified, TokenError> {
        token::verify(&self.signing_key, token, room, now_unix_secs)
    }

    /// A token that is good only for the client whose key has the hash `holder`.
    pub(crate) fn pass(&self, holder: &[u8], room: &str, says: Verified) -> String {
        token::mint(&self.pass_key(holder), room, says.grant, says.expires, says.admitted)
    }

    pub(crate) fn verify_pass(
        &self,
        holder: &[u8],
        pass: &str,
        room: &str,
        now_unix_secs: u64,
    ) -> Option<Verified> {
        token::verify(&self.pass_key(holder), pass, room, now_unix_secs).ok()
    }

    fn pass_key(&self, holder: &[u8]) -> String {
        to_base64(&self.derive(&format!("pass {}", to_base64(holder))))
    }

    /// A key for one purpose, the same on every relay that shares the signing key.
    pub(crate) fn derive(&self, label: &str) -> [u8; 32] {
        // The signed part of a token holds no space, so no token's signature is one of these keys.
        keyed_hash(self.signing_key.as_bytes(), &format!("tactus/1 {label}"))
    }

    pub(crate) fn server_crypto(&self) -> Arc<dyn quinn_proto::crypto::ServerConfig> {
        self.credentials.crypto.clone()
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity").field("pin", &self.pin()).finish_non_exhaustive()
    }
}

fn keyed_hash(key: &[u8], label: &str) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), label.as_bytes()).as_ref());
    hash
}

/// The address at which others reach a socket that is bound to `bound`.
pub(crate) fn reachable(bound: IpAddr) -> IpAddr {
    // These are reserved for documentation, so only the default route leads to them.
    let by_v4 = || source_towards(Ipv4Addr::UNSPECIFIED.into(), Ipv4Addr::new(203, 0, 113, 1).into());
    let by_v6 = || source_towards(bound, Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1).into());
    match bound.to_canonical() {
        specific if !specific.is_unspecified() => specific,
        IpAddr::V4(_) => by_v4().unwrap_or(Ipv4Addr::LOCALHOST.into()),
        // Such a socket takes both families, and more guests have IPv4.
        IpAddr::V6(_) => by_v4().or_else(by_v6).unwrap_or(Ipv6Addr::LOCALHOST.into()),
    }
}

/// Connecting a UDP socket only looks up the route. Nothing is sent.
fn source_towards(any: IpAddr, destination: IpAddr) -> Option<IpAddr> {
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect((destination, 9)).ok()?;
    let source = socket.local_addr().ok()?.ip();
    let needs_a_zone = matches!(source, IpAddr::V6(source) if source.is_unicast_link_local());
    (!source.is_unspecified() && !needs_a_zone).then_some(source)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_survive_a_restart_and_admit_nobody_elsewhere() {
        let folder = tempfile::tempdir().unwrap();
        let address = "[::1]:4433".parse().unwrap();
        let link = Identity::load_or_create(&folder).unwrap().invite(address, "a", Grant::Full, 10);
        assert_eq!((link.host(), link.port(), link.secret()), ("::1", 4433, None));

        let restarted = Identity::load_or_create(&folder).unwrap();
        assert_eq!(link.pin(), Some(restarted.pin()));
        assert_eq!(
            restarted.verify(link.token(), "a", 0),
            Ok(Verified { grant: Grant::Full, expires: 10, admitted: None })
        );

        let other = Identity::generate().unwrap();
        assert_ne!(link.pin(), Some(other.pin()));
        assert_eq!(other.verify(link.token(), "a", 0), Err(TokenError::Altered));
    }

    #[test]
    fn derived_keys_follow_the_signing_key_and_the_label() {
        let derive = |seed, label| Identity::from_seed(seed).derive(label);
        assert_eq!(derive(1, "a"), derive(1, "a"));
        assert_ne!(derive(1, "a"), derive(1, "b"));
        assert_ne!(derive(1, "a"), derive(2, "a"));
    }

    #[test]
    fn an_operators_certificate_keeps_its_pin_when_renewed_with_the_same_key() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, text: String| {
            fs::write(folder.path().join(name), text).unwrap();
            folder.path().join(name)
        };
        let pair = rcgen::KeyPair::generate().unwrap();
        let key = write("key", pair.serialize_pem());
        let [first, renewed] = ["first", "renewed"].map(|name| {
            let params = rcgen::CertificateParams::new([name.to_owned()]).unwrap();
            write(name, params.self_signed(&pair).unwrap().pem())
        });
        let load = |certificate: &Path, key: &Path| Identity::from_seed(1).with_certificate(certificate, key);
        assert_eq!(load(&first, &key).unwrap().pin(), load(&renewed, &key).unwrap().pin());
        assert_ne!(load(&first, &key).unwrap().pin(), Identity::from_seed(1).pin());

        let stranger = write("stranger", rcgen::KeyPair::generate().unwrap().serialize_pem());
        assert!(matches!(load(&first, &stranger), Err(IdentityError::Mismatch { .. })));
        assert!(matches!(load(&key, &key), Err(IdentityError::Certificate { .. })));
        assert!(matches!(load(&first, &first), Err(IdentityError::Key { .. })));
        assert!(matches!(load(&first, &folder.path().join("none")), Err(IdentityError::Read { .. })));
    }
}
