//! Keyframes that nobody asked for, a few seconds apart.

use super::*;

impl Bench {
    /// Sends a keyframe at the start of each of `gaps`, in milliseconds, and goes round them for a
    /// while. Returns the lowest and the highest score once the window is full.
    fn scores(&mut self, gaps: &[u32], mut send: impl FnMut(&mut Self, u32)) -> (f32, f32) {
        let (mut lowest, mut highest) = (1f32, 0f32);
        for gap in gaps.iter().cycle().take(24) {
            send(self, *gap);
            if self.now() > Time::from_millis(20_000) {
                let score = self.app.world().get::<Verdict>(self.stream).unwrap().score;
                (lowest, highest) = (lowest.min(score), highest.max(score));
            }
        }
        (lowest, highest)
    }
}

fn at_full_rate(bench: &mut Bench, millis: u32) {
    bench.send(millis, 1000, first);
}

fn at_five_a_second(bench: &mut Bench, millis: u32) {
    for picture in 0..millis / 200 {
        bench.send(20, 2000, |_| picture == 0);
        bench.send(180, 0, never);
    }
}

const UNEVEN: [u32; 4] = [1600, 5000, 2000, 4400];

#[test]
fn irregular_ones_lower_the_score_and_regular_ones_do_not() {
    assert_eq!(Bench::new(MediaKind::Camera).scores(&[3000], at_full_rate), (1.0, 1.0));
    let (lowest, highest) = Bench::new(MediaKind::Camera).scores(&UNEVEN, at_full_rate);
    assert!(0.9 < lowest && highest < 0.97, "{lowest} to {highest}");
}

#[test]
fn few_pictures_between_them_lower_the_score() {
    let (lowest, highest) = Bench::new(MediaKind::Screen).scores(&[2000], at_five_a_second);
    assert!(0.82 < lowest && highest < 0.87, "{lowest} to {highest}");
}

#[test]
fn by_themselves_they_flag_no_slow_screen() {
    let mut bench = Bench::new(MediaKind::Screen);
    let (lowest, highest) = bench.scores(&[1000, 1000, 1000, 1000, 1000, 6000], at_five_a_second);
    assert!(lowest == 0.7 && highest < 0.85, "{lowest} to {highest}");
    assert_eq!((bench.worst, bench.notices), (Some(Rating::Legitimate), vec![]));
}

#[test]
fn they_close_a_stream_that_would_only_be_capped_for_its_rate() {
    for has_keyframes in [false, true] {
        let mut bench = Bench::new(MediaKind::Camera);
        bench.tell_budget(100);
        for second in 0..30 {
            bench.send(20, 20_000, |_| second == 0 || (has_keyframes && [0, 1, 5].contains(&(second % 7))));
            bench.send(980, 0, never);
        }
        bench.assert_told(has_keyframes, 5.0..15.0, "more than its budget");
    }
}

#[test]
fn those_that_were_asked_for_still_cost_nothing() {
    let scores = Bench::new(MediaKind::Camera).scores(&UNEVEN, |bench, millis| {
        bench.ask_for_keyframe();
        bench.send(100, 1000, never);
        at_full_rate(bench, millis);
    });
    assert_eq!(scores, (1.0, 1.0));
}
