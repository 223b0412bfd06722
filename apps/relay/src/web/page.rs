//! The page with which browsers join, and its files.

use hyper::Response;
use hyper::body::Bytes;
use hyper::header::{self, HeaderValue};

const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/page.rs"));

/// Nothing is loaded from elsewhere, no text can become a script, and no other site can frame a call.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      worker-src 'self'; media-src 'self' blob: mediastream:; base-uri 'none'; form-action 'none'; \
                      frame-ancestors 'none'";

pub const INDEX: &str = "index.html";

pub fn file(name: &str) -> Option<Response<Bytes>> {
    let (_, bytes) = FILES.iter().find(|(known, _)| *known == name)?;
    let kind = match name.rsplit_once('.')?.1 {
        "html" => "text/html; charset=utf-8",
        "js" => "text/javascript; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => return None,
    };
    let mut response = Response::new(Bytes::from_static(bytes));
    for (name, value) in [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        // The page's address holds the token.
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    Some(response)
}
