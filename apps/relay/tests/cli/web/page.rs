use tactus_engine::CallLink;
use tempfile::tempdir;

use super::limits::reply;
use super::rig::WebRelay;
use crate::rig::{assert_fails, output, text};

#[test]
fn a_web_link_opens_the_page_and_is_an_invitation_too() {
    let state = tempdir().unwrap();
    let invite = ["invite", "a <b>", "--web", "--encrypt", "--state", text(state.path())];
    assert_fails(&[&invite[..], &["--address", "relay.example"]].concat(), "serve with --web");
    let relay = WebRelay::start(state.path(), &["--web-plain", "0"]);
    let web_link = output(&invite);
    let link: CallLink = web_link.parse().unwrap();
    assert_eq!((link.room(), link.port(), link.secret().is_some()), ("a <b>", relay.lobby.port(), true));

    let get = |path: &str| reply(relay.send(format!("GET {path} HTTP/1.1\r\n\r\n").as_bytes()));
    let path = web_link.strip_prefix(&format!("http://{}", relay.port)).unwrap().split('#').next().unwrap();
    let page = get(path);
    assert!(
        page.starts_with("HTTP/1.1 200") && page.contains("default-src 'none'") && !page.contains("<b>"),
        "{page}"
    );
    assert!(get("/prefix/-/main.js").contains("text/javascript"));
    assert!(get("/-/..%2Fpackage.json").starts_with("HTTP/1.1 404"));
}

#[test]
fn a_bad_offer_gets_a_status_and_a_sentence() {
    let state = tempdir().unwrap();
    let relay = WebRelay::start(state.path(), &["--web-plain", "0"]);
    let (token, sdp) =
        (format!("Authorization: Bearer {}\r\n", relay.lobby.token()), "Content-Type: application/sdp\r\n");
    let h264 = "v=0\r\nm=video 9 UDP/TLS/RTP/SAVPF 96\r\na=mid:0\r\na=sendonly\r\na=rtpmap:96 H264/90000\r\n";
    for (request, headers, body, expected) in [
        ("POST /whip/lobby", sdp.to_owned(), h264, "401"),
        ("POST /whip/other", token.clone() + sdp, h264, "403"),
        ("POST /whip/lobby", token.clone(), h264, "415"),
        ("POST /whip/lobby", token.clone() + sdp, h264, "406"),
        ("POST /whep/lobby", token.clone() + sdp, "junk", "400"),
        ("POST /join/lobby", token.clone(), "{}", "400"),
        ("GET /whep/lobby", token.clone(), "", "405"),
        ("OPTIONS /whep/lobby", String::new(), "", "204"),
        ("DELETE /session/guess", String::new(), "", "404"),
    ] {
        let request = format!("{request} HTTP/1.1\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len());
        let reply = reply(relay.send(request.as_bytes()));
        assert!(reply.starts_with(&format!("HTTP/1.1 {expected}")), "{request}: {reply}");
        assert!(expected != "406" || reply.contains("AV1 video and Opus sound"), "{reply}");
    }
    assert_eq!(relay.metric("tactus_links"), 0);
}
