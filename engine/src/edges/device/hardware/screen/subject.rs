//! Finds what the user asked to share.

use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::{DeviceInfo, catalogue};

pub(super) const UNPLUGGED: Fault = Fault::Explained("That screen is not connected. Choose another.");
const UNNAMED: Fault = Fault::Final("Name the window to share. `tactus devices` lists them.");
const NOT_OPEN: Fault = Fault::Final("That window is not open, so nothing is shared. Choose another.");
const AMBIGUOUS: Fault =
    Fault::Final("Several windows have that in their title, so none is shared. Give more of it.");

/// Any program can make windows, and give them titles of any length.
pub(super) const MAX_WINDOWS: usize = 256;
const MAX_TITLE_CHARS: usize = 120;

pub(super) enum Subject {
    Screen(Option<usize>),
    Window(Option<String>),
}

pub(super) fn find_screen(index: Option<usize>, screens: Vec<DeviceInfo>) -> Result<DeviceInfo, Fault> {
    let index = index.or_else(|| screens.iter().position(|screen| screen.is_default));
    index.and_then(|index| screens.into_iter().nth(index)).ok_or(UNPLUGGED)
}

/// It is looked for once. One that opened later, or one of several, might be private.
pub(super) fn find_window(name: Option<&str>, windows: Vec<DeviceInfo>) -> Result<DeviceInfo, Fault> {
    let name = name.ok_or(UNNAMED)?;
    if let Some(exact) = windows.iter().find(|window| window.id == name || window.name == name) {
        return Ok(exact.clone());
    }
    let part = name.to_lowercase();
    let mut matches = windows.into_iter().filter(|window| window.name.to_lowercase().contains(&part));
    let first = matches.next().ok_or(NOT_OPEN)?;
    matches.next().map_or(Ok(first), |_| Err(AMBIGUOUS))
}

/// Makes a list from pairs of id and title. No window is the default.
pub(super) fn window_list(found: impl Iterator<Item = (String, String)>) -> Vec<DeviceInfo> {
    let titled = found.filter(|(_, title)| !title.trim().is_empty()).take(MAX_WINDOWS);
    let windows =
        catalogue(titled.map(|(id, title)| (id, title.chars().take(MAX_TITLE_CHARS).collect())), None);
    windows.into_iter().map(|window| DeviceInfo { is_default: false, ..window }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(titles: &[&str]) -> Vec<DeviceInfo> {
        window_list(titles.iter().enumerate().map(|(id, title)| (format!("#{id}"), title.to_string())))
    }

    #[test]
    fn a_window_is_shared_only_when_there_is_no_doubt_which() {
        let find = |name| find_window(name, open(&["Notes", "Notes on pay", "Slides"])).map(|found| found.id);
        assert_eq!(find(Some("Notes")), Ok("#0".into()));
        assert_eq!(find(Some("#1")), Ok("#1".into()));
        assert_eq!(find(Some("SLID")), Ok("#2".into()));
        assert_eq!(find(Some("notes")), Err(AMBIGUOUS));
        assert_eq!(find(Some("Mail")), Err(NOT_OPEN));
        assert_eq!(find(None), Err(UNNAMED));
    }

    #[test]
    fn a_title_becomes_one_short_line() {
        let names: Vec<_> =
            open(&["a\n\u{1b}b", " ", &"é".repeat(9000)]).into_iter().map(|it| it.name).collect();
        assert_eq!(names, ["a  b".to_owned(), "é".repeat(120)]);
    }
}
