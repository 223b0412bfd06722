//! `police=enforce`: every stream has a ceiling, a Suspect one is capped at its budget, and one
//! that stays Abusive or overruns its ceiling is closed.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Clock, Job, Offences, Parameter, Rating, Sanctions, Variants, Verdict};

/// The ceiling, as a multiple of the declared rate.
pub const CEILING: Parameter =
    Parameter::new(Job::Police, "enforce", "ceiling", Sanctions::CEILING_FACTOR, 1.0..=10.0);

/// How long a stream may stay Abusive. The default is three verdicts in a row.
pub const PATIENCE: Parameter = Parameter::new(Job::Police, "enforce", "patience_s", 2.0, 0.0..=600.0);

/// Runs `police=enforce`.
pub fn police(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut streams: Query<(&Offences, Option<&Verdict>, &mut Sanctions)>,
) {
    let (factor, patience) = (variants.value(&CEILING), Duration::from_secs_f64(variants.value(&PATIENCE)));
    for (offences, verdict, mut sanctions) in &mut streams {
        let flagged = verdict.filter(|verdict| verdict.rating() != Rating::Legitimate);
        let stays_abusive =
            flagged.is_some_and(|it| it.rating() == Rating::Abusive && clock.now() - it.since >= patience);
        sanctions.ceiling = Some((offences.declared * factor).max(Sanctions::LOWEST_RATE));
        sanctions.cap = flagged.map(|_| offences.budget);
        sanctions.ban = stays_abusive || offences.has_overrun;
    }
}
