//! People's names and words, as they are kept and passed on.

/// No script stacks more of the general marks on one letter. A taller stack would cover the lines around it.
const MAX_MARKS: usize = 4;

/// `text` on one line, with nothing that steers a terminal or turns the text around it. There is none if
/// nothing of it would show.
pub fn plain_line(text: &str) -> Option<String> {
    let mut marks = 0;
    let kept = text.chars().filter(|c| {
        marks = if is_mark(*c) { marks + 1 } else { 0 };
        marks <= MAX_MARKS
    });
    let line: String = kept.map(|c| if steers(c) { ' ' } else { c }).collect();
    (!line.chars().all(is_blank)).then(|| line.trim().to_owned())
}

/// A name as a [`plain_line`].
pub fn plain_name(name: &str) -> String {
    plain_line(name).unwrap_or_else(|| "Guest".to_owned())
}

fn steers(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

const fn is_mark(c: char) -> bool {
    matches!(c as u32, 0x300..=0x36f | 0x483..=0x489 | 0x1ab0..=0x1aff | 0x1dc0..=0x1dff | 0x20d0..=0x20ff | 0xfe20..=0xfe2f)
}

/// Spaces, joiners, direction marks, fillers, selectors and tags.
const fn is_blank(c: char) -> bool {
    c.is_whitespace()
        || matches!(
            c as u32,
            0xad | 0x34f | 0x61c | 0x115f | 0x1160 | 0x180e | 0x2800 | 0x3164 | 0xfeff | 0xffa0
        )
        || matches!(c as u32, 0x200b..=0x200f | 0x2060..=0x206f | 0xfe00..=0xfe0f | 0xe0000..=0xe01ef)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn names_lose_what_steers_a_terminal_and_keep_their_script() {
        assert_eq!(plain_name(" Zoë\n\u{1b}[2J李\u{202e} "), "Zoë  [2J李");
        for name in ["مريم", "می\u{200c}خواهم", "क्षत्रिय", "Vie\u{323}\u{302}t", "👩\u{200d}👧"]
        {
            assert_eq!(plain_name(name), name);
        }
    }

    #[test]
    fn a_name_can_be_neither_invisible_nor_a_tower() {
        for name in ["\t", "\u{200b}\u{3164} \u{feff}"] {
            assert_eq!(plain_name(name), "Guest");
        }
        assert_eq!(plain_name(&format!("a{}b", "\u{301}".repeat(60))).chars().count(), 6);
    }

    proptest! {
        /// A chat message is bound to its writer's name, which each relay on the way makes plain again.
        #[test]
        fn a_plain_name_stays_as_it_is(name in "[a \n\u{301}\u{200b}\u{202e}\u{85}]{0,12}|\\PC*") {
            let plain = plain_name(&name);
            prop_assert!(!plain.contains(steers));
            prop_assert_eq!(plain_name(&plain), plain);
        }
    }
}
