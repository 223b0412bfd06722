//! An `allocate` variant: every stream gets a thumbnail, and the rest goes to whoever is in the spotlight.

mod common;

use tactus_engine::world::bevy_ecs::system::{Query, Res};
use tactus_engine::world::{Allocation, App, Claim};
use tactus_engine::{AddParameter, AddVariant, Bitrate, Job, MediaKind, Parameter, Variants};

const THUMBNAIL: Parameter =
    Parameter::new(Job::Allocate, "spotlight", "thumbnail_kbps", 120.0, 32.0..=2000.0);

/// Lower comes first: a pinned stream, a screen, and then people by who is speaking.
fn prominence(claim: &Claim) -> (bool, bool, usize) {
    (!claim.is_pinned, claim.kind != MediaKind::Screen, claim.speaker_rank.unwrap_or(usize::MAX))
}

fn share_by_spotlight(variants: Res<Variants>, mut links: Query<&mut Allocation>) {
    let thumbnail = Bitrate::kbps(variants.value(&THUMBNAIL) as u64);
    for mut allocation in &mut links {
        let mut left = allocation.for_video;
        allocation.claims.sort_by_key(prominence);
        for claim in &mut allocation.claims {
            claim.share = thumbnail.min(claim.usable).min(left);
            left -= claim.share;
        }
        // What the first can't use passes to the next.
        for claim in &mut allocation.claims {
            let more = (claim.usable - claim.share).min(left);
            claim.share += more;
            left -= more;
        }
    }
}

pub fn extend(app: &mut App) {
    app.add_variant(Job::Allocate, "spotlight", share_by_spotlight).add_parameter(THUMBNAIL);
}

fn main() -> common::Result {
    common::main(Job::Allocate, "spotlight", "one-speaker", extend)
}

#[test]
fn the_speaker_gets_all_but_a_thumbnail_for_each_of_the_others() -> common::Result {
    let figures = |choice| -> common::Result<_> {
        let outcome = common::lab("one-speaker", choice, extend)?;
        assert!(outcome.passed(), "{outcome}");
        let asked =
            [("height", "viewer sees speaker"), ("fps", "viewer sees speaker"), ("fps", "viewer sees ann")];
        Ok(asked.map(|(figure, of)| outcome.figure(figure, of).unwrap_or(0.0).round() as u32))
    };
    // A thumbnail has too few bits for the full frame rate.
    let small = figures("allocate=spotlight")?;
    assert!(matches!(small, [650..=720, 26..=30, 12..=20]), "{small:?}");
    let large = figures("allocate=spotlight:thumbnail_kbps=350")?;
    assert!(matches!(large, [540..=720, 26..=30, 26..=30]), "{large:?}");
    Ok(())
}

#[test]
fn it_carries_a_real_call() -> common::Result {
    common::call("allocate=spotlight", extend).map(drop)
}
