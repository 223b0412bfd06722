//! Which device to use: the one that was asked for, else the default.

use super::DeviceInfo;

pub(super) struct Failover {
    wanted: Option<String>,
    /// The ids of devices that failed and are still plugged in, the longest ago first.
    failed: Vec<String>,
    working: Option<String>,
}

impl Failover {
    pub fn new(wanted: Option<&str>) -> Self {
        Self { wanted: wanted.map(str::to_owned), failed: Vec::new(), working: None }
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

    /// No other is ever opened: nobody expects to be heard or seen through a device they did not choose.
    fn candidates<'a>(&self, present: &'a [DeviceInfo]) -> impl Iterator<Item = &'a DeviceInfo> + use<'a> {
        self.find_wanted(present).into_iter().chain(present.iter().find(|device| device.is_default))
    }

    /// By its name or id, else by part of its name in any case.
    fn find_wanted<'a>(&self, present: &'a [DeviceInfo]) -> Option<&'a DeviceInfo> {
        let wanted = self.wanted.as_deref()?;
        let part = wanted.to_lowercase();
        let exact = present.iter().find(|device| device.name == wanted || device.id == wanted);
        exact.or_else(|| present.iter().find(|device| device.name.to_lowercase().contains(&part)))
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
    fn a_failed_device_is_preferred_again_only_once_it_is_replugged() {
        let mut failover = Failover::new(Some("Headset"));
        failover.note_failure("Headset");
        assert_eq!(next(&mut failover, &["Built-in", "Headset"]).unwrap(), "Built-in");
        assert_eq!(next(&mut failover, &["Built-in"]).unwrap(), "Built-in");
        assert_eq!(next(&mut failover, &["Built-in", "Headset"]).unwrap(), "Headset");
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
