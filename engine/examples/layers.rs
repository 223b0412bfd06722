//! A variant of `layers`: one layer for everyone, which fits the slowest viewer. It costs the sender
//! least, and shows what SVC is worth to the others.

mod common;

use tactus_engine::world::bevy_ecs::prelude::*;
use tactus_engine::world::{App, Ladder, LayerPlan, Watchers};
use tactus_engine::{AddParameter, AddVariant, Job, Parameter, Variants};

/// The bits a second that each pixel of the picture should have.
const DENSITY: Parameter = Parameter::new(Job::Layers, "slowest", "density", 0.8, 0.1..=10.0);

const HEIGHTS: [u32; 6] = [180, 270, 360, 540, 720, 1080];

/// A larger size must fit with this much to spare, or the size would flap.
const MARGIN: f64 = 1.25;

fn fit_to_slowest(variants: Res<Variants>, mut streams: Query<(&Ladder, &Watchers, &mut LayerPlan)>) {
    for (ladder, watchers, mut plan) in &mut streams {
        let groups = watchers.viewers.groups();
        let Some(mut everyone) = groups.first().copied() else { continue };
        let tile = groups.iter().map(|group| group.height).max().unwrap_or(0);
        let present = plan.layers.last().map_or(0, |layer| layer.height);
        let shape = f64::from(ladder.top().width) / f64::from(ladder.top().height);
        let fits = |height: &u32| {
            let margin = if *height > present { MARGIN } else { 1.0 };
            let needs = f64::from(*height).powi(2) * shape * variants.value(&DENSITY) * margin;
            *height <= tile && needs <= everyone.budget.as_bps() as f64
        };
        everyone.height = HEIGHTS.into_iter().rfind(fits).unwrap_or(HEIGHTS[0]);
        *plan = LayerPlan::fitted(ladder, [everyone]);
    }
}

pub fn extend(app: &mut App) {
    app.add_variant(Job::Layers, "slowest", fit_to_slowest).add_parameter(DENSITY);
}

fn main() -> common::Result {
    common::main(Job::Layers, "slowest", "mixed-room", extend)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_viewer_gets_the_picture_that_fits_the_slowest() -> common::Result {
        let outcome = common::lab("mixed-room", "layers=slowest", extend)?;
        for viewer in ["wide", "middle", "thin"] {
            let figure = |name| outcome.figure(name, &format!("{viewer} sees sender")).ok_or(name);
            assert!((250.0..=400.0).contains(&figure("height")?), "{outcome}");
            assert!((27.0..=30.5).contains(&figure("fps")?), "{outcome}");
        }
        Ok(())
    }

    #[test]
    fn it_runs_in_a_real_call() -> common::Result {
        common::call("layers=slowest:density=2", extend).map(drop)
    }
}
