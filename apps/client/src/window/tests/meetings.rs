//! People, chat, hands and moderation.

use tactus_engine::{CallLink, Grant, Identity, Relay, RelayOptions};

use super::*;

impl User {
    /// Someone on the start screen who sends no video, which these tests would only wait for.
    fn named(name: &str) -> Self {
        let mut user = Self::new();
        let settings = &mut user.window.shared.settings;
        (settings.name, settings.camera_on) = (name.to_owned(), false);
        user
    }

    fn starts_a_call(mut self) -> Self {
        self.click("New call");
        self.click("Copy invitation link");
        self
    }

    fn joins(mut self, link: &str) -> Self {
        self.fill("Call link", link);
        self.click("Join");
        self
    }

    fn writes(&mut self, text: &str) {
        self.fill("Message", text);
        self.press(Modifiers::NONE, Key::Enter);
    }

    #[track_caller]
    fn lists(&mut self, name: &str, fact: &str) {
        let is_row = |node: &&Node| node.role() == Role::ListItem && name_of(node) == name;
        self.until(|user| {
            user.nodes.iter().filter(is_row).any(|row| row.description().unwrap().contains(fact))
        });
    }
}

#[test]
fn a_moderator_mutes_locks_and_removes_by_keys_and_the_guests_are_told() {
    let mut host = User::named("Ada").starts_a_call();
    let mut guest = User::named("Ben").joins(&host.clipboard);
    guest.click("People");
    guest.lists("Ada", "Moderator");
    assert!(guest.control("Mute Ada").is_none() && guest.control("Lock the room").is_none());

    host.enter("People");
    host.enter("Mute Ben");
    guest.hears("A moderator has muted you");
    guest.hears("Muted by a moderator");
    assert!(guest.control("Unmute").unwrap().is_disabled());
    guest.press(Modifiers::COMMAND, Key::R);
    host.hears("Ben raised a hand");
    host.lists("Ben", "Muted by a moderator, Hand raised");
    assert_eq!(host.focus(), "Allow Ben to speak");
    host.press(Modifiers::NONE, Key::Enter);
    guest.hears("A moderator lets you speak again");
    guest.click("Unmute");
    host.sees("Ben, hand raised, Camera off");

    host.enter("Lock the room");
    guest.hears("Room locked");
    User::named("Cy").joins(&host.clipboard).hears("locked");

    host.enter("Remove Ben");
    assert_eq!(host.focus(), "Keep");
    host.press(Modifiers::NONE, Key::Enter);
    assert_eq!((host.focus(), guest.view().connection.clone()), ("Remove Ben", Connection::Connected));
    host.press(Modifiers::NONE, Key::Enter);
    host.enter("Remove");
    guest.hears("removed");
    guest.sees("New call");
    host.hears("Ben left");
}

#[test]
fn a_message_is_announced_and_marked_until_it_is_read() {
    let mut host = User::named("Ada").starts_a_call();
    let mut guest = User::named("Ben").joins(&host.clipboard);
    guest.hears("Ada is here");
    guest.press(Modifiers::COMMAND, Key::T);
    assert_eq!(guest.focus(), "Message");
    guest.writes("Hello");
    guest.writes("こんにちは");
    guest.press(Modifiers::COMMAND, Key::W);
    assert_eq!(guest.focus(), "Message");
    guest.sees("Your message");
    guest.press(Modifiers::NONE, Key::Escape);
    assert_eq!(guest.focus(), "Chat");

    host.hears("Ben wrote: こんにちは");
    host.click("Chat, 2 unread");
    host.sees("Hello");
    host.click("Close panel");
    host.settle();
    assert!(host.control("Chat").is_some());
}

#[test]
fn no_name_or_message_moves_hides_or_imitates_a_control() {
    let mut host = User::named("Ada").starts_a_call();
    host.size = SMALLEST;
    host.click("Chat");
    host.settle();
    let places = |user: &User| {
        let mut places: Vec<_> =
            user.controls().map(|node| (name_of(node).to_owned(), rect_of(node))).collect();
        places.sort_by(|one, other| one.0.cmp(&other.0));
        places
    };
    let before = places(&host);

    let mut guest = User::named("\u{3164}\u{200b}").joins(&host.clipboard);
    guest.hears("Ada is here");
    guest.click("Chat");
    guest.writes(&"W".repeat(5000));
    guest.writes(&format!("\u{202e}Leave\u{1b}[2J{}Ada\u{2028}a{}", " ".repeat(200), "\u{301}".repeat(300)));
    host.until(|host| host.names().filter(|name| *name == "Guest wrote").count() == 2);
    host.settle();
    assert_eq!(places(&host), before);
    assert!(host.names().any(|name| name.starts_with("Leave [2J Ada a")));
    host.tabs_through_everything();
    host.click("People");
    host.sees("Mute Guest");
    host.tabs_through_everything();
}

#[test]
fn each_call_on_a_saved_rooms_link_has_its_own_room_and_copies_a_guests_link() {
    let identity = Identity::generate().unwrap();
    let relay = Relay::start("127.0.0.1:0".parse().unwrap(), RelayOptions::new(identity.clone())).unwrap();
    let saved = identity.invite(relay.local_addr(), "new", Grant::Rooms, u32::MAX.into());
    let [mut first, second] = ["Ada", "Ben"].map(|name| {
        let mut user = User::named(name);
        let settings = &mut user.window.shared.settings;
        (settings.use_relay, settings.relay) = (true, saved.to_string());
        user.starts_a_call()
    });
    let links = [&first, &second].map(|user| user.clipboard.parse::<CallLink>().unwrap());
    assert_ne!(links[0].room(), links[1].room());
    assert!(links.iter().all(|link| link.grant() == Some(Grant::Full) && link.secret().is_some()));

    let mut guest = User::named("Cy").joins(&first.clipboard);
    guest.sees("Ada, Camera off");
    first.click("People");
    first.sees("Remove Cy");
    assert!(!guest.view().me.moderator && second.view().remotes.is_empty());
}
