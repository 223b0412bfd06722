//! What the web port answers: the tunnel's WebSocket, the page, offers, and a refusal anywhere else.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::OnceLock;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tactus_engine::{Caller, Tunnels};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;

use super::forwarded::{self, Network};
use super::metrics::Refusal;
use super::page;
use super::reply::text;
use super::signalling::Signalling;

/// The most that a request's head may take.
const HEAD_BYTES: usize = 16 * 1024;
const HEADERS: usize = 100;

/// Answers one request. If that opens a tunnel,
/// returns its stream and the real client's address.
pub async fn answer(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: SocketAddr,
    proxies: &[Network],
    signalling: &Signalling,
) -> Result<Option<(Upgraded, SocketAddr)>, Refusal> {
    let verdict = &OnceLock::new();
    let service = service_fn(|request: Request<Incoming>| async move {
        let client = forwarded::client(proxies, peer, request.headers());
        let mut response = match route(request, client, signalling).await {
            Ok((response, None)) => response,
            Ok((response, Some(upgrade))) => {
                verdict.get_or_init(|| Ok((upgrade, client)));
                response
            }
            Err(refusal) => {
                verdict.get_or_init(|| Err(refusal));
                refuse(refusal)
            }
        };
        let stays_open = response.status() == StatusCode::SWITCHING_PROTOCOLS;
        let headers = response.headers_mut();
        headers.extend((!stays_open).then(|| (header::CONNECTION, HeaderValue::from_static("close"))));
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        Ok::<_, Infallible>(response.map(Full::new))
    });
    let mut http = http1::Builder::new();
    http.half_close(true).max_buf_size(HEAD_BYTES).max_header_size(HEAD_BYTES).max_headers(HEADERS);
    let served = http.serve_connection(TokioIo::new(stream), service).with_upgrades().await;

    match (verdict.get().cloned().transpose()?, served) {
        (Some((upgrade, client)), Ok(())) => Ok(upgrade.await.ok().map(|stream| (stream, client))),
        (_, Err(error)) if error.is_parse_too_large() => Err(Refusal::TooLarge),
        (_, Err(error)) if error.is_parse() => Err(Refusal::Malformed),
        _ => Ok(None),
    }
}

/// Goes by the end of the path, since a reverse proxy may or may not take off the prefix in `--web-address`.
async fn route(
    request: Request<Incoming>,
    client: SocketAddr,
    signalling: &Signalling,
) -> Result<(Response<Bytes>, Option<OnUpgrade>), Refusal> {
    let uri = request.uri().clone();
    if uri.path().ends_with(Tunnels::PATH) {
        let response = create_response_with_body(&request, Bytes::new).or(Err(Refusal::Malformed))?;
        return Ok((response, Some(hyper::upgrade::on(request))));
    }
    let mut segments = uri.path().rsplit('/');
    let (last, folder) = (segments.next().unwrap_or_default(), segments.next().unwrap_or_default());
    let is_get = matches!(*request.method(), Method::GET | Method::HEAD);
    let is_invitation = uri.query().is_some_and(|query| query.split('&').any(|it| it.starts_with("token=")));
    let response = match folder {
        _ if last.is_empty() => None,
        _ if is_get && is_invitation => page::file(page::INDEX),
        "-" if is_get => page::file(last),
        "join" => Some(signalling.answer(Caller::Page, last, request, client).await),
        "whip" => Some(signalling.answer(Caller::Whip, last, request, client).await),
        "whep" => Some(signalling.answer(Caller::Whep, last, request, client).await),
        "session" => Some(signalling.end(last, request.method()).await),
        _ => None,
    };
    Ok((response.ok_or(Refusal::NotFound)?, None))
}

fn refuse(refusal: Refusal) -> Response<Bytes> {
    match refusal {
        Refusal::NotFound => {
            text(StatusCode::NOT_FOUND, "This is a Tactus relay. To join a call, open its whole link.\n")
        }
        _ => text(StatusCode::BAD_REQUEST, "This path takes a WebSocket. A proxy must pass on Upgrade.\n"),
    }
}
