//! `--chat`: each line of standard input is a chat message, or a command that begins with a slash.

use std::io::{self, BufRead, Read};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use tactus_engine::{Command, MAX_CHAT_CHARS, ParticipantId, View};

const COMMANDS: &str = "the commands are /hand, /lower, /mute [NAME], /unmute [NAME], /remove NAME, /lock, /unlock and /say TEXT";

/// The rest of a longer line is skipped, as no message could hold it.
const MAX_LINE_BYTES: u64 = 4 * MAX_CHAT_CHARS as u64 + 8;

/// Reads on a thread of its own, which ends with the input or the process.
pub fn lines() -> io::Result<Receiver<String>> {
    let (sender, lines) = mpsc::sync_channel(0);
    thread::Builder::new().name("input".into()).spawn(move || {
        while next_line(&mut io::stdin().lock()).is_some_and(|line| sender.send(line).is_ok()) {}
    })?;
    Ok(lines)
}

fn next_line(input: &mut impl BufRead) -> Option<String> {
    let mut line = Vec::new();
    input.take(MAX_LINE_BYTES).read_until(b'\n', &mut line).ok()?;
    if *line.last()? != b'\n' {
        input.skip_until(b'\n').ok()?;
    }
    Some(String::from_utf8_lossy(&line).trim().to_owned())
}

/// The error is for the user.
pub fn command(line: &str, view: &View) -> Result<Command, String> {
    let Some(line) = line.strip_prefix('/') else { return Ok(Command::Chat(line.to_owned())) };
    let (word, rest) = line.split_once(' ').unwrap_or((line, ""));
    let word = &*word.to_ascii_lowercase();
    Ok(match (word, rest.trim()) {
        ("say", text) => Command::Chat(text.to_owned()),
        ("hand" | "lower", "") => Command::RaiseHand(word == "hand"),
        ("lock" | "unlock", "") => Command::Lock(word == "lock"),
        ("mute" | "unmute", "") => Command::Mute(word == "mute"),
        ("mute" | "unmute", name) => {
            Command::Silence { participant: find(name, view)?, silenced: word == "mute" }
        }
        ("remove", name) if !name.is_empty() => Command::Remove(find(name, view)?),
        _ => return Err(COMMANDS.to_owned()),
    })
}

/// An id comes before a name, since anyone can take another's id for a name.
fn find(name: &str, view: &View) -> Result<ParticipantId, String> {
    if let Some(remote) = view.remotes.iter().find(|it| it.id.0.to_string() == name) {
        return Ok(remote.id);
    }
    let ids: Vec<u64> = view.remotes.iter().filter(|it| it.name == name).map(|it| it.id.0).collect();
    match ids[..] {
        [id] => Ok(ParticipantId(id)),
        [] => Err(format!("nobody in the call is called {name}")),
        _ => Err(format!(
            "several people are called {name}; give one of their ids, in order of coming: {ids:?}"
        )),
    }
}

#[cfg(test)]
mod tests {
    use tactus_engine::Remote;

    use super::*;

    fn view_of(names: &[&str]) -> View {
        let mut view = View::default();
        for (id, name) in (1..).zip(names) {
            let mut remote = Remote::default();
            (remote.id, remote.name) = (ParticipantId(id), (*name).to_owned());
            view.remotes.push(remote);
        }
        view
    }

    #[test]
    fn a_command_names_exactly_one_person() {
        let view = view_of(&["Ann Lee", "Bob", "Bob", "1"]);
        assert!(matches!(command("/remove Ann Lee", &view), Ok(Command::Remove(ParticipantId(1)))));
        assert!(matches!(command("/remove 1", &view), Ok(Command::Remove(ParticipantId(1)))));
        assert!(matches!(
            command("/mute 3", &view),
            Ok(Command::Silence { participant: ParticipantId(3), silenced: true })
        ));
        assert!(command("/mute Bob", &view).is_err_and(|it| it.contains("[2, 3]")));
        assert!(command("/mute Eve", &view).is_err() && command("/remove", &view).is_err());
        assert!(matches!(command("/say /lock", &view), Ok(Command::Chat(text)) if text == "/lock"));
    }

    #[test]
    fn a_line_of_any_length_is_read_as_one() {
        for (byte, length) in
            [b'a', 0xff].into_iter().flat_map(|byte| [0, 4007, 4008, 9000].map(|it| (byte, it)))
        {
            let input = [&vec![byte; length][..], b"\n/lock"].concat();
            let mut input = &input[..];
            let lengths: Vec<usize> =
                std::iter::from_fn(|| next_line(&mut input)).map(|it| it.chars().count()).collect();
            assert_eq!(lengths, [length.min(4008), "/lock".len()]);
        }
    }
}
