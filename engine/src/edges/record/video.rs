//! The IVF and the WebM of one camera or screen. After a gap, each goes on only from a keyframe.

use std::io;
use std::time::Duration;

use tactus_components::Time;

use super::growing::Create;
use super::ivf::Ivf;
use super::unit::{Relabeller, Unit};
use super::webm::{HOLD, Webm};
use super::{Shown, millis};

/// How often a full disk is tried.
const DISK_RETRY: Duration = Duration::from_millis(500);

/// The pause between requests doubles while they don't help, as when a file has grown too large for
/// its file system, since every viewer pays for each keyframe.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Milliseconds for which the last picture stays, so that a stream that is replaced does not blink.
const LINGER: u64 = 1000;

pub(super) struct Video {
    /// Those of the IVF's name and the WebM's.
    endings: [&'static str; 2],
    relabeller: Relabeller,
    ivf: Option<Ivf>,
    ivf_has_gap: bool,
    pub webm: Option<Webm>,
    /// A still screen sends no pictures, but its file goes on.
    is_on: bool,
    next_request: Time,
    pause: Duration,
}

impl Video {
    pub fn new(ivf: &'static str, webm: &'static str) -> Self {
        Self {
            endings: [ivf, webm],
            relabeller: Relabeller::default(),
            ivf: None,
            ivf_has_gap: false,
            webm: None,
            is_on: false,
            next_request: Time::ZERO,
            pause: FIRST_PAUSE,
        }
    }

    pub fn open_webm(&mut self, create: Create) -> io::Result<()> {
        if self.webm.is_none() {
            self.webm = Some(Webm::new(create(self.endings[1])?));
        }
        Ok(())
    }

    pub fn picture(&mut self, shown: &Shown, follows_gap: bool, create: Create) -> io::Result<()> {
        self.is_on = true;
        let (unit, opened) = (self.relabeller.relabel(&shown.unit), self.open_webm(create));
        if let Some(webm) = &mut self.webm {
            if follows_gap {
                webm.break_off(millis(shown.at));
            }
            let at = millis(shown.at);
            webm.picture(millis(shown.in_sync).clamp(at.saturating_sub(HOLD), at + HOLD), &unit);
        }
        self.ivf_has_gap |= follows_gap;
        if self.ivf_has_gap && unit.sequence.is_none() {
            return opened;
        }
        let written = self.write_ivf(shown, &unit, create);
        self.ivf_has_gap = written.is_err();
        written.and(opened)
    }

    fn write_ivf(&mut self, shown: &Shown, unit: &Unit, create: Create) -> io::Result<()> {
        let ivf = match &mut self.ivf {
            Some(ivf) => ivf,
            none => none.insert(Ivf::new(create(self.endings[0])?)),
        };
        ivf.write(shown.at, shown.size, &unit.bytes)
    }

    /// Whether to ask now. It is never while the disk is full, where the keyframe would be lost too.
    pub fn asks_for_keyframe(&mut self, now: Time, has_room: impl FnOnce() -> bool) -> bool {
        if !self.is_on || now < self.next_request {
            return false;
        }
        if !self.ivf_has_gap && self.webm.as_ref().is_some_and(|webm| !webm.lacks_keyframe()) {
            self.pause = FIRST_PAUSE;
            return false;
        }
        if !has_room() {
            self.next_request = now + DISK_RETRY;
            return false;
        }
        (self.next_request, self.pause) = (now + self.pause, LONGEST_PAUSE.min(2 * self.pause));
        true
    }

    pub fn stop(&mut self, at: Time) {
        if let Some(webm) = self.webm.as_mut().filter(|_| self.is_on) {
            webm.last_until(millis(at));
            webm.break_off(millis(at) + LINGER);
        }
        self.is_on = false;
    }

    pub fn flush(&mut self, now: Time) -> io::Result<()> {
        let Some(webm) = &mut self.webm else { return Ok(()) };
        if self.is_on {
            webm.last_until(millis(now));
        }
        webm.write_until(millis(now).saturating_sub(HOLD))
    }

    pub fn finish(self) -> io::Result<()> {
        self.webm.map_or(Ok(()), |mut webm| webm.write_until(u64::MAX))
    }

    pub fn close(&mut self) {
        self.ivf.iter_mut().for_each(|ivf| ivf.file.close());
        self.webm.iter_mut().for_each(|webm| webm.file.close());
    }
}
