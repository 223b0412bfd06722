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
fn a_released_link_prints_as_it_was_read() {
    let pin = to_base64(&[7; 32]);
    for (place, room, name) in [
        ("Relay_1.example:4433", "a%20b%2Fc", "a b/c"),
        ("192.0.2.1:80", ".", "."),
        ("[::ffff:192.0.2.1]:1", "..", ".."),
    ] {
        let text = format!("tactus://{place}/{room}?pin={pin}&token=a.b-c");
        let link: CallLink = text.parse().unwrap();
        assert_eq!((link.room(), link.to_string()), (name, text));
    }
    let plus: CallLink = format!("tactus://a:1/b+c?pin={pin}&token=d+e").parse().unwrap();
    assert_eq!((plus.room(), plus.token()), ("b+c", "d+e"));
}

#[test]
fn further_ways_stand_in_the_query_and_unreadable_ones_are_passed_over() {
    let addresses = ["[2001:db8::1]:7", "0.0.0.0:7", "10.0.0.2:0", "10.0.0.2:7", "[::ffff:10.0.0.2]:7"];
    let link =
        sample().with_alternates(addresses.map(|it| it.parse().unwrap())).with_web(WebAddress::tls(443));
    let ways = "also=%5B2001:db8::1%5D:7&also=10.0.0.2:7&web=443&";
    assert_eq!(link.to_string(), sample().to_string().replace("token=", &format!("{ways}token=")));
    assert_eq!(link.web_url().unwrap().as_str(), "https://relay.example/");
    assert_eq!(link.to_string().replace('?', "?also=later&web=quic:1&").parse(), Ok(link));
}

#[test]
fn each_mistake_is_named() {
    let text = sample().to_string();
    for (from, to, error) in [
        ("tactus:", "https:", LinkError::Scheme),
        ("relay.example", "", LinkError::Host),
        ("relay.example", "::1", LinkError::Host),
        ("relay.example", "[relay]", LinkError::Host),
        ("relay.example", "ann@relay.example", LinkError::Host),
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
    let expected = r#"CallLink { host: "relay.example", port: 4433, room: "lobby", encrypted: true, .. }"#;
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
        alternates: Vec<SocketAddr>, web in "[1-9][0-9]{0,3}|plain-80|https://a\\.example(:8443)?/[a-z&=+% ]{0,6}|",
    ) {
        let mut link = link("x", 1, &room, &token).with_address(SocketAddr::new(ip, port));
        link = link.with_alternates(alternates);
        link.web = WebAddress::from_query(&web);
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
