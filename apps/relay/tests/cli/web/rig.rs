//! A relay with a web port, and clients for it.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, ClientConnection, DigitallySignedStruct, Error, SignatureScheme};
use rustls::{StreamOwned, SupportedProtocolVersion};
use tactus_engine::{Call, CallLink, ClientOptions, Tunnels};

use crate::rig::{PATIENCE, Serving, wait_until};

pub const ANY_PORT: &str = "127.0.0.1:0";

/// A relay with one web port.
pub struct WebRelay {
    serving: Serving,
    pub port: SocketAddr,
}

impl Deref for WebRelay {
    type Target = Serving;

    fn deref(&self) -> &Serving {
        &self.serving
    }
}

impl From<Serving> for WebRelay {
    fn from(serving: Serving) -> Self {
        let opened = serving.first_logs.iter().find(|event| event["message"] == "web port open").unwrap();
        Self { port: opened["address"].as_str().unwrap().parse().unwrap(), serving }
    }
}

impl WebRelay {
    pub fn start(state: &Path, args: &[&str]) -> Self {
        Serving::start(state, args).into()
    }

    pub fn send(&self, bytes: &[u8]) -> TcpStream {
        let mut stream = TcpStream::connect(self.port).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        // The relay may refuse before it has read everything.
        stream.write_all(bytes).ok();
        stream
    }

    /// Opens a tunnel on the plain port. Each of `headers` ends in CRLF.
    pub fn upgrade(&self, headers: &str) -> TcpStream {
        let mut stream = self.send(upgrade_request(headers).as_bytes());
        assert_upgraded(&mut stream);
        stream
    }

    pub fn tls(
        &self,
        version: &'static SupportedProtocolVersion,
    ) -> StreamOwned<ClientConnection, TcpStream> {
        #[allow(deprecated, reason = "the relay uses ring too")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let verifier = Arc::new(AnyIssuer(provider.signature_verification_algorithms));
        let config =
            ClientConfig::builder_with_provider(provider).with_protocol_versions(&[version]).unwrap();
        let config = config.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth();
        let mut tls = ClientConnection::new(Arc::new(config), self.port.ip().into()).unwrap();
        let mut stream = self.send(b"");
        tls.complete_io(&mut stream).unwrap();
        StreamOwned::new(tls, stream)
    }

    /// The one that a new connection gets.
    pub fn certificate(&self) -> CertificateDer<'static> {
        self.tls(&rustls::version::TLS13).conn.peer_certificates().unwrap()[0].clone()
    }

    pub fn metric(&self, series: &str) -> u64 {
        let metrics = self.get("/metrics");
        metrics.lines().find_map(|line| line.strip_prefix(series)?.trim().parse().ok()).expect(series)
    }

    #[track_caller]
    pub fn wait_for_certificate_failure(&self) {
        wait_until("a certificate fails", || self.metric("tactus_web_certificate_failures_total") > 0);
    }
}

pub fn upgrade_request(headers: &str) -> String {
    format!(
        "GET {} HTTP/1.1\r\nHost: relay\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n{headers}\
         Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n",
        Tunnels::PATH
    )
}

pub fn assert_upgraded(stream: &mut impl Read) {
    let (mut head, mut byte) = (String::new(), [0]);
    while !head.ends_with("\r\n\r\n") {
        stream.read_exact(&mut byte).unwrap();
        head.push(byte[0].into());
    }
    // The key and this answer to it are the example in RFC 6455.
    assert!(head.starts_with("HTTP/1.1 101") && head.contains("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="), "{head}");
}

/// A call whose UDP goes to a socket that never answers.
pub fn join_without_udp(link: &CallLink) -> (Call, UdpSocket) {
    let silent = UdpSocket::bind(ANY_PORT).unwrap();
    let link = link.clone().with_address(silent.local_addr().unwrap());
    (Call::join(&link, ClientOptions::default()).unwrap(), silent)
}

/// Checks that the server holds its certificate's key, and leaves the certificate to the test.
#[derive(Debug)]
struct AnyIssuer(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyIssuer {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
