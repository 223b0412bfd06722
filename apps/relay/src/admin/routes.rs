//! What the admin port answers, and to whom.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use tactus_engine::{Choice, Relay, SwapError};

use super::Credential;
use super::rooms::{Room, Someone};
use crate::monitor::Monitor;
use crate::web;

/// Ample for `JOB=VARIANT`, or the names of a room and a person.
const BODY_BYTES: usize = 1024;

const BEARER: &[u8] = b"Bearer ";

pub(super) type Refusal = (StatusCode, String);

#[derive(Clone)]
pub struct Admin {
    pub relay: Arc<Relay>,
    pub monitor: Monitor,
    pub guard: Guard,
    pub web: Option<Arc<web::Metrics>>,
}

impl Admin {
    pub(super) fn router(self) -> Router {
        Router::new()
            .route("/healthz", get(health))
            .route("/metrics", get(metrics))
            .route("/variants", get(list).put(swap))
            .route("/rooms", get(rooms))
            .route("/rooms/remove", post(remove))
            .route("/capture", post(super::capture::capture))
            .fallback(async || (StatusCode::NOT_FOUND, "try /healthz, /metrics, /variants or /rooms\n"))
            .layer(DefaultBodyLimit::max(BODY_BYTES))
            .with_state(self)
    }

    /// Asks the relay's thread, while other requests go on being served.
    pub(super) async fn ask<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&Relay) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let stalled =
            || refusal(StatusCode::SERVICE_UNAVAILABLE, "the relay's schedule has stalled; restart it");
        if !self.monitor.is_ticking() {
            return Err(stalled());
        }
        let relay = self.relay.clone();
        tokio::task::spawn_blocking(move || ask(&relay)).await.map_err(|_| stalled())
    }
}

async fn health(State(admin): State<Admin>) -> (StatusCode, &'static str) {
    if admin.monitor.report().draining {
        (StatusCode::SERVICE_UNAVAILABLE, "the relay is shutting down\n")
    } else if admin.monitor.is_ticking() {
        (StatusCode::OK, "ok\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "the relay's schedule has stalled\n")
    }
}

async fn metrics(State(admin): State<Admin>) -> impl IntoResponse {
    let web = admin.web.map(|web| web.to_prometheus()).unwrap_or_default();
    (
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        admin.monitor.report().to_prometheus() + &web,
    )
}

async fn list(State(admin): State<Admin>) -> Result<String, Refusal> {
    admin.ask(|relay| relay.variants().to_string()).await
}

async fn swap(State(admin): State<Admin>, headers: HeaderMap, body: String) -> Result<String, Refusal> {
    admin.guard.check(&headers)?;
    let invalid = |error: SwapError| refusal(StatusCode::BAD_REQUEST, &error.to_string());
    let choice: Choice = body.parse().map_err(invalid)?;
    let chosen = choice.clone();
    admin.ask(move |relay| relay.swap(&chosen)).await?.map_err(invalid)?;
    tracing::info!(%choice, "swapped a variant");
    list(State(admin)).await
}

async fn rooms(State(admin): State<Admin>, headers: HeaderMap) -> Result<impl IntoResponse, Refusal> {
    admin.guard.check_reader(&headers)?;
    let rooms: Vec<Room> = admin.ask(Relay::rooms).await?.into_iter().flatten().map(Room::from).collect();
    Ok(([(header::CONTENT_TYPE, "application/json")], format!("{}\n", serde_json::json!(rooms))))
}

async fn remove(State(admin): State<Admin>, headers: HeaderMap, body: String) -> Result<String, Refusal> {
    admin.guard.check_reader(&headers)?;
    let invalid = |reason: &str| refusal(StatusCode::BAD_REQUEST, reason);
    let someone: Someone =
        serde_json::from_str(&body).map_err(|_| invalid(r#"send {"room": "ROOM", "name": "NAME"}"#))?;
    let person =
        someone.find(&admin.ask(Relay::rooms).await?.unwrap_or_default()).map_err(|it| invalid(&it))?;
    let Someone { room, name } = someone;
    let done = format!("Removed {name:?} from {room:?}.\n");
    tracing::info!(?room, participant = person.0, "the operator removes someone");
    let was_open = admin.ask(move |relay| relay.remove(&room, person)).await?;
    was_open.then_some(done).ok_or_else(|| invalid("the room has just emptied"))
}

pub(super) fn refusal(status: StatusCode, reason: &str) -> Refusal {
    (status, format!("{reason}\n"))
}

/// Who may change anything, or see who is in a room.
#[derive(Clone)]
pub enum Guard {
    /// Any program on this machine.
    Local,
    Holder(Credential),
    Nobody,
}

impl Guard {
    pub fn new(bound: SocketAddr, credential: Option<Credential>) -> Self {
        match credential {
            Some(credential) => Self::Holder(credential),
            None if bound.ip().to_canonical().is_loopback() => Self::Local,
            None => Self::Nobody,
        }
    }

    /// A page whose name has been pointed here sends no `Origin` with a GET, but does send that name.
    pub(super) fn check_reader(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let is_address = |host: &str| {
            let name = host.rsplit_once(':').filter(|_| !host.ends_with(']')).map_or(host, |(name, _)| name);
            name.eq_ignore_ascii_case("localhost") || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        };
        match headers.get(header::HOST) {
            Some(host) if matches!(self, Self::Local) && !host.to_str().is_ok_and(is_address) => Err(
                refusal(StatusCode::FORBIDDEN, "without an admin token, ask for this port by its IP address"),
            ),
            _ => self.check(headers),
        }
    }

    fn check(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        // A browser sends this with every PUT and POST, even from a page whose name has been pointed here.
        if headers.contains_key(header::ORIGIN) {
            return Err(refusal(StatusCode::FORBIDDEN, "a web page may not use the admin port"));
        }
        let offered =
            headers.get(header::AUTHORIZATION).and_then(|it| it.as_bytes().split_at_checked(BEARER.len()));
        let offered =
            offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(BEARER)).map(|(_, token)| token);
        match self {
            Self::Local => Ok(()),
            Self::Holder(credential) if offered.is_some_and(|offered| credential.matches(offered)) => Ok(()),
            Self::Holder(_) => Err(refusal(
                StatusCode::UNAUTHORIZED,
                "this needs the relay's admin token; set TACTUS_ADMIN_TOKEN to it",
            )),
            Self::Nobody => Err(refusal(
                StatusCode::FORBIDDEN,
                "this needs a credential when the admin port is not on loopback; \
                 start the relay with TACTUS_ADMIN_TOKEN set",
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: &str = "0123456789abcdef";

    fn status(bound: &str, token: Option<&str>, sent: &[(&'static str, &str)]) -> u16 {
        let guard = Guard::new(bound.parse().unwrap(), token.map(|token| token.parse().unwrap()));
        let headers = sent.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        guard.check(&headers.collect()).map_or_else(|(status, _)| status.as_u16(), |()| 200)
    }

    #[test]
    fn only_a_loopback_port_swaps_without_a_credential() {
        for (bound, expected) in [("127.0.0.1:1", 200), ("[::1]:1", 200), ("0.0.0.0:1", 403), ("[::]:1", 403)]
        {
            assert_eq!(status(bound, None, &[("authorization", "Bearer ")]), expected, "{bound}");
        }
    }

    #[test]
    fn a_credential_that_is_set_must_be_given_exactly() {
        for bound in ["127.0.0.1:1", "0.0.0.0:1"] {
            let offering =
                |token: &str| status(bound, Some(TOKEN), &[("authorization", &format!("Bearer {token}"))]);
            assert_eq!(offering(TOKEN), 200);
            for wrong in ["", &TOKEN[..15], &format!("{TOKEN}0"), &TOKEN.to_uppercase()] {
                assert_eq!(offering(wrong), 401);
            }
            assert_eq!(status(bound, Some(TOKEN), &[]), 401);
        }
    }

    #[test]
    fn a_web_page_cannot_swap() {
        assert_eq!(status("127.0.0.1:1", None, &[("origin", "http://127.0.0.1:1")]), 403);
    }
}
