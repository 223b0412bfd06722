//! File names from people's names, which may be anything at all.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use tactus_components::ParticipantId;

/// Leaves room for a number and an ending within the 255 bytes that file systems allow.
const MAX_STEM_BYTES: usize = 200;
const ENDINGS: [&str; 5] = ["ivf", "screen.ivf", "wav", "webm", "screen.webm"];

pub(super) struct Names {
    dir: PathBuf,
    stems: BTreeMap<ParticipantId, String>,
    /// In lower case, since many file systems ignore case.
    taken: BTreeSet<String>,
}

impl Names {
    pub fn new(dir: &Path) -> Self {
        Self { dir: dir.into(), stems: BTreeMap::new(), taken: BTreeSet::new() }
    }

    /// Where a new file of this participant's goes. All of theirs share a stem, unless something
    /// else has taken the path in the meantime.
    pub fn path(&mut self, who: ParticipantId, name: &str, ending: &str) -> PathBuf {
        let path = |stem: &str, ending: &str| self.dir.join(format!("{stem}.{ending}"));
        let is_free = |stem: &str, ending: &str| path(stem, ending).symlink_metadata().is_err();
        if let Some(stem) = self.stems.get(&who).filter(|stem| is_free(stem, ending)) {
            return path(stem, ending);
        }
        let plain = safe_stem(name);
        let (mut stem, mut number) = (plain.clone(), 1);
        while self.taken.contains(&stem.to_lowercase())
            || !ENDINGS.iter().chain([&ending]).all(|ending| is_free(&stem, ending))
        {
            number += 1;
            stem = format!("{plain}-{number}");
        }
        self.taken.insert(stem.to_lowercase());
        self.stems.insert(who, stem.clone());
        path(&stem, ending)
    }
}

/// One plain path component on every system, which no ending can turn into someone else's file.
fn safe_stem(name: &str) -> String {
    let is_unsafe = |letter: char| {
        let reorders_text = matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        letter.is_control() || reorders_text || r#"/\:*?"<>|"#.contains(letter)
    };
    let mut stem = name.trim().replace(is_unsafe, "_");
    stem.truncate(stem.floor_char_boundary(MAX_STEM_BYTES));
    if let Some((start, last)) = stem.rsplit_once('.')
        && is_our_ending(&last.to_lowercase())
    {
        stem = format!("{start}_{last}");
    }
    match stem.split('.').next().unwrap_or_default() {
        _ if stem.is_empty() => "unnamed".into(),
        // A hidden file, something that a command would take for an option, or a Windows device.
        first if first.is_empty() || first.starts_with('-') || is_device(first) => format!("_{stem}"),
        _ => stem,
    }
}

fn is_our_ending(word: &str) -> bool {
    word == "screen" || word.strip_prefix("part").is_some_and(|number| number.parse::<u64>().is_ok())
}

fn is_device(word: &str) -> bool {
    let word = word.trim_end().to_lowercase();
    let port = word.strip_suffix(char::is_numeric);
    matches!(word.as_str(), "con" | "prn" | "aux" | "nul") || matches!(port, Some("com" | "lpt"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_name_stays_one_visible_file_in_the_folder(name in r"[./\\a\x00 -]{0,6}|\PC{0,300}") {
            let file = format!("{}-99.screen.webm", safe_stem(&name));
            prop_assert_eq!(Path::new(&file).file_name(), Some(file.as_ref()));
            prop_assert!(file.len() <= 255 && !file.starts_with(['.', '-']) && !file.contains(['\\', '\0']));
        }
    }
}
