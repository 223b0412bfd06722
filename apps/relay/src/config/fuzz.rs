//! Takes any bytes as a configuration, through the checks that need no file, socket or resolver.

use std::net::{IpAddr, Ipv4Addr};

use tactus_engine::{CallLink, Choice, Limits, Pin, decode_text};

use super::Config;
use crate::address::DEFAULT_PORT;
use crate::state::Served;

/// Gives what the engine would be started with, unless the file is refused. It panics only on a fault.
pub fn config(data: &[u8]) -> Option<(Limits, Vec<Choice>)> {
    let text = decode_text(data).ok()?;
    let Config { address, nats, web, limits, choices, .. } =
        Config::parse(&text).inspect_err(|error| check_refusal(&format!("{error:#}"), &text)).ok()?;
    web.check().ok()?;
    let address = address.unwrap_or_default();
    let needs_resolver = address.host.as_ref().is_some_and(|host| host.parse::<IpAddr>().is_err());
    nats.into_options((!needs_resolver).then_some(&address), (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into())
        .ok()?;

    let link = Served {
        host: address.host.unwrap_or_else(|| "localhost".to_owned()),
        port: address.port.filter(|port| *port != 0).unwrap_or(DEFAULT_PORT),
        pin: "A".repeat(43).parse::<Pin>().expect("it is 32 bytes of base64"),
        web: web.entrance(),
    }
    .link("lobby", "token");
    for printed in [link.to_string()].into_iter().chain(link.web_link()) {
        assert!(printed.parse::<CallLink>().is_ok(), "no client could read {printed}");
    }
    let read = link.to_string().parse::<CallLink>().ok()?;
    assert_eq!(read.web(), link.web(), "the link has lost its web port");

    let values = serde_json::to_value(&limits).expect("limits are numbers");
    assert!(values.as_object()?.values().all(|it| *it != 0), "a limit allows nothing: {values}");
    Some((limits, choices))
}

fn check_refusal(error: &str, text: &str) {
    let line = error.strip_prefix("line ").and_then(|rest| rest.split(':').next()?.parse::<usize>().ok());
    let has_its_line = line.is_some_and(|line| (1..=text.split('\n').count()).contains(&line));
    assert!(has_its_line || error.starts_with("its version"), "{error}");
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    const KEPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../engine/fuzz/inputs/config");

    #[test]
    fn the_fuzz_targets_library_has_the_programs_modules() {
        let modules =
            |text: &'static str| text.lines().filter(|it| it.starts_with("mod ")).collect::<Vec<_>>();
        assert_eq!(modules(include_str!("../fuzzing.rs")), modules(include_str!("../main.rs")));
    }

    #[test]
    fn the_kept_inputs_pass() {
        for input in Path::new(KEPT).read_dir().unwrap() {
            let path = input.unwrap().path();
            println!("{}", path.display());
            config(&std::fs::read(path).unwrap());
        }
    }

    #[test]
    fn any_value_under_any_key_is_refused_with_its_line_or_can_be_served() {
        let text = std::fs::read_to_string(Path::new(KEPT).join("everything")).unwrap();
        assert!(config(text.as_bytes()).is_some());
        let values =
            ["0", "-1", "65536", "18446744073709551615", "nan", "[]", "[0]", "{}", "''", "'[::]:0'", "'"];
        for (start, _) in text.match_indices(" = ") {
            let rest = text[start..].split_once('\n').unwrap().1;
            for value in values {
                config(format!("{} = {value}\n{rest}", &text[..start]).as_bytes());
            }
        }
    }
}
