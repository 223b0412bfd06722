//! A call through a relay with any limits and variants that its configuration may give it.

use tactus_components::Time;

use crate::core::node::Node;
use crate::lab::Rig;
use crate::{Choice, Limits, RelayOptions};

/// A relay refuses these options in one line, or else runs with them, whether or not a call fits.
/// Returns whether a picture got through.
pub fn options(limits: &Limits, choices: &[Choice]) -> bool {
    let mut rig = Rig::new(1);
    let (relay, mut options) =
        (rig.add_host(Vec::new(), Vec::new(), 0.0), RelayOptions::new(rig.identity.clone()));
    (options.limits, options.choices) = (limits.clone(), choices.to_vec());
    if let Err(error) = rig.start(relay, |edge| Node::relay(options, edge)) {
        assert!(!error.to_string().contains('\n'), "{error}");
        return false;
    }
    let [ann, _] = ["ann", "bob"].map(|name| rig.client(relay, name, Default::default()));
    (1..=4).any(|second| {
        rig.run_until(Time::from_millis(1000 * second));
        rig.height(ann, "bob") > 0
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Variants;

    #[test]
    fn a_relay_runs_with_each_limit_at_its_least_and_with_all_at_their_most() {
        let defaults = toml::Table::try_from(Limits::default()).unwrap();
        for name in defaults.keys() {
            println!("{name}");
            options(&toml::from_str(&format!("{name} = 1")).unwrap(), &[]);
        }
        let most: String = defaults.keys().map(|name| format!("{name} = {}\n", u64::MAX)).collect();
        assert!(options(&toml::from_str(&most).unwrap(), &[]));
    }

    #[test]
    fn a_call_gets_through_with_every_parameter_at_either_end_of_its_range() {
        let mut rig = Rig::new(1);
        let relay = rig.relay();
        let variants = rig.world(relay).resource::<Variants>();
        for (place, is_most) in (0..3).flat_map(|place| [(place, false), (place, true)]) {
            let choose = |job| {
                let variant = *variants.of(job).get(place)?;
                let values = variants.parameters(job, variant).map(|it| {
                    format!(
                        ":{}={}",
                        it.name(),
                        if is_most { *it.range().end() } else { *it.range().start() }
                    )
                });
                Some(Choice::new(job, variant.to_owned() + &values.collect::<String>()))
            };
            let choices: Vec<_> = variants.jobs().filter_map(choose).collect();
            assert!(options(&Limits::default(), &choices), "{choices:?}");
        }
    }
}
