//! Text from elsewhere, made fit to stand among the window's own.

use std::collections::{BTreeMap, BTreeSet};

use tactus_engine::{ParticipantId, View};

use crate::terminal::plain;

/// Longer than this, a name could push the rest of a sentence out of sight.
const LONGEST_NAME: usize = 32;

/// An error's words with a capital and a full stop.
pub fn sentence(words: &str) -> String {
    let mut letters = words.chars();
    let first = letters.next().into_iter().flat_map(char::to_uppercase);
    first.chain(letters).chain((!words.ends_with(['.', '?', '…'])).then_some('.')).collect()
}

/// One paragraph, with no control characters and no runs of blanks with which to fake a layout.
pub fn paragraph(text: &str) -> String {
    // Letters and symbols that are drawn as nothing.
    let is_filler = |c| matches!(c, '\u{115f}' | '\u{1160}' | '\u{2800}' | '\u{3164}' | '\u{ffa0}');
    let takes_no_room = |c| {
        matches!(c, '\u{ad}' | '\u{34f}' | '\u{feff}')
            || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2060}'..='\u{2064}' | '\u{fe00}'..='\u{fe0f}')
    };
    let text = plain(text);
    let words = text.split(|c: char| c.is_whitespace() || is_filler(c));
    words.filter(|word| !word.chars().all(takes_no_room)).collect::<Vec<_>>().join(" ")
}

/// The name of a person or a room: short, on one line and never blank.
pub fn name(text: &str) -> String {
    let name = paragraph(text);
    match name.char_indices().nth(LONGEST_NAME) {
        _ if name.is_empty() => "Unnamed".to_owned(),
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name,
    }
}

/// What to call each of the others. Anyone can take any name, so a repeat is numbered in order of coming.
pub fn names(view: &View) -> BTreeMap<ParticipantId, String> {
    let mut taken = BTreeSet::from(["You".to_owned(), name(&view.me.name)]);
    let mut repeats = BTreeMap::new();
    let mut unique = |given: String| {
        let mut name = given.clone();
        while !taken.insert(name.clone()) {
            let count: &mut usize = repeats.entry(given.clone()).or_insert(1);
            *count += 1;
            name = format!("{given} ({count})");
        }
        name
    };
    view.remotes.iter().map(|remote| (remote.id, unique(name(&remote.name)))).collect()
}

#[cfg(test)]
mod tests {
    use tactus_engine::Remote;

    use super::*;

    #[test]
    fn no_two_people_are_called_the_same() {
        let mut view = View::default();
        view.me.name = "Ada".to_owned();
        for (id, name) in (1..).zip(["Ann", "Ann (2)", "Ann ", "You", "Ada"]) {
            let mut remote = Remote::default();
            (remote.id, remote.name) = (ParticipantId(id), name.to_owned());
            view.remotes.push(remote);
        }
        let names: Vec<_> = names(&view).into_values().collect();
        assert_eq!(names, ["Ann", "Ann (2)", "Ann (3)", "You (2)", "Ada (2)"]);
    }

    #[test]
    fn a_name_is_short_visible_and_on_one_line() {
        assert_eq!(name("Ann\n\n\u{202e}  \u{200b} \u{3164}Lee"), "Ann Lee");
        assert_eq!(name(" \u{200b}\0\u{2800}"), "Unnamed");
        assert_eq!(name(&"田".repeat(5000)), format!("{}…", "田".repeat(LONGEST_NAME)));
        for kept in ["مريم", "می\u{200c}روم", "👩\u{200d}🚀", "<b>a</b>"] {
            assert_eq!(name(kept), kept);
        }
    }
}
