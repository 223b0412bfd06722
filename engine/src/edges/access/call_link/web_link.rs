//! The form of an invitation that opens in a browser: `https://HOST[:PORT]/ROOM?udp=…&pin=…&token=…#SECRET`.

use percent_encoding::utf8_percent_encode;
use url::{Position, Url};

use super::{CallLink, ESCAPED, ESCAPED_IN_ADDRESS, LinkError, SCHEME};

impl CallLink {
    /// The same invitation as a web link, which native clients of this version take too. There is none if
    /// the relay has no web port, or if the room is named `.` or `..`, which a browser would drop.
    pub fn web_link(&self) -> Option<String> {
        let web = self.web_url().filter(|_| !matches!(self.room(), "." | ".."))?;
        let udp =
            if web.host_str() == Some(&self.bracketed_host()) { self.port.to_string() } else { self.place() };
        let native = Self { web: None, ..self.clone() }.to_string();
        let (_, query) = native.split_once('?')?;
        let (room, udp) =
            (utf8_percent_encode(&self.room, ESCAPED), utf8_percent_encode(&udp, ESCAPED_IN_ADDRESS));
        Some(format!("{}/{room}?udp={udp}&{query}", web.as_str().trim_end_matches('/')))
    }
}

/// The `tactus://` text that a web link stands for, or `None` if `text` is no web address.
pub(super) fn to_native(text: &str) -> Result<Option<String>, LinkError> {
    let Some(url) = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https")) else {
        return Ok(None);
    };
    let (_, udp) = url.query_pairs().find(|(name, _)| name == "udp").ok_or(LinkError::Scheme)?;
    let host = url.host_str().filter(|_| !url.authority().contains('@')).ok_or(LinkError::Host)?;
    if udp.contains(['/', '?', '#', '@']) {
        return Err(LinkError::Port);
    }
    let (prefix, room) = url.path().trim_end_matches('/').rsplit_once('/').ok_or(LinkError::NoRoom)?;
    let (place, port) = (
        if udp.contains(':') { udp.to_string() } else { format!("{host}:{udp}") },
        url.port_or_known_default(),
    );
    let web = match port.filter(|_| prefix.is_empty() && !udp.contains(':')) {
        Some(port) if url.scheme() == "https" => port.to_string(),
        Some(port) => format!("plain-{port}"),
        None => {
            utf8_percent_encode(&format!("{}{prefix}", &url[..Position::BeforePath]), ESCAPED).to_string()
        }
    };
    Ok(Some(format!("{SCHEME}{place}/{room}?web={web}&{}", &url[Position::BeforeQuery..])))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Identity, WebAddress};

    #[test]
    fn a_web_link_is_the_same_invitation() {
        let pin = Identity::from_seed(1).pin();
        let proxied = "https://meet.example/calls".parse::<WebAddress>().ok();
        for (host, web, start) in [
            (
                "relay.example",
                Some(WebAddress::tls(443)),
                "https://relay.example/a%2Fb%20%C3%A9?udp=4433&pin=",
            ),
            ("::1", Some(WebAddress::plain(8080)), "http://[::1]:8080/a%2Fb%20%C3%A9?udp=4433&pin="),
            ("192.0.2.1", proxied, "https://meet.example/calls/a%2Fb%20%C3%A9?udp=192.0.2.1:4433&pin="),
        ] {
            let link = CallLink::new(host, 4433, "a/b é", Some(pin), "a.b+c".into()).with_new_secret();
            assert_eq!(link.web_link(), None);
            let link = CallLink { web, ..link };
            let text = link.web_link().unwrap_or_default();
            assert!(text.starts_with(start), "{text}");
            assert_eq!(text.parse(), Ok(link));
        }
        assert_eq!("https://example.org/news?id=1".parse::<CallLink>(), Err(LinkError::Scheme));
    }
}
