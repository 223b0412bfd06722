//! Logs the chat, and what moderators and raised hands change.

use tactus_engine::{Remote, View};
use tracing::info;

use crate::terminal::plain;

pub fn narrate(before: &View, now: &View) {
    changes(before, now).iter().for_each(|line| info!("{}", plain(line)));
}

fn changes(before: &View, now: &View) -> Vec<String> {
    let mut lines = Vec::new();
    if now.me.moderator && !before.me.moderator {
        lines.push("you are a moderator".to_owned());
    }
    if now.locked != before.locked {
        lines.push(format!("the room is {}", if now.locked { "locked" } else { "unlocked" }));
    }
    let newcomer = Remote::default();
    for remote in &now.remotes {
        let known = before.remotes.iter().find(|known| known.id == remote.id).unwrap_or(&newcomer);
        for (was, is, began, ended) in [
            (known.hand_raised, remote.hand_raised, "raised a hand", "lowered their hand"),
            (known.silenced, remote.silenced, "was muted by a moderator", "may speak again"),
            (known.weak, remote.weak, "has a weak connection", "has a good connection again"),
        ] {
            lines.extend((was != is).then(|| format!("{} {}", remote.name, if is { began } else { ended })));
        }
    }
    let last_read = before.chat.last().map_or(0, |message| message.number);
    let unread = now.chat.iter().filter(|message| message.number > last_read);
    // The first word keeps a message from passing for any other line.
    lines.extend(unread.map(|message| format!("chat: {}: {}", message.name, message.text)));
    lines
}
