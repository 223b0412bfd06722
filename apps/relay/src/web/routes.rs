//! What the web port answers: a WebSocket on the tunnel's path, and a refusal anywhere else.

use std::convert::Infallible;
use std::future::ready;
use std::net::SocketAddr;
use std::sync::OnceLock;

use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::upgrade::Upgraded;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tactus_engine::Tunnels;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;

use super::forwarded::{self, Network};
use super::metrics::Refusal;

/// The most that a request's head may take. No body is ever read.
const HEAD_BYTES: usize = 16 * 1024;
const HEADERS: usize = 100;

/// Answers one request. If that opens a tunnel, returns its stream and the real client's address.
pub async fn answer(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: SocketAddr,
    proxies: &[Network],
) -> Result<Option<(Upgraded, SocketAddr)>, Refusal> {
    let verdict = OnceLock::new();
    let service = service_fn(|request: Request<Incoming>| {
        let client = forwarded::client(proxies, peer, request.headers());
        let (response, outcome) = match upgrade(&request) {
            Ok(response) => (response, Ok((hyper::upgrade::on(request), client))),
            Err(refusal) => (refuse(refusal), Err(refusal)),
        };
        verdict.get_or_init(|| outcome);
        ready(Ok::<_, Infallible>(response))
    });
    let mut http = http1::Builder::new();
    http.half_close(true).max_buf_size(HEAD_BYTES).max_header_size(HEAD_BYTES).max_headers(HEADERS);
    let served = http.serve_connection(TokioIo::new(stream), service).with_upgrades().await;

    match (verdict.into_inner().transpose()?, served) {
        (Some((upgrade, client)), Ok(())) => Ok(upgrade.await.ok().map(|stream| (stream, client))),
        (_, Err(error)) if error.is_parse_too_large() => Err(Refusal::TooLarge),
        (_, Err(error)) if error.is_parse() => Err(Refusal::Malformed),
        _ => Ok(None),
    }
}

fn upgrade(request: &Request<Incoming>) -> Result<Response<String>, Refusal> {
    // A reverse proxy may or may not take off the prefix that is in `--web-address`.
    if !request.uri().path().ends_with(Tunnels::PATH) {
        return Err(Refusal::NotFound);
    }
    create_response_with_body(request, String::new).or(Err(Refusal::Malformed))
}

/// The connection closes after this.
fn refuse(refusal: Refusal) -> Response<String> {
    let (status, text) = match refusal {
        Refusal::NotFound => (StatusCode::NOT_FOUND, "This is a Tactus relay. Open your link in Tactus.\n"),
        _ => (StatusCode::BAD_REQUEST, "This path takes a WebSocket. A proxy must pass on Upgrade.\n"),
    };
    let mut response = Response::new(text.to_owned());
    *response.status_mut() = status;
    for (name, value) in [(header::CONNECTION, "close"), (header::CONTENT_TYPE, "text/plain; charset=utf-8")]
    {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
