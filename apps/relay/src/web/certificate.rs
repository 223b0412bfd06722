//! The certificate that the TLS port presents, which may be replaced at any time.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use anyhow::Context;
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use super::metrics::Metrics;

/// What an ACME authority asks for when it checks a TLS-ALPN-01 challenge (RFC 8737).
pub const ACME_PROTOCOL: &[u8] = b"acme-tls/1";
const HTTP: &[&[u8]] = &[b"http/1.1", b"http/1.0"];

#[allow(deprecated, reason = "ring has no post-quantum key exchange, as docs/security.md says")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub struct Certificate {
    config: Arc<ServerConfig>,
    /// The first and last moment at which it is valid. One that the relay made has none to tell.
    pub validity: Option<(SystemTime, SystemTime)>,
}

impl Certificate {
    /// The parsers' own messages may quote the key, so they are not passed on.
    pub fn from_pem(chain: &[u8], key: &[u8]) -> anyhow::Result<Self> {
        let chain = CertificateDer::pem_slice_iter(chain).collect::<Result<Vec<_>, _>>().unwrap_or_default();
        let leaf = chain.first().and_then(|leaf| x509_parser::parse_x509_certificate(leaf).ok());
        let (_, leaf) = leaf.context("the certificate is not X.509 in PEM")?;
        let [from, until] = [leaf.validity().not_before, leaf.validity().not_after]
            .map(|time| SystemTime::UNIX_EPOCH + Duration::from_secs(time.timestamp().max(0) as u64));
        let key =
            PrivateKeyDer::from_pem_slice(key).ok().context("the key is not an unencrypted one in PEM")?;
        let certified = CertifiedKey::from_der(chain, key, &provider())
            .context("the key must be this certificate's, and RSA, ECDSA or Ed25519")?;
        Ok(Self { config: configure(certified, HTTP)?, validity: Some((from, until)) })
    }

    pub fn self_signed(host: &str) -> anyhow::Result<Self> {
        Ok(Self { config: configure(sign(host, Vec::new())?, HTTP)?, validity: None })
    }
}

fn sign(host: &str, extensions: Vec<CustomExtension>) -> anyhow::Result<CertifiedKey> {
    let (mut parameters, key) = (CertificateParams::new([host.to_owned()])?, KeyPair::generate()?);
    parameters.custom_extensions = extensions;
    let chain = vec![parameters.self_signed(&key)?.der().clone()];
    let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
    Ok(CertifiedKey::new(chain, provider().key_provider.load_private_key(key)?))
}

/// TLS 1.2 is there for old proxies.
fn configure(certified: CertifiedKey, protocols: &[&[u8]]) -> anyhow::Result<Arc<ServerConfig>> {
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13, &rustls::version::TLS12])?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(certified)));
    config.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
    Ok(Arc::new(config))
}

/// What the next handshake gets. Connections that are open keep what they had.
pub struct Presented {
    current: Mutex<Arc<ServerConfig>>,
    challenge: Mutex<Option<Arc<ServerConfig>>>,
    metrics: Arc<Metrics>,
}

impl Presented {
    pub fn new(first: Certificate, metrics: Arc<Metrics>) -> Self {
        Self { current: first.config.into(), challenge: None.into(), metrics }
    }

    pub fn current(&self) -> Arc<ServerConfig> {
        lock(&self.current).clone()
    }

    pub fn replace(&self, Certificate { config, validity }: Certificate) {
        *lock(&self.current) = config;
        let Some((_, until)) = validity else { return };
        let seconds = until.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        self.metrics.certificate_expiry.set(seconds as i64);
        match until.duration_since(SystemTime::now()) {
            Ok(left) => tracing::info!(hours_left = left.as_secs() / 3600, "web certificate in use"),
            Err(_) => tracing::warn!("the web certificate has expired"),
        }
    }

    /// Reports that a new certificate could not be had. The present one stays.
    pub fn keep(&self, error: &anyhow::Error) {
        self.metrics.certificate_failures.inc();
        tracing::warn!(error = format!("{error:#}"), "the web certificate stays as it is");
    }

    pub fn challenge(&self) -> Option<Arc<ServerConfig>> {
        lock(&self.challenge).clone()
    }

    /// `digest` is the SHA-256 of the challenge's key authorization.
    pub fn answer_challenge(&self, host: &str, digest: &[u8]) -> anyhow::Result<()> {
        let certified = sign(host, vec![CustomExtension::new_acme_identifier(digest)])?;
        *lock(&self.challenge) = Some(configure(certified, &[ACME_PROTOCOL])?);
        Ok(())
    }

    pub fn end_challenge(&self) {
        *lock(&self.challenge) = None;
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
