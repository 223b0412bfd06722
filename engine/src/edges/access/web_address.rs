//! Where a relay's web port is, as a link names it.

use std::fmt;
use std::str::FromStr;

use url::Url;

const PLAIN_PREFIX: &str = "plain-";

/// Where a relay takes tunnels: a port on the link's own host, or the URL of a reverse proxy.
///
/// It is parsed from `https://HOST[:PORT][/PREFIX]`, or the same with `http`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WebAddress(Form);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Form {
    Tls(u16),
    Plain(u16),
    Url(Box<Url>),
}

/// The text is not a [`WebAddress`]. It is not quoted, since it may hold a password.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a web address is https://HOST[:PORT][/PREFIX] or the same with http, with no user, query or #")]
#[non_exhaustive]
pub struct WebAddressError;

impl WebAddress {
    /// A port with TLS on the link's own host.
    pub const fn tls(port: u16) -> Self {
        Self(Form::Tls(port))
    }

    /// A port without TLS on the link's own host.
    pub const fn plain(port: u16) -> Self {
        Self(Form::Plain(port))
    }

    /// Reads what `Display` wrote.
    pub(super) fn from_query(value: &str) -> Option<Self> {
        let port = |text: &str| text.parse().ok().filter(|port| *port != 0);
        let plain = value.strip_prefix(PLAIN_PREFIX).and_then(port).map(Self::plain);
        plain.or_else(|| port(value).map(Self::tls)).or_else(|| value.parse().ok())
    }

    /// The port's URL, for a link to `host`, which is in brackets if it is an IPv6 address.
    pub(super) fn url(&self, host: &str) -> Option<Url> {
        match &self.0 {
            Form::Tls(port) => format!("https://{host}:{port}").parse().ok(),
            Form::Plain(port) => format!("http://{host}:{port}").parse().ok(),
            Form::Url(url) => Some(Url::clone(url)),
        }
    }
}

impl FromStr for WebAddress {
    type Err = WebAddressError;

    fn from_str(text: &str) -> Result<Self, WebAddressError> {
        let mut url = Url::parse(text).or(Err(WebAddressError))?;
        let is_bare = url.username().is_empty()
            && [url.password(), url.query(), url.fragment()].iter().all(Option::is_none);
        if !matches!(url.scheme(), "http" | "https") || url.port() == Some(0) || !is_bare {
            return Err(WebAddressError);
        }
        let prefix = url.path().trim_end_matches('/').to_owned();
        url.set_path(&prefix);
        Ok(Self(Form::Url(Box::new(url))))
    }
}

/// As it stands in a link: `PORT`, `plain-PORT`, or the URL with no slash at its end.
impl fmt::Display for WebAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Form::Tls(port) => write!(f, "{port}"),
            Form::Plain(port) => write!(f, "{PLAIN_PREFIX}{port}"),
            Form::Url(url) => f.write_str(url.as_str().trim_end_matches('/')),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bare_http_url_is_a_web_address() {
        let read = |text: &str| text.parse::<WebAddress>().map(|it| it.to_string()).ok();
        assert_eq!(read("HTTPS://Relay.example:443/").as_deref(), Some("https://relay.example"));
        assert_eq!(read("http://[::1]:8080/calls//").as_deref(), Some("http://[::1]:8080/calls"));
        for text in ["", "relay.example:443", "ftp://a", "https://u:p@a", "https://a?b", "https://a:0"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
