//! Offers and answers over HTTP: the page's, WHIP's (RFC 9725) and WHEP's.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use http_body_util::{BodyExt, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::json;
use tactus_engine::{Browsers, Caller, Candidates, Offer, OfferError};
use tokio::sync::Mutex;

use super::reply::text;

/// JSON spells each line end of an offer in four bytes.
const MAX_BODY_BYTES: usize = Offer::MAX_SDP_BYTES + 32 * 1024;

/// A name may have many addresses, and a browser tries each.
const MAX_ADDRESSES: usize = 4;

const LOOKUP_LIFE: Duration = Duration::from_secs(10);

#[derive(Deserialize)]
struct PageJoin {
    sdp: String,
    name: String,
    key: String,
    encrypted: bool,
    pass: Option<String>,
    since: Option<u64>,
}

/// Why a request was turned down.
type Refused = (StatusCode, String);

pub struct Signalling {
    pub browsers: Browsers,
    /// The host and the UDP port in invitations.
    pub host: String,
    pub udp_port: u16,
    /// A web port, for ICE-TCP.
    pub tcp: Option<SocketAddr>,
    /// The addresses of `host`, and when they were looked up.
    pub found: Mutex<Option<(Instant, Vec<IpAddr>)>>,
}

impl Signalling {
    /// Answers a request to a room's route.
    pub async fn answer(
        &self,
        caller: Caller,
        room: &str,
        request: Request<Incoming>,
        client: SocketAddr,
    ) -> Response<Bytes> {
        let response = match *request.method() {
            Method::POST => self.offer(caller, room, request, client).await,
            Method::OPTIONS => Ok(text(StatusCode::NO_CONTENT, "")),
            _ => Err((StatusCode::METHOD_NOT_ALLOWED, "POST an offer here".to_owned())),
        };
        for_any_origin(response.unwrap_or_else(|(status, reason)| text(status, format!("{reason}\n"))))
    }

    /// Answers a request to a session's own address. There is no trickle ICE, so it can only be ended.
    pub async fn end(&self, session: &str, method: &Method) -> Response<Bytes> {
        let mut response = for_any_origin(match *method {
            Method::DELETE if self.browsers.hang_up(session).await => text(StatusCode::OK, ""),
            Method::DELETE => text(StatusCode::NOT_FOUND, "there is no such session\n"),
            Method::OPTIONS => text(StatusCode::NO_CONTENT, ""),
            _ => text(StatusCode::METHOD_NOT_ALLOWED, "a session can only be deleted\n"),
        });
        // A page that trickles anyway can take the refusal only if it may send the request.
        for (name, value) in [
            (header::ACCESS_CONTROL_ALLOW_METHODS, "PATCH"),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, "If-Match"),
        ] {
            response.headers_mut().append(name, HeaderValue::from_static(value));
        }
        response
    }

    async fn offer(
        &self,
        caller: Caller,
        room: &str,
        request: Request<Incoming>,
        client: SocketAddr,
    ) -> Result<Response<Bytes>, Refused> {
        let bad = |reason: &str| (StatusCode::BAD_REQUEST, reason.to_owned());
        let room = percent_decode_str(room).decode_utf8().map_err(|_| bad("the room's name is not text"))?;
        let header =
            |name| request.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let bearer =
            header(header::AUTHORIZATION).split_once(' ').filter(|(it, _)| it.eq_ignore_ascii_case("bearer"));
        let no_token =
            || (StatusCode::UNAUTHORIZED, "give the invitation's token as the bearer token".to_owned());
        let token = bearer.ok_or_else(no_token)?.1.trim().to_owned();
        if caller != Caller::Page
            && !header(header::CONTENT_TYPE).to_ascii_lowercase().starts_with("application/sdp")
        {
            return Err((StatusCode::UNSUPPORTED_MEDIA_TYPE, "send the offer as application/sdp".to_owned()));
        }
        let mut query = url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        let name =
            query.find(|(key, _)| key == "name").map_or("Stream".into(), |(_, name)| name.into_owned());
        let too_large = |_| {
            (StatusCode::PAYLOAD_TOO_LARGE, format!("an offer has at most {} bytes", Offer::MAX_SDP_BYTES))
        };
        let body =
            Limited::new(request.into_body(), MAX_BODY_BYTES).collect().await.map_err(too_large)?.to_bytes();

        let mut offer = Offer::new(caller, client, room.into_owned(), token, String::new());
        if caller == Caller::Page {
            let join: PageJoin =
                serde_json::from_slice(&body).map_err(|_| bad("that is not a join; reload the page"))?;
            (offer.sdp, offer.name, offer.key) = (join.sdp, join.name, Some(join.key));
            (offer.is_encrypted, offer.pass, offer.since) = (join.encrypted, join.pass, join.since);
        } else {
            (offer.sdp, offer.name) =
                (String::from_utf8(body.into()).map_err(|_| bad("the offer is not text"))?, name);
        }
        let answer = self.browsers.offer(offer, self.candidates().await?).await.map_err(|error| {
            let status = match error {
                OfferError::Refused(_) => StatusCode::FORBIDDEN,
                OfferError::Busy(_) => StatusCode::SERVICE_UNAVAILABLE,
                OfferError::NoCodec => StatusCode::NOT_ACCEPTABLE,
                _ => StatusCode::BAD_REQUEST,
            };
            (status, error.to_string())
        })?;
        let (kind, body) = match caller {
            Caller::Page => (
                "application/json",
                json!({"sdp": answer.sdp, "participant": answer.participant, "name": answer.name})
                    .to_string(),
            ),
            _ => ("application/sdp", answer.sdp),
        };
        let mut response = text(StatusCode::CREATED, body);
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(kind));
        // Some clients insist on one. It never changes, as there are no ICE restarts.
        response.headers_mut().insert(header::ETAG, HeaderValue::from_static("\"1\""));
        // Relative, so that it holds behind a proxy's prefix.
        let location = HeaderValue::try_from(format!("../session/{}", answer.session));
        response.headers_mut().extend(location.map(|location| (header::LOCATION, location)));
        Ok(response)
    }

    async fn candidates(&self) -> Result<Candidates, Refused> {
        let mut last = self.found.lock().await;
        if last.as_ref().is_none_or(|(at, _)| at.elapsed() > LOOKUP_LIFE) {
            let found = tokio::net::lookup_host((self.host.as_str(), 0)).await.into_iter().flatten();
            *last = Some((Instant::now(), found.map(|address| address.ip()).collect()));
        }
        let mut addresses: Vec<IpAddr> = last.iter().flat_map(|(_, found)| found).copied().collect();
        addresses.sort();
        addresses.dedup();
        if addresses.is_empty() {
            return Err((StatusCode::SERVICE_UNAVAILABLE, "the relay can't find its own address".to_owned()));
        }
        addresses.truncate(MAX_ADDRESSES);
        let mut candidates = Candidates::default();
        for ip in addresses {
            candidates.udp.push(SocketAddr::new(ip, self.udp_port));
            // A port on loopback is behind a reverse proxy, which passes on only HTTP.
            let reachable = self.tcp.filter(|bound| ip.is_loopback() || !bound.ip().is_loopback());
            candidates.tcp.extend(reachable.map(|bound| SocketAddr::new(ip, bound.port())));
        }
        Ok(candidates)
    }
}

/// The token is the only credential, and no browser sends it unasked, so any page may call.
fn for_any_origin(mut response: Response<Bytes>) -> Response<Bytes> {
    let status = response.status();
    for (name, value) in [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (header::ACCESS_CONTROL_ALLOW_METHODS, "POST, DELETE, OPTIONS"),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, "Authorization, Content-Type"),
        (header::ACCESS_CONTROL_EXPOSE_HEADERS, "Location, ETag"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}
