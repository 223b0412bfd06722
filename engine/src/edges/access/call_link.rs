//! The link that invites people to a call.

use std::fmt;
use std::net::{Ipv6Addr, SocketAddr};
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::{Pin, Secret, from_base64, random_key, to_base64};

const SCHEME: &str = "tactus://";

/// Everything but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// `tactus://HOST:PORT/ROOM?pin=PIN&token=TOKEN#SECRET`
///
/// `Display` gives the whole link. `Debug` leaves out the token and the secret, so it is safe to log.
#[derive(Clone, PartialEq, Eq)]
pub struct CallLink {
    host: String,
    port: u16,
    room: String,
    pin: Option<Pin>,
    token: String,
    secret: Option<Secret>,
}

/// What is wrong with a link. It quotes no part of it, since any part may be a misplaced secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LinkError {
    #[error("that is not a link to a call; a link starts with tactus://")]
    Scheme,
    #[error("the link's host is not a name or an IP address; an IPv6 address goes in brackets")]
    Host,
    #[error("the link needs a port from 1 to 65535 after its host, as in tactus://HOST:4433/ROOM")]
    Port,
    #[error("the link names no room; copy the whole link again")]
    NoRoom,
    #[error("the link's room is not valid text; copy the link again")]
    Room,
    #[error("the link has no certificate pin; copy the whole link, and put it in quotes in a shell")]
    NoPin,
    #[error("the link's certificate pin is cut short or mistyped; copy the whole link again")]
    Pin,
    #[error("the secret after the link's # is cut short or mistyped; copy the whole link again")]
    Secret,
}

impl CallLink {
    /// A link without a secret. `host` is a name or an IP address, with or without brackets.
    pub fn new(host: &str, port: u16, room: &str, pin: Option<Pin>, token: String) -> Self {
        let host = host.trim_start_matches('[').trim_end_matches(']').to_owned();
        Self { host, port, room: room.to_owned(), pin, token, secret: None }
    }

    /// A name or an IP address, without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn room(&self) -> &str {
        &self.room
    }

    pub fn pin(&self) -> Option<Pin> {
        self.pin
    }

    /// Empty if the link has none, which the relay will refuse.
    pub fn token(&self) -> &str {
        &self.token
    }

    /// Present if the call is encrypted end to end.
    pub fn secret(&self) -> Option<&Secret> {
        self.secret.as_ref()
    }

    /// The same invitation by way of another address, such as a proxy's.
    #[must_use]
    pub fn with_address(self, address: SocketAddr) -> Self {
        Self { host: address.ip().to_canonical().to_string(), port: address.port(), ..self }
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
        let (scheme, rest) = text.split_at_checked(SCHEME.len()).ok_or(LinkError::Scheme)?;
        if !scheme.eq_ignore_ascii_case(SCHEME) {
            return Err(LinkError::Scheme);
        }
        let (rest, fragment) = rest.split_once('#').map_or((rest, None), |(rest, last)| (rest, Some(last)));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, room) = rest.split_once('/').unwrap_or((rest, ""));

        let (host, port) = parse_authority(authority)?;
        let room = percent_decode_str(room.trim_end_matches('/')).decode_utf8().or(Err(LinkError::Room))?;
        if room.is_empty() {
            return Err(LinkError::NoRoom);
        }
        let pin = query_value(query, "pin").ok_or(LinkError::NoPin)?.parse()?;
        let token = query_value(query, "token").unwrap_or_default();
        let secret = fragment.map(|text| from_base64(text).map(Secret::from_bytes).ok_or(LinkError::Secret));
        Ok(Self { secret: secret.transpose()?, ..Self::new(host, port, &room, Some(pin), token) })
    }
}

fn parse_authority(authority: &str) -> Result<(&str, u16), LinkError> {
    let (host, port) = authority.rsplit_once(':').ok_or(LinkError::Port)?;
    let port = port.parse().ok().filter(|port| *port != 0).ok_or(LinkError::Port)?;
    let is_valid = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => !host.is_empty() && host.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b)),
    };
    if is_valid { Ok((host, port)) } else { Err(LinkError::Host) }
}

fn query_value(query: &str, key: &str) -> Option<String> {
    let value = query.split('&').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))?;
    Some(percent_decode_str(value).decode_utf8_lossy().into_owned())
}

impl fmt::Display for CallLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, room, pin, token, secret } = self;
        if host.contains(':') { write!(f, "{SCHEME}[{host}]") } else { write!(f, "{SCHEME}{host}") }?;
        write!(f, ":{port}/{}?", utf8_percent_encode(room, ESCAPED))?;
        if let Some(pin) = pin {
            write!(f, "pin={pin}&")?;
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
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn link(host: &str, port: u16, room: &str, token: &str) -> CallLink {
        CallLink::new(host, port, room, Some(to_base64(&[7; 32]).parse().unwrap()), token.to_owned())
    }

    fn sample() -> CallLink {
        link("relay.example", 4433, "lobby", "a.b.c").with_secret(Secret::from_bytes([9; 32]))
    }

    #[test]
    fn a_pasted_link_is_read_through_its_wrapping() {
        let text = sample().to_string();
        for pasted in [
            format!("  {text}\r\n"),
            format!("\"{text}\""),
            format!("“{text}”"),
            format!("<{text}>"),
            format!("{text}="),
            text.replace("&", "\r\n&"),
            text.replace("?", "/?pinned=1&later&"),
            text.replace("tactus", "Tactus"),
        ] {
            assert_eq!(pasted.parse(), Ok(sample()), "{pasted}");
        }
    }

    #[test]
    fn each_mistake_is_named() {
        let text = sample().to_string();
        for (from, to, error) in [
            ("tactus:", "https:", LinkError::Scheme),
            ("relay.example", "", LinkError::Host),
            ("relay.example", "::1", LinkError::Host),
            ("relay.example", "[relay]", LinkError::Host),
            (":4433", "", LinkError::Port),
            ("4433", "0", LinkError::Port),
            ("4433", "70000", LinkError::Port),
            ("/lobby", "", LinkError::NoRoom),
            ("lobby", "%ff", LinkError::Room),
            ("pin=", "pun=", LinkError::NoPin),
            ("pin=B", "pin=", LinkError::Pin),
            ("#C", "#", LinkError::Secret),
        ] {
            assert_eq!(text.replace(from, to).parse::<CallLink>(), Err(error), "{from} -> {to}");
        }
    }

    #[test]
    fn a_secret_that_is_cut_short_never_means_a_plain_call() {
        let text = sample().to_string();
        for end in text.find('#').unwrap() + 1..text.len() {
            assert_eq!(text[..end].parse::<CallLink>(), Err(LinkError::Secret));
        }
    }

    #[test]
    fn debug_output_holds_no_credential() {
        let shown = format!("{:?} {:?}", sample(), sample().secret());
        let expected =
            r#"CallLink { host: "relay.example", port: 4433, room: "lobby", encrypted: true, .. }"#;
        assert_eq!(shown, format!("{expected} Some(Secret(..))"));
    }

    #[test]
    fn new_secrets_differ() {
        assert_ne!(sample().with_new_secret().secret(), sample().with_new_secret().secret());
    }

    proptest! {
        #[test]
        fn every_link_survives_being_written_out(
            ip: std::net::IpAddr, port in 1u16.., room in ".+", token in ".*", secret: Option<[u8; 32]>,
        ) {
            let mut link = link("x", 1, &room, &token).with_address(SocketAddr::new(ip, port));
            link.secret = secret.map(Secret::from_bytes);
            prop_assert_eq!(link.to_string().parse(), Ok(link));
        }

        #[test]
        fn a_damaged_link_is_refused_or_reads_back_the_same(at in 0..130usize, cut in 0..8usize, junk in ".{0,4}") {
            let mut text = sample().to_string();
            text.replace_range(at.min(text.len())..(at + cut).min(text.len()), &junk);
            if let Ok(link) = text.parse::<CallLink>() {
                prop_assert_eq!(link.to_string().parse(), Ok(link));
            }
        }
    }
}
