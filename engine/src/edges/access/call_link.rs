//! The link that invites people to a call.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use subtle::ConstantTimeEq;
use url::{Host, ParseError, Url};

use super::{Grant, Pin, Secret, WebAddress, from_base64, random_key, to_base64, token};

const SCHEME: &str = "tactus://";

/// Everything but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Addresses stay readable, as a query allows.
const ESCAPED_IN_ADDRESS: &AsciiSet = &ESCAPED.remove(b':').remove(b'/');

const MAX_ALTERNATES: usize = 8;

/// `tactus://HOST:PORT/ROOM?pin=PIN&token=TOKEN#SECRET`
///
/// The query may name more ways to the relay: `also=IP:PORT` for each further address, and `web=`
/// for its web port. A [web link](Self::web_link) is parsed too.
///
/// `Display` gives the whole link. `Debug` leaves out the token and the secret, so it is safe to log.
#[derive(Clone, PartialEq, Eq)]
pub struct CallLink {
    host: String,
    port: u16,
    room: String,
    pin: Option<Pin>,
    alternates: Vec<SocketAddr>,
    web: Option<WebAddress>,
    token: Token,
    secret: Option<Secret>,
}

/// Compared in constant time.
#[derive(Clone, Eq)]
struct Token(String);

impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_bytes().ct_eq(other.0.as_bytes()).into()
    }
}

/// What is wrong with a link. It quotes no part of it, since any part may be a misplaced secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LinkError {
    /// It is neither a `tactus://` link nor a web link.
    #[error("that is not a link to a call; a link starts with tactus://, or with https:// and has a token")]
    Scheme,
    /// The host is missing or is no name or address.
    #[error("the link's host is not a name or an IP address; an IPv6 address goes in brackets")]
    Host,
    /// The port is not a number in range.
    #[error("the link needs a port from 1 to 65535 after its host, as in tactus://HOST:4433/ROOM")]
    Port,
    /// It names no room.
    #[error("the link names no room; copy the whole link again")]
    NoRoom,
    /// The room's name is not allowed.
    #[error("the link's room is not valid text; copy the link again")]
    Room,
    /// It has no pin.
    #[error("the link has no certificate pin; copy the whole link, and put it in quotes in a shell")]
    NoPin,
    /// The pin is damaged.
    #[error("the link's certificate pin is cut short or mistyped; copy the whole link again")]
    Pin,
    /// The secret is damaged.
    #[error("the secret after the link's # is cut short or mistyped; copy the whole link again")]
    Secret,
}

impl CallLink {
    /// A link without a secret. `host` is a name or an IP address, with or without brackets.
    pub fn new(host: &str, port: u16, room: &str, pin: Option<Pin>, token: String) -> Self {
        let host = host.trim_start_matches('[').trim_end_matches(']').to_owned();
        let (room, token) = (room.to_owned(), Token(token));
        Self { host, port, room, pin, alternates: Vec::new(), web: None, token, secret: None }
    }

    /// A name or an IP address, without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The relay's UDP port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The name of the room.
    pub fn room(&self) -> &str {
        &self.room
    }

    /// What the relay is recognised by. A link without one cannot be joined.
    pub fn pin(&self) -> Option<Pin> {
        self.pin
    }

    /// Empty if the link has none, which the relay will refuse.
    pub fn token(&self) -> &str {
        &self.token.0
    }

    /// What its token says that it grants. Only a relay can tell whether that is true.
    pub fn grant(&self) -> Option<Grant> {
        token::claimed_grant(self.token())
    }

    /// Present if the call is encrypted end to end.
    pub fn secret(&self) -> Option<&Secret> {
        self.secret.as_ref()
    }

    /// Further UDP addresses of the relay, best first. They are raced with the link's own.
    pub fn alternates(&self) -> &[SocketAddr] {
        &self.alternates
    }

    /// Where the relay takes tunnels, from clients that cannot use UDP.
    pub fn web(&self) -> Option<&WebAddress> {
        self.web.as_ref()
    }

    pub(crate) fn web_url(&self) -> Option<Url> {
        self.web.as_ref()?.url(&self.bracketed_host())
    }

    /// `HOST:PORT`
    pub(crate) fn place(&self) -> String {
        format!("{}:{}", self.bracketed_host(), self.port)
    }

    fn bracketed_host(&self) -> String {
        if self.host.contains(':') { format!("[{}]", self.host) } else { self.host.clone() }
    }

    /// The same invitation by way of another address, such as a proxy's, and with no alternates.
    #[must_use]
    pub fn with_address(self, address: SocketAddr) -> Self {
        let (host, port) = (address.ip().to_canonical().to_string(), address.port());
        Self { host, port, alternates: Vec::new(), ..self }
    }

    /// The same invitation with these further addresses, best first, in place of any that it had. It
    /// keeps the first eight that are new and can be dialled.
    #[must_use]
    pub fn with_alternates(self, addresses: impl IntoIterator<Item = SocketAddr>) -> Self {
        let own = self.host.parse().ok().map(|ip| SocketAddr::new(ip, self.port));
        let mut alternates = Vec::new();
        for address in addresses {
            let address = SocketAddr::new(address.ip().to_canonical(), address.port());
            let is_usable =
                address.port() != 0 && !address.ip().is_unspecified() && !address.ip().is_multicast();
            let is_new = Some(address) != own && !alternates.contains(&address);
            if is_usable && is_new && alternates.len() < MAX_ALTERNATES {
                alternates.push(address);
            }
        }
        Self { alternates, ..self }
    }

    pub(crate) fn with_token(self, token: String) -> Self {
        Self { token: Token(token), ..self }
    }

    pub(crate) fn with_room(self, room: String) -> Self {
        Self { room, ..self }
    }

    /// The same invitation, naming the relay's web port.
    #[must_use]
    pub fn with_web(self, web: WebAddress) -> Self {
        Self { web: Some(web), ..self }
    }

    /// The same invitation with a fresh secret. Only those who share it can see and hear each other.
    ///
    /// # Panics
    ///
    /// If the operating system has no random numbers to give.
    #[must_use]
    pub fn with_new_secret(self) -> Self {
        self.with_secret(Secret::from_bytes(random_key().expect("the system gives random numbers")))
    }

    /// The same invitation with the secret of another link.
    #[must_use]
    pub fn with_secret(self, secret: Secret) -> Self {
        Self { secret: Some(secret), ..self }
    }
}

impl FromStr for CallLink {
    type Err = LinkError;

    fn from_str(text: &str) -> Result<Self, LinkError> {
        // Mail and chat programs wrap a link in these, and break it across lines.
        let text = text.trim_matches(|c: char| c.is_whitespace() || "\"'`<>‘’“”\u{feff}".contains(c));
        let text = text.replace(['\r', '\n', '\t'], "");
        let text = web_link::to_native(&text)?.unwrap_or(text);
        let (scheme, rest) = text.split_at_checked(SCHEME.len()).ok_or(LinkError::Scheme)?;
        if !scheme.eq_ignore_ascii_case(SCHEME) {
            return Err(LinkError::Scheme);
        }
        // A plus sign is no space here.
        let url = Url::parse(&text.replace('+', "%2B")).map_err(|error| {
            if error == ParseError::InvalidPort { LinkError::Port } else { LinkError::Host }
        })?;
        let port = url.port().filter(|port| *port != 0).ok_or(LinkError::Port)?;
        let (host, room) = (host_of(&url)?, room_in(rest)?);
        let values = |key| url.query_pairs().filter(move |(name, _)| name == key).map(|(_, value)| value);
        let pin = values("pin").next().ok_or(LinkError::NoPin)?.parse()?;
        let token = values("token").next().unwrap_or_default().into_owned();
        let secret =
            url.fragment().map(|text| from_base64(text).map(Secret::from_bytes).ok_or(LinkError::Secret));
        // A way that can't be read may be a later version's, and the link works without it.
        let web = values("web").find_map(|value| WebAddress::from_query(&value));
        let link =
            Self { web, secret: secret.transpose()?, ..Self::new(&host, port, &room, Some(pin), token) };
        Ok(link.with_alternates(values("also").filter_map(|value| value.parse().ok())))
    }
}

fn host_of(url: &Url) -> Result<String, LinkError> {
    let is_name = |name: &str| name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b));
    match url.host().filter(|_| !url.authority().contains('@')) {
        Some(Host::Ipv6(address)) => Ok(address.to_string()),
        Some(Host::Domain(name)) if !name.is_empty() && is_name(name) => Ok(name.to_owned()),
        _ => Err(LinkError::Host),
    }
}

/// The room is read from the text after the scheme, since a URL's path loses a room named `.` or `..`.
fn room_in(text: &str) -> Result<String, LinkError> {
    let path = text.split(['?', '#']).next().and_then(|it| it.split_once('/')).unwrap_or_default().1;
    let room = percent_decode_str(path.trim_end_matches('/')).decode_utf8().or(Err(LinkError::Room))?;
    if room.is_empty() { Err(LinkError::NoRoom) } else { Ok(room.into_owned()) }
}

impl fmt::Display for CallLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { room, pin, alternates, web, token: Token(token), secret, .. } = self;
        write!(f, "{SCHEME}{}/{}?", self.place(), utf8_percent_encode(room, ESCAPED))?;
        if let Some(pin) = pin {
            write!(f, "pin={pin}&")?;
        }
        for address in alternates {
            write!(f, "also={}&", utf8_percent_encode(&address.to_string(), ESCAPED_IN_ADDRESS))?;
        }
        if let Some(web) = web {
            write!(f, "web={}&", utf8_percent_encode(&web.to_string(), ESCAPED_IN_ADDRESS))?;
        }
        // The token comes just before the secret, so a link that is cut short does not admit
        // anyone to an encrypted call in the clear unless it is cut exactly at the `#`.
        write!(f, "token={}", utf8_percent_encode(token, ESCAPED))?;
        secret.as_ref().map_or(Ok(()), |secret| write!(f, "#{}", to_base64(secret.bytes())))
    }
}

impl fmt::Debug for CallLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CallLink")
            .field("host", &self.host)
            .field("port", &self.port)
            .field("room", &self.room)
            .field("encrypted", &self.secret.is_some())
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests;
mod web_link;
