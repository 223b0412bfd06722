//! The sections of an offer on which a caller receives, and which stream each carries.
//!
//! There is no second negotiation, so streams take turns in a fixed number of slots.

use std::time::Duration;

use str0m::media::Mid;
use tactus_components::{StreamId, Time, Timestamp};

use super::sdp::Section;

/// A voice that has been silent for this long gives up its slot to one that has none.
const IDLE: Duration = Duration::from_millis(600);

#[derive(Debug)]
pub(super) struct Slot {
    pub mid: Mid,
    pub stream: Option<StreamId>,
    /// str0m may be holding packets of it to resend.
    pub has_sent: bool,
    used: Time,
    /// Where its RTP clock stands, in milliseconds, and the capture time that goes with that.
    clock: u64,
    captured: Option<Timestamp>,
}

impl Slot {
    /// The RTP time of a frame, in milliseconds, and that of the one before. It moves in multiples of `step`
    /// with the capture times, and goes on from one stream to the next.
    pub fn advance(&mut self, captured: Timestamp, local: Time, step: u64, now: Time) -> Option<(u64, u64)> {
        let before = self.clock;
        let millis = match self.captured.map(|last| captured.since(last)) {
            Some(-2000..=0) => return None,
            Some(gap @ 1..60_000) => gap as u64,
            _ => (local.as_micros() / 1000).saturating_sub(before),
        };
        self.clock += ((millis + step / 2) / step).max(1) * step;
        let is_new = self.captured.replace(captured).is_none();
        self.used = now;
        Some((self.clock, if is_new { self.clock - 1 } else { before }))
    }

    /// The next frame may have been taken at any time.
    pub const fn restart(&mut self) {
        self.captured = None;
    }
}

/// The audio and the video slot at one place are kept in step by the browser.
#[derive(Debug, Default)]
pub(super) struct Slots {
    pub audio: Vec<Slot>,
    pub video: Vec<Slot>,
}

impl Slots {
    pub fn of(sections: &[Section]) -> Self {
        let slots = |is_video| {
            let receiving = sections.iter().filter(|it| !it.is_sending && it.is_video == is_video);
            receiving
                .map(|it| Slot {
                    mid: it.mid,
                    stream: None,
                    has_sent: false,
                    used: Time::ZERO,
                    clock: 0,
                    captured: None,
                })
                .collect()
        };
        Self { audio: slots(false), video: slots(true) }
    }

    pub fn group(&self, mid: Mid) -> Option<usize> {
        [&self.audio, &self.video].iter().find_map(|slots| slots.iter().position(|slot| slot.mid == mid))
    }

    pub fn video_of(&self, stream: StreamId) -> Option<usize> {
        self.video.iter().position(|slot| slot.stream == Some(stream))
    }

    /// Gives a video a free slot: the one beside its sender's `voice`, or else the one that has rested longest.
    pub fn show(&mut self, stream: StreamId, voice: Option<StreamId>) -> Option<Mid> {
        let voice_at = |place: usize| self.audio.get(place).and_then(|slot| slot.stream);
        let free = self.video.iter().enumerate().filter(|(_, slot)| slot.stream.is_none());
        let rank = |(place, slot): &(usize, &Slot)| {
            (voice.is_none() || voice_at(*place) != voice, voice_at(*place).is_some(), slot.used)
        };
        let (place, _) = free.min_by_key(rank)?;
        let slot = &mut self.video[place];
        (slot.stream, slot.captured) = (Some(stream), None);
        Some(slot.mid)
    }

    /// The slot for a voice, which is the one beside its sender's `camera` if that is shown, and whether it has moved.
    pub fn hear(
        &mut self,
        stream: StreamId,
        camera: Option<StreamId>,
        now: Time,
    ) -> Option<(&mut Slot, bool)> {
        let own = self.audio.iter().position(|slot| slot.stream == Some(stream));
        let is_free = |place: &usize| {
            self.audio.get(*place).is_some_and(|it| it.stream.is_none() || now - it.used > IDLE)
        };
        // With a single slot there is nowhere for another voice to go, so it is not cut short.
        let may_take = |place: &usize| *place < self.audio.len() && (self.audio.len() > 1 || is_free(place));
        let beside = camera.and_then(|camera| self.video_of(camera)).filter(may_take);
        let is_beside_video = |place: &usize| self.video.get(*place).is_some_and(|it| it.stream.is_some());
        let place =
            beside.or(own).or_else(|| (0..self.audio.len()).filter(is_free).min_by_key(is_beside_video))?;
        if own != Some(place) {
            self.release(stream);
            (self.audio[place].stream, self.audio[place].captured) = (Some(stream), None);
        }
        Some((&mut self.audio[place], own != Some(place)))
    }

    pub fn release(&mut self, stream: StreamId) {
        for slot in self.audio.iter_mut().chain(&mut self.video) {
            slot.stream.take_if(|held| *held == stream);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slots(pairs: usize) -> Slots {
        let section = |n: usize| Section {
            mid: n.to_string().as_str().into(),
            is_video: n % 2 == 1,
            is_sending: false,
        };
        Slots::of(&(0..2 * pairs).map(section).collect::<Vec<_>>())
    }

    #[test]
    fn a_voice_plays_beside_its_camera_and_elsewhere_without_one() {
        let (mut slots, [ann, anns_camera, bob, bobs_camera]) = (slots(3), [1, 2, 3, 4].map(StreamId));
        let hear = |slots: &mut Slots, voice, camera| {
            slots.hear(voice, camera, Time::ZERO).map(|(it, moved)| (it.mid.to_string(), moved))
        };
        assert_eq!(hear(&mut slots, bob, None), Some(("0".into(), true)));
        assert_eq!(slots.show(anns_camera, Some(ann)), Some("3".into()));
        assert_eq!(slots.show(bobs_camera, Some(bob)), Some("1".into()));
        assert_eq!(hear(&mut slots, bob, Some(bobs_camera)), Some(("0".into(), false)));
        assert_eq!(hear(&mut slots, ann, Some(anns_camera)), Some(("2".into(), true)));
        assert_eq!([5, 6].map(|id| slots.show(StreamId(id), None)), [Some("5".into()), None]);
    }

    #[test]
    fn rtp_time_counts_whole_blocks_across_a_wrap_and_a_change_of_stream() {
        let mut slots = slots(1);
        let (slot, at) = (&mut slots.audio[0], Time::from_millis(1000));
        let mut advance =
            |millis| slot.advance(Timestamp(u32::MAX - 30).plus(millis), at, 20, at).map(|it| it.0);
        assert_eq!(
            [0, 19, 42, 42, 20, 101].map(&mut advance),
            [Some(1000), Some(1020), Some(1040), None, None, Some(1100)]
        );
        slot.restart();
        assert_eq!(slot.advance(Timestamp(5), at, 20, at), Some((1120, 1119)));
    }
}
