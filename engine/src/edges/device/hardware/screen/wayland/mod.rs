//! Screens and windows under Wayland. The desktop's portal asks the user what to share, and PipeWire
//! carries the pictures.

mod formats;
mod portal;
mod stream;

use std::time::{Duration, Instant};

use self::portal::{Portal, SCREENS, WINDOWS};
use self::stream::Stream;
use super::shot::Shots;
use super::subject::{Subject, window_list};
use super::{Offer, PERIOD};
use crate::edges::device::hardware::catalogue;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::keeper::Status;
use crate::edges::device::hardware::latest::Latest;
use crate::edges::device::hardware::wait::{unless, within};

/// The first question to the portal may have to start it.
const LONGEST_LISTING: Duration = Duration::from_secs(3);
/// A desktop sends the first picture at once, changed or not.
const LONGEST_START: Duration = Duration::from_secs(5);

const ASKING: &str = "Choose what to share in the desktop's dialog.";
const NO_PICTURE: &str = "The desktop has sent no picture to share yet. Check that PipeWire is running.";
const STOPPED: Fault =
    Fault::Final("The desktop ended your share, or the window that you shared was closed.");

/// Only the desktop's dialog knows which screens and windows there are.
pub(super) fn offer() -> Offer {
    let kinds = within(LONGEST_LISTING, Portal::find()).and_then(Result::ok).map_or(0, |portal| portal.kinds);
    let entry = |kind: u32, name: &str| (kinds & kind != 0).then(|| (String::new(), name.to_owned()));
    Offer {
        screens: catalogue(entry(SCREENS, "A screen"), None),
        windows: window_list(entry(WINDOWS, "A window").into_iter()),
        desktop_picks: true,
    }
}

/// Whatever goes wrong ends the share, since trying again would ask the user again.
pub(super) fn share(subject: &Subject, latest: Latest, status: &Status) -> Result<(), Fault> {
    let kinds = match subject {
        Subject::Screen(None) => SCREENS | WINDOWS,
        Subject::Screen(Some(_)) => SCREENS,
        Subject::Window(_) => WINDOWS,
    };
    let ask = async {
        let portal = Portal::find().await?;
        status.say(Some(ASKING.into()));
        portal.ask(kinds).await
    };
    let Some((mut session, remote)) = unless(|| !status.is_wanted(), ask).transpose()? else { return Ok(()) };

    let stream = Stream::connect(remote, session.node).map_err(|_| {
        Fault::Final("PipeWire can't be reached, so nothing is shared. Check that it is running.")
    })?;
    let (mut shots, started, mut has_picture) = (Shots::new(latest), Instant::now(), false);
    while status.is_wanted() {
        let shot = stream.newest_within(PERIOD)?;
        if session.is_closed() {
            return Err(STOPPED);
        }
        has_picture |= shot.is_some_and(|(shot, taken_at)| shots.add(shot, taken_at));
        shots.deliver(Instant::now())?;
        status.say((!has_picture && started.elapsed() > LONGEST_START).then(|| NO_PICTURE.into()));
    }
    Ok(())
}
