//! Capturing a call's links, for the lab.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Clock, ParticipantId};

use super::{Call, ClientOptions, Relay};
use crate::core::node::{Extension, Node};
use crate::edges::capture::scribe::{Pen, Scribe};
use crate::edges::capture::{Capturing, Whose};
use crate::edges::error::StartError;
use crate::edges::session::Membership;

/// Each has a thread, and costs the relay's tick as much as several links do.
const MAX_CAPTURES: usize = 8;

/// Why a relay did not begin a capture.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CaptureError {
    /// The person's link is being captured.
    #[error("their link is being captured already; wait until that has ended")]
    Taken,
    /// Too many links are.
    #[error("{MAX_CAPTURES} links are being captured already; wait until one of those has ended")]
    TooMany,
    /// The relay's thread has died, or the system refused another.
    #[error("cannot begin the capture: {0}")]
    System(#[from] io::Error),
}

impl Call {
    /// The last two minutes as the bytes of a capture file, if [`ClientOptions::keeps_capture`] was set. It
    /// may wait for a slow disk, and gives nothing if [`ClientOptions::capture`] is on one that hangs.
    pub fn recent_capture(&self) -> Option<Vec<u8>> {
        self.scribe.as_ref()?.recent()
    }
}

impl Relay {
    /// Begins to capture the link of `person`, and any with which they come back, for `span`.
    ///
    /// `out` is written to once a second on a thread of its own, so it may block. An error from it ends
    /// the capture, and it is dropped when the capture has ended.
    pub fn capture(
        &self,
        person: ParticipantId,
        span: Duration,
        out: impl Write + Send + 'static,
    ) -> Result<(), CaptureError> {
        let pen = Pen::start(out)?;
        let begun = self.with_worlds(move |world| begin(world, person, span, pen));
        begun.ok_or_else(|| io::Error::other("the relay has stopped; start it again"))?.into_iter().collect()
    }
}

pub(crate) fn begin(
    world: &mut World,
    person: ParticipantId,
    span: Duration,
    pen: Pen,
) -> Result<(), CaptureError> {
    let running: Vec<Whose> = world.query::<&Capturing>().iter(world).map(|it| it.whose).collect();
    if running.iter().any(|it| matches!(it, Whose::Person(other, _) if *other == person)) {
        return Err(CaptureError::Taken);
    }
    if running.len() >= MAX_CAPTURES {
        return Err(CaptureError::TooMany);
    }
    let until = world.resource::<Clock>().now() + span;
    world.spawn(Capturing::new(Whose::Person(person, until), pen));
    Ok(())
}

impl ClientOptions {
    /// Starts the capture that these ask for, unless it has been started.
    pub(super) fn pen(&mut self) -> Result<Option<Pen>, StartError> {
        if self.scribe.is_none() && (self.capture.is_some() || self.keeps_capture) {
            let scribe = Scribe::start(self.capture.as_deref(), self.keeps_capture);
            self.scribe = Some(scribe.map_err(|cause| match self.capture.clone() {
                Some(file) => StartError::Capture { file, cause },
                None => StartError::System(cause),
            })?);
        }
        Ok(self.scribe.as_ref().map(|scribe| scribe.pen.clone()))
    }
}

/// For the relay of a hosted call. The host's own link never leaves the machine, so the guests' are what matters.
pub(super) fn capture_guests(pen: Pen) -> Extension {
    Arc::new(move |app| _ = app.world_mut().spawn(Capturing::new(Whose::Guests, pen.clone())))
}

impl Node {
    /// Captures a client's own links. It spawns nothing, so that a lab's call is the same with it and without.
    pub fn capture(&mut self, pen: Pen) {
        let me = self.world().resource::<Membership>().me;
        self.world_mut().entity_mut(me).insert(Capturing::new(Whose::Own, pen));
    }
}
