//! The HTTPS client that talks to the authority.

use std::path::Path;
use std::pin::Pin;

use anyhow::{Context, ensure};
use http_body_util::Limited;
use hyper::Request;
use hyper::body::Bytes;
use hyper_rustls::{ConfigBuilderExt, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use instant_acme::{BodyWrapper, BytesResponse, Error, HttpClient};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::web::{certificate, files};

/// The largest answer is a chain of a few kilobytes.
const BODY_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub struct Https(Client<HttpsConnector<HttpConnector>, BodyWrapper<Bytes>>);

impl Https {
    /// Trusts the certificates in `roots`, or else the system's.
    pub fn new(roots: Option<&Path>) -> anyhow::Result<Self> {
        let tls = ClientConfig::builder_with_provider(certificate::provider())
            .with_safe_default_protocol_versions()?;
        let tls = match roots {
            Some(path) => tls.with_root_certificates(read_roots(path)?),
            None => tls.with_native_roots().context("install ca-certificates, or give --acme-ca")?,
        };
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls.with_no_client_auth());
        let mut client = Client::builder(TokioExecutor::new());
        // Orders are weeks apart, and a connection would not last that long.
        client.pool_max_idle_per_host(0);
        Ok(Self(client.build(connector.https_only().enable_http1().build())))
    }
}

fn read_roots(path: &Path) -> anyhow::Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots
        .add_parsable_certificates(CertificateDer::pem_slice_iter(&files::read(path)?).map_while(Result::ok));
    ensure!(!roots.is_empty(), "{path:?} holds no PEM certificate; check --acme-ca");
    Ok(roots)
}

impl HttpClient for Https {
    fn request(
        &self,
        request: Request<BodyWrapper<Bytes>>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, Error>> + Send>> {
        let response = self.0.request(request);
        Box::pin(async move {
            let response = response.await.map_err(|error| Error::Other(error.into()))?;
            Ok(response.map(|body| Limited::new(body, BODY_BYTES)).into())
        })
    }
}
