//! Keeps a panic in a relay's systems from ending its thread, and with it every room there.
//!
//! The system that panicked is cut short and the schedule goes on. From then on that system is run for each
//! room [apart](apart), which spares the others and shows whose fault it is.

mod apart;
#[cfg(all(test, feature = "lab"))]
pub(crate) mod tests;

use std::any::Any;
use std::cell::RefCell;
use std::time::Duration;

use bevy_app::App;
use bevy_ecs::error::{ErrorContext, FallbackErrorHandler, Severity, match_severity};
use bevy_ecs::prelude::*;
use quinn_proto::ConnectionError;
use tactus_components::{Behind, Clock, CloseCode, Links, Outbox, Peer, Room, Serves, Subscriptions, Time};

use crate::edges::net::{Closed, Quic};

/// A room is closed once it has been seen to cause this many.
const STRIKES: u32 = 3;

/// The links of a closed room that still panics after this long are dropped without a word.
const GRACE: Duration = Duration::from_millis(500);

const LOG_PERIOD: Duration = Duration::from_secs(1);

/// What panics have cost this node.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub(crate) struct Panics {
    pub count: u64,
    pub rooms_closed: u64,
    logged: Option<Time>,
}

struct Caught {
    system: String,
    message: String,
    /// It came from a system that is not yet run apart.
    is_first: bool,
}

thread_local! {
    /// Bevy's handler of errors is a plain function, which has no other way to leave word.
    static CAUGHT: RefCell<Vec<Caught>> = const { RefCell::new(Vec::new()) };
}

/// Without this a panic ends the node, which is what the lab and the fuzz targets want.
pub(crate) fn contain(app: &mut App) {
    app.init_resource::<Panics>().insert_resource(FallbackErrorHandler(catch));
}

fn catch(mut error: BevyError, context: ErrorContext) {
    if error.severity() != Severity::Panic {
        return match_severity(error, context);
    }
    let message = error.take_payload().map_or_else(|| error.to_string(), |payload| message_of(&*payload));
    note(context.name().to_string(), message, matches!(context, ErrorContext::System { .. }));
}

fn note(system: String, message: String, is_first: bool) {
    CAUGHT.with_borrow_mut(|caught| caught.push(Caught { system, message, is_first }));
}

fn message_of(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or_else(|| payload.downcast_ref::<&str>().copied()).unwrap_or_default().to_owned()
}

/// Deals with the panics of the run of `schedule` that has just ended.
pub(super) fn review(world: &mut World, schedule: &mut Schedule) {
    let mut newly_failing = Vec::new();
    for Caught { system, message, is_first } in CAUGHT.take() {
        let now = world.resource::<Clock>().now();
        let mut panics = world.get_resource_or_init::<Panics>();
        panics.count += 1;
        if panics.logged.is_none_or(|logged| now - logged >= LOG_PERIOD) {
            panics.logged = Some(now);
            tracing::error!(system, cause = ?message, panics = panics.count, "a system panicked, and the relay goes on");
        }
        newly_failing.extend(is_first.then_some(system));
    }
    apart::set_apart(world, schedule, newly_failing);
}

/// On a room that has caused panics: how many, and when it was closed for them.
#[derive(Component, Clone, Copy, Default)]
struct Strikes(u32, Option<Time>);

fn blame(world: &mut World, room: Entity) {
    let (now, Ok(mut room)) = (world.resource::<Clock>().now(), world.get_entity_mut(room)) else { return };
    let Strikes(before, closed) = room.get().copied().unwrap_or_default();
    let count = before.saturating_add(1);
    room.insert(Strikes(count, closed.or((count == STRIKES).then_some(now))));
    let links: Vec<Entity> = room.get::<Links>().into_iter().flat_map(Links::iter).collect();
    if count == STRIKES {
        tracing::error!(
            room = room.get::<Room>().map(|it| tracing::field::debug(&it.name)),
            "closed a room that kept panicking"
        );
        world.resource_mut::<Panics>().rooms_closed += 1;
    }
    for link in links.into_iter().filter(|_| count >= STRIKES) {
        if closed.is_some_and(|closed| now - closed > GRACE) {
            abandon(world, link);
        } else if let Some(mut outbox) = world.get_mut::<Outbox>(link) {
            outbox
                .close(CloseCode::Refused, "the relay closed this room after a fault of its own; join again");
        }
    }
}

/// A QUIC link is left for the system that takes closed ones out of the endpoint.
fn abandon(world: &mut World, link: Entity) {
    let Ok(mut link) = world.get_entity_mut(link) else { return };
    if link.contains::<Quic>() {
        link.remove::<(Peer, Serves)>().despawn_related::<Subscriptions>().despawn_related::<Behind>();
        link.insert(Closed(ConnectionError::LocallyClosed));
    } else {
        link.despawn();
    }
}
