use tactus_engine::{Call, CallLink, ClientOptions};
use tempfile::tempdir;

use crate::rig::{Serving, assert_fails, output, text};

#[test]
fn an_invitation_leads_to_the_relay_and_has_the_secret_that_was_asked_for() {
    let state = tempdir().unwrap();
    let relay = Serving::start(state.path(), &[]);
    let invite = |args: &[&str]| -> CallLink {
        output(&[&["invite", "Café 1/2?", "--state", text(state.path())], args].concat()).parse().unwrap()
    };
    let link = invite(&["--encrypt"]);
    assert_eq!(link.room(), "Café 1/2?");
    let _call = Call::join(&link, ClientOptions::default()).unwrap();
    relay.wait_for_metric("tactus_participants 1");

    assert!(link.secret().is_some());
    assert_ne!(invite(&["--encrypt"]).secret(), link.secret());
    assert_eq!(invite(&["--watch-only", "--secret-of", &link.to_string()]).secret(), link.secret());
    assert_eq!(invite(&[]).secret(), None);

    let renamed = invite(&["--address", "relay.example"]);
    assert_eq!((renamed.host(), renamed.port()), ("relay.example", relay.lobby.port()));
}

#[test]
fn an_invitation_can_be_made_before_the_relay_first_starts() {
    let state = tempdir().unwrap();
    let link = output(&["invite", "a", "--state", text(state.path()), "--address", "[::1]:9"]);
    let link: CallLink = link.parse().unwrap();
    assert_eq!((link.host(), link.port()), ("::1", 9));
    assert_eq!(Serving::start(state.path(), &[]).lobby.pin(), link.pin());
}

#[test]
fn a_mistaken_invitation_gets_one_line_and_makes_no_keys() {
    let state = tempdir().unwrap();
    let cases: [(&[&str], _); 8] = [
        (&["a"], "no relay has served from"),
        (&[""], "1 to 64"),
        (&[], "<ROOM>"),
        (&["a", "--rooms"], "cannot be used with"),
        (&["a", "--moderator", "--watch-only"], "cannot be used with"),
        (&["a", "--expires", "soon"], "such as 90m"),
        (&["a", "--expires", "0s"], "above zero"),
        (&["a", "--secret-of", "lobby"], "--secret-of: that is not a link"),
    ];
    for (args, cause) in cases {
        assert_fails(&[&["invite", "--state", text(state.path())], args].concat(), cause);
    }
    assert_eq!(state.path().read_dir().unwrap().count(), 0);
}
