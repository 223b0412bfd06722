//! Text files as editors save them.

/// A file that is neither UTF-8 nor UTF-16. Code pages cannot be told apart, so none is guessed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line} is neither UTF-8 nor UTF-16, perhaps a legacy code page; save the file as UTF-8")]
#[non_exhaustive]
pub struct TextError {
    /// The first line that could not be read, from 1.
    pub line: usize,
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end `\n`.
pub fn decode_text(bytes: &[u8]) -> Result<String, TextError> {
    let text = match bytes {
        // Without a mark, UTF-16 shows in the zero half of its first character.
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?;
    if let Some((before, _)) = text.split_once('\0') {
        return Err(error_after(before));
    }
    // DOS tools end a file with Ctrl-Z.
    Ok(unix_lines(text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}')))
}

fn utf8(bytes: &[u8]) -> Result<String, TextError> {
    let text = str::from_utf8(bytes).map(str::to_owned);
    text.map_err(|error| error_after(&String::from_utf8_lossy(&bytes[..error.valid_up_to()])))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| error_after(&text))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(error_after(&text)) }
}

fn unix_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn error_after(readable: &str) -> TextError {
    TextError { line: unix_lines(readable).matches('\n').count() + 1 }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_way_of_saving_reads_the_same(
            text in "[a-z#][a-zé名😀 =\n]{0,40}",
            mark in "\u{FEFF}?",
            line_end in "\n|\r\n|\r",
        ) {
            let saved = mark + &text.replace('\n', &line_end);
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                prop_assert_eq!(decode_text(bytes), Ok(text.clone()));
            }
        }

        #[test]
        fn whatever_is_read_is_plain_text(bytes: Vec<u8>) {
            prop_assert!(!decode_text(&bytes).unwrap_or_default().contains(['\r', '\0']));
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert_eq!(decode_text(b"a = 1\r\nname = \"Ren\xE9e\"\r\n"), Err(TextError { line: 2 }));
    }

    #[test]
    fn utf32_and_cut_off_utf16_are_refused() {
        assert_eq!(decode_text(b"\xFF\xFE\0\0a\0\0\0"), Err(TextError { line: 1 }));
        assert_eq!(decode_text(b"\xFF\xFEa\0\n\0b"), Err(TextError { line: 2 }));
    }
}
