//! `direct=lifeboat`: nobody lowers the room below Good. Weaker listeners share a copy at Critical.
//!
//! The job reads each room's `RoomClasses`, and writes a `AudioGrant` for each `AudioSender`. The engine
//! does the asking, the notice and the switching.

mod common;

use tactus_engine::world::bevy_ecs::prelude::*;
use tactus_engine::world::{App, AudioGrant, AudioSender, Profile, RoomClasses, RoomGrant};
use tactus_engine::{AddVariant, Job};

/// Listeners of this class or a lower one get the thin copy.
const LINE: Profile = Profile::Degraded;
const THIN: Profile = Profile::Critical;

fn draw_line(mut rooms: Query<&mut RoomGrant>) {
    for mut room in &mut rooms {
        room.thin_up_to = Some(LINE);
    }
}

fn grant_profiles(rooms: Query<&RoomClasses>, mut senders: Query<(&AudioSender, &mut AudioGrant)>) {
    for (sender, mut grant) in &mut senders {
        let Ok(classes) = rooms.get(sender.room) else { continue };
        // One copy has to suit everyone.
        let weakest = classes.weakest_listener(sender);
        grant.profile = weakest.min(sender.uplink());

        // With two, the full one has only to suit those above the line, and to fit the uplink.
        let Some(rest) = classes.listeners(sender).lowest_above(LINE) else { continue };
        let fits = Profile::best(|full| full.cost_with_thin_copy(THIN) <= sender.uplink_rate);
        let full = rest.min(fits).min(sender.uplink());
        if weakest <= LINE && full > LINE && sender.can_add_thin_copy {
            (grant.profile, grant.thin) = (full, Some(THIN));
        }
    }
}

pub fn extend(app: &mut App) {
    app.add_variant(Job::Direct, "lifeboat", (draw_line, grant_profiles));
}

fn main() -> common::Result {
    common::main(Job::Direct, "lifeboat", "quality-per-listener", extend)
}

#[test]
fn a_listener_on_a_thin_link_hears_the_talker_and_costs_the_other_little() -> common::Result {
    let outcome = common::lab("quality-per-listener", "direct=lifeboat", extend)?;
    for (figure, subject, bounds) in [
        ("profile_kbps", "talker", 52.0..=64.0),
        ("concealed_pct", "wide hears talker", 0.0..=0.1),
        ("concealed_pct", "thin hears talker", 0.0..=5.0),
        ("heard_pct", "thin hears talker", 95.0..=100.0),
    ] {
        assert!(
            outcome.figure(figure, subject).is_some_and(|it| bounds.contains(&it)),
            "{figure}: {outcome}"
        );
    }
    Ok(())
}

#[test]
fn it_holds_a_real_call() -> common::Result {
    common::call("direct=lifeboat", extend).map(drop)
}
