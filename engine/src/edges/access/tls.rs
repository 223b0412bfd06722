//! TLS for QUIC, with the server known by its public key.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use quinn_proto::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn_proto::{ConnectionError, TransportErrorCode, crypto};
use ring::digest::{SHA256, digest};
use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::ring::kx_group;
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::{NoServerSessionStorage, ParsedCertificate};
use rustls::version::TLS13;
use rustls::{AlertDescription, CertificateError, DigitallySignedStruct, Error, SignatureScheme};

use super::{LinkError, from_base64, to_base64};

const ALPN: &[u8] = b"tactus/1";

/// What precedes an Ed25519 seed in PKCS #8 (RFC 8410, section 7).
const ED25519_PKCS8: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// The SHA-256 of a certificate's public key (its SubjectPublicKeyInfo), written in base64url.
/// A certificate that is renewed with the same key keeps its pin.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Pin([u8; 32]);

impl Pin {
    fn of(certificate: &CertificateDer<'_>) -> Result<Self, Error> {
        let key = ParsedCertificate::try_from(certificate)?.subject_public_key_info();
        let mut pin = [0; 32];
        pin.copy_from_slice(digest(&SHA256, &key).as_ref());
        Ok(Self(pin))
    }

    pub(crate) const fn bytes(self) -> [u8; 32] {
        self.0
    }
}

impl FromStr for Pin {
    type Err = LinkError;

    fn from_str(text: &str) -> Result<Self, LinkError> {
        from_base64(text).map(Self).ok_or(LinkError::Pin)
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&to_base64(&self.0))
    }
}

impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Pin({self})")
    }
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, as docs/security.md says")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// A certificate and its key, ready to accept connections.
#[derive(Clone)]
pub(super) struct Credentials {
    pub pin: Pin,
    pub crypto: Arc<QuicServerConfig>,
}

impl Credentials {
    pub fn new(chain: Vec<CertificateDer<'static>>, key: PrivateKeyDer<'static>) -> Result<Self, Error> {
        let pin = Pin::of(chain.first().ok_or(Error::NoCertificatesPresented)?)?;
        let mut config = rustls::ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&TLS13])?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        config.alpn_protocols = vec![ALPN.to_vec()];
        config.send_tls13_tickets = 0;
        config.session_storage = Arc::new(NoServerSessionStorage {});
        let crypto = QuicServerConfig::try_from(config).map_err(|error| Error::General(error.to_string()))?;
        Ok(Self { pin, crypto: Arc::new(crypto) })
    }

    /// Ed25519 signatures have one size and need no randomness, so a seed always gives the same
    /// certificate, and every handshake has the same length.
    pub fn self_signed(seed: &[u8; 32]) -> Self {
        let make = || -> Result<Self, Box<dyn std::error::Error>> {
            let key = PrivatePkcs8KeyDer::from([ED25519_PKCS8, seed].concat());
            let mut params = rcgen::CertificateParams::new(["tactus".to_owned()])?;
            params.serial_number = Some(1.into());
            params.distinguished_name.push(rcgen::DnType::CommonName, "tactus");
            let certificate = params.self_signed(&rcgen::KeyPair::try_from(&key)?)?;
            Ok(Self::new(vec![certificate.der().clone()], key.into())?)
        };
        make().expect("any 32 bytes are an Ed25519 key")
    }
}

/// Accepts only a server that proves it holds the key behind `pin`, whatever its name or address.
pub(crate) fn client_crypto(pin: Pin) -> Arc<dyn crypto::ClientConfig> {
    // Given the choice, a relay takes P-384, which costs it ten times as long.
    let provider = Arc::new(CryptoProvider { kx_groups: vec![kx_group::X25519], ..(*provider()).clone() });
    let verifier = PinVerifier { pin: Some(pin), algorithms: provider.signature_verification_algorithms };
    let mut config = rustls::ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])
        .expect("ring supports TLS 1.3")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    config.alpn_protocols = vec![ALPN.to_vec()];
    config.resumption = Resumption::disabled();
    Arc::new(QuicClientConfig::try_from(config).expect("ring has QUIC's initial cipher suite"))
}

/// For a tunnel's outer TLS, which only makes it look like the web. Any certificate will do, since
/// the QUIC inside is checked against the pin.
pub(crate) fn tunnel_crypto() -> rustls::ClientConfig {
    let verifier = PinVerifier { pin: None, algorithms: provider().signature_verification_algorithms };
    let mut config =
        any_version().dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth();
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    config
}

/// For an `https` proxy, which may be told a password, and so is checked against the system's roots.
pub(crate) fn proxy_crypto() -> rustls::ClientConfig {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    any_version().with_root_certificates(roots).with_no_client_auth()
}

fn any_version() -> rustls::ConfigBuilder<rustls::ClientConfig, rustls::WantsVerifier> {
    rustls::ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect("ring supports the default versions of TLS")
}

/// Whether this end gave up on a handshake because the server's key did not match the pin.
pub(crate) fn is_wrong_pin(error: &ConnectionError) -> bool {
    let alert = AlertDescription::from(CertificateError::ApplicationVerificationFailure);
    matches!(error, ConnectionError::TransportError(error) if error.code == TransportErrorCode::crypto(alert.into()))
}

#[derive(Debug)]
struct PinVerifier {
    /// Only [`tunnel_crypto`] has none.
    pin: Option<Pin>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for PinVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.pin.is_none() || self.pin == Some(Pin::of(certificate)?) {
            Ok(ServerCertVerified::assertion())
        } else {
            Err(CertificateError::ApplicationVerificationFailure.into())
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
