//! Which device to use: the one that was asked for, else the default.

use super::DeviceInfo;

/// The longest rest, in searches a second apart, for a chosen device that keeps failing.
const LONGEST_REST: u32 = 30;

pub(super) struct Failover {
    wanted: Option<String>,
    /// The ids of devices that failed and are still plugged in, the longest ago first.
    failed: Vec<String>,
    working: Option<String>,
    /// How many searches the chosen device must wait for its next trial, and how many it has waited.
    rest: u32,
    rested: u32,
}

impl Failover {
    pub fn new(wanted: Option<&str>) -> Self {
        Self { wanted: wanted.map(str::to_owned), failed: Vec::new(), working: None, rest: 0, rested: 0 }
    }

    /// The name that was asked for, if `device` only stands in for it.
    pub fn stands_in_for(&self, device: &DeviceInfo, present: &[DeviceInfo]) -> Option<&str> {
        self.wanted.as_deref().filter(|_| self.find_wanted(present) != Some(device))
    }

    /// The best device that has not failed. A working one gives way to this.
    pub fn preferred<'a>(&mut self, present: &'a [DeviceInfo]) -> Option<&'a DeviceInfo> {
        // Plugging a device in again gives it another chance.
        self.failed.retain(|id| present.iter().any(|device| device.id == *id));
        self.candidates(present).find(|device| !self.failed.contains(&device.id))
    }

    /// When all have failed they take turns.
    pub fn next_to_try<'a>(&mut self, present: &'a [DeviceInfo]) -> Option<&'a DeviceInfo> {
        self.preferred(present).or_else(|| {
            self.failed.iter().find_map(|id| self.candidates(present).find(|device| device.id == *id))
        })
    }

    /// When a working device is lost, the other is tried at once whatever it did before.
    pub fn note_failure(&mut self, id: &str) {
        let was_working = self.working.take().is_some_and(|working| working == id);
        self.failed.retain(|failed| failed != id && !was_working);
        self.failed.push(id.to_owned());
    }

    pub fn note_success(&mut self, id: &str) {
        self.failed.retain(|failed| failed != id);
        self.working = Some(id.to_owned());
    }

    /// Called at each search: the chosen device, if it failed and should be tried beside its stand-in.
    pub fn due_for_trial<'a>(&mut self, present: &'a [DeviceInfo]) -> Option<&'a DeviceInfo> {
        let failed = self.find_wanted(present).filter(|device| self.failed.contains(&device.id))?;
        self.rested = self.rested.saturating_add(1);
        (self.rested > self.rest).then_some(failed)
    }

    /// A device that comes and goes costs a gap each time, so this too makes its rests grow.
    pub fn note_recovery(&mut self, id: &str) {
        self.failed.retain(|failed| failed != id);
        self.rest_longer();
    }

    pub fn rest_longer(&mut self) {
        (self.rest, self.rested) = ((2 * self.rest + 1).min(LONGEST_REST), 0);
    }

    /// No other is ever opened: nobody expects to be heard or seen through a device they did not choose.
    fn candidates<'a>(&self, present: &'a [DeviceInfo]) -> impl Iterator<Item = &'a DeviceInfo> + use<'a> {
        self.find_wanted(present).into_iter().chain(present.iter().find(|device| device.is_default))
    }

    /// By its name or id, else by part of its name in any case.
    fn find_wanted<'a>(&self, present: &'a [DeviceInfo]) -> Option<&'a DeviceInfo> {
        let wanted = self.wanted.as_deref()?;
        let part = wanted.to_lowercase();
        let exact = present.iter().find(|device| device.name == wanted || device.id == wanted);
        let mut listed = present.iter().filter(|device| device.is_listed);
        exact.or_else(|| listed.find(|device| device.name.to_lowercase().contains(&part)))
    }
}

#[cfg(test)]
mod tests {
    use super::super::catalogue;
    use super::*;

    fn plugged(names: &[&str]) -> Vec<DeviceInfo> {
        catalogue(names.iter().map(|name| (name.to_string(), name.to_string())), None)
    }

    fn next(failover: &mut Failover, names: &[&str]) -> Option<String> {
        failover.next_to_try(&plugged(names)).map(|device| device.name.clone())
    }

    #[test]
    fn a_whole_name_beats_part_of_one() {
        let names = ["Built-in", "USB Headset Pro", "USB Headset"];
        assert_eq!(next(&mut Failover::new(Some("USB Headset")), &names).unwrap(), "USB Headset");
        assert_eq!(next(&mut Failover::new(Some("pro")), &names).unwrap(), "USB Headset Pro");
        assert_eq!(next(&mut Failover::new(None), &names).unwrap(), "Built-in");
        assert_eq!(next(&mut Failover::new(None), &[]), None);
    }

    #[test]
    fn a_failed_device_is_preferred_again_once_it_is_replugged() {
        let mut failover = Failover::new(Some("Headset"));
        failover.note_failure("Headset");
        assert_eq!(next(&mut failover, &["Built-in", "Headset"]).unwrap(), "Built-in");
        assert_eq!(next(&mut failover, &["Built-in"]).unwrap(), "Built-in");
        assert_eq!(next(&mut failover, &["Built-in", "Headset"]).unwrap(), "Headset");
    }

    #[test]
    fn an_unlisted_device_answers_only_to_its_whole_name() {
        let mut present = plugged(&["Built-in", "Monitor of Headset", "Headset Microphone"]);
        present[1].is_listed = false;
        let found = |name| Failover::new(Some(name)).next_to_try(&present).unwrap().name.as_str();
        assert_eq!(found("headset"), "Headset Microphone");
        assert_eq!(found("Monitor of Headset"), "Monitor of Headset");
    }

    #[test]
    fn a_device_that_keeps_failing_waits_longer_for_each_trial() {
        let (mut failover, present) = (Failover::new(Some("Headset")), plugged(&["Built-in", "Headset"]));
        assert_eq!(failover.due_for_trial(&present), None);
        let waits = [(); 7].map(|()| {
            failover.note_failure("Headset");
            let searches = (0..100).take_while(|_| failover.due_for_trial(&present).is_none()).count();
            failover.note_recovery("Headset");
            searches
        });
        assert_eq!(waits, [0, 1, 3, 7, 15, 30, 30]);
    }

    #[test]
    fn an_old_failure_does_not_delay_a_replacement() {
        let mut failover = Failover::new(Some("Headset"));
        failover.note_failure("Built-in");
        failover.note_success("Headset");
        failover.note_failure("Headset");
        assert_eq!(failover.preferred(&plugged(&["Built-in", "Headset"])).unwrap().name, "Built-in");
    }

    #[test]
    fn failed_devices_take_turns_and_no_third_is_opened() {
        let mut failover = Failover::new(Some("Headset"));
        let tried = [(); 4].map(|()| {
            let name = next(&mut failover, &["Built-in", "Headset", "Other"]).unwrap();
            failover.note_failure(&name);
            name
        });
        assert_eq!(tried, ["Headset", "Built-in", "Headset", "Built-in"]);
    }
}
