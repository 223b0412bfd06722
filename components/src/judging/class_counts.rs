//! The classes in one room, counted so that the weakest is known with or without any one of them.

use crate::{Class, Profile, Profiles};

/// One in this many of those who only watch may be worse off than the room. A large audience
/// always has someone on a bad network, and they should not set the sound for all.
const WATCHERS_PER_EXCEPTION: u32 = 10;

/// How many there are of each profile.
#[derive(Clone, Copy, Debug, Default)]
struct Counts([u32; Profile::ALL.len()]);

impl Counts {
    fn add(&mut self, profile: Profile) {
        self.0[profile as usize] += 1;
    }

    /// The lowest profile after the `skipped` lowest. With none left, nothing holds a room back.
    fn lowest(self, skipped: u32) -> Profile {
        let mut seen = 0;
        let is_past_skipped = |profile: &Profile| {
            seen += self.0[*profile as usize];
            seen > skipped
        };
        Profile::ALL.into_iter().find(is_past_skipped).unwrap_or(Profile::Studio)
    }
}

/// How many of a room's participants have each class.
#[derive(Clone, Copy, Debug, Default)]
pub struct ClassCounts {
    uplinks: Counts,
    downlinks: Counts,
    watchers: Counts,
}

impl ClassCounts {
    /// Counts someone who sends and listens.
    pub fn add(&mut self, class: Class) {
        self.uplinks.add(class.uplink);
        self.downlinks.add(class.downlink);
    }

    /// Counts someone who only listens.
    pub fn add_watcher(&mut self, class: Class) {
        self.watchers.add(class.downlink);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.downlinks.0.iter().chain(&self.watchers.0).all(|count| *count == 0)
    }

    pub(super) fn weakest(&self) -> Class {
        Class { uplink: self.uplinks.lowest(0), downlink: self.weakest_listener(None) }
    }

    /// The weakest downlink but the sender's own, which was added before.
    pub(super) fn weakest_listener(&self, sender: Option<Class>) -> Profile {
        let own_is_lowest = sender.is_some_and(|class| class.downlink == self.downlinks.lowest(0));
        self.downlinks.lowest(own_is_lowest.into()).min(self.weakest_watcher())
    }

    /// The classes of all downlinks but the sender's own. A watcher who is an exception counts only
    /// below Good, where a thin copy serves them at no other listener's cost.
    pub(super) fn listeners(&self, sender: Option<Class>) -> Profiles {
        let weakest_watcher = self.weakest_watcher();
        let is_present = |profile: &Profile| {
            let own = sender.is_some_and(|class| class.downlink == *profile);
            let counts = *profile >= weakest_watcher || *profile < Profile::Good;
            self.downlinks.0[*profile as usize] > own.into()
                || (counts && self.watchers.0[*profile as usize] > 0)
        };
        Profile::ALL.into_iter().filter(is_present).collect()
    }

    fn weakest_watcher(&self) -> Profile {
        self.watchers.lowest(self.watchers.0.iter().sum::<u32>() / WATCHERS_PER_EXCEPTION)
    }
}

#[cfg(test)]
mod tests {
    use Profile::{Critical, Excellent, Good, Studio};

    use super::*;

    #[test]
    fn a_sender_is_not_its_own_listener() {
        let mut counts = ClassCounts::default();
        let classes = [Critical, Good, Studio].map(Class::both);
        classes.into_iter().for_each(|class| counts.add(class));
        assert_eq!(classes.map(|class| counts.weakest_listener(Some(class))), [Good, Critical, Critical]);
    }

    #[test]
    fn one_watcher_in_ten_may_be_worse_off_than_the_room() {
        let mut counts = ClassCounts::default();
        counts.add_watcher(Class::both(Critical));
        (0..8).for_each(|_| counts.add_watcher(Class::both(Excellent)));
        assert_eq!(counts.weakest().profile(), Critical);
        counts.add_watcher(Class::both(Studio));
        assert_eq!(counts.weakest().profile(), Excellent);
    }
}
