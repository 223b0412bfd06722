//! Scores how much a stream behaves like video, from 0 to 1.

use crate::{Rating, Time};

const REGULARITY_WEIGHT: f32 = 0.35;
const INTER_WEIGHT: f32 = 0.30;
const RESPONSIVENESS_WEIGHT: f32 = 0.40;

const ONLY_KEYFRAMES_PENALTY: f32 = 0.60;
const NO_KEYFRAME_PENALTY: f32 = 0.50;
const NO_BUDGET_PENALTY: f32 = 0.15;

/// Inter pictures per keyframe that earn the full weight: a keyframe a second at 30 fps.
const FULL_INTER_RATIO: f32 = 29.0;

/// Two intervals are the fewest that can vary. With fewer unasked keyframes than this, their
/// features count in the sender's favour.
const FEWEST_KEYFRAMES: usize = 3;

/// With fewer than this in the window, their features lower a score but do not by themselves flag
/// a stream. An honest screen at a picture or two a second makes as many, and as unevenly, when its
/// uplink comes and goes.
const MANY_KEYFRAMES: usize = 8;

const PACKETS_BEFORE_KEYFRAME: u32 = 120;

/// Requests are datagrams. At 30% loss, this many in a row are lost once in 15,000 times.
const MOST_UNANSWERED: u32 = 8;

/// Seconds over budget in the window that make a stream unresponsive. A new slide or a change of
/// scene takes one or two.
const MOST_SECONDS_OVER: u32 = 5;

/// What a stream did in the window.
#[derive(Clone, Debug, Default)]
pub(super) struct Evidence {
    /// When each keyframe that nobody asked for began, oldest first. They go back past the window.
    pub keyframes: Vec<Time>,
    /// How many of them are in the window.
    pub recent_keyframes: usize,
    pub inter_pictures: u32,
    pub seconds_over_budget: u32,
    /// Packets since the start, if none was of a keyframe.
    pub packets_without_keyframe: u32,
    pub unanswered_requests: u32,
    pub has_budget: bool,
}

impl Evidence {
    pub fn score(&self) -> f32 {
        let score = self.score_with(self.regularity(), self.inter_ratio());
        let is_excused = !self.has_many_keyframes() && self.score_with(1.0, 1.0) >= Rating::LEGITIMATE_FROM;
        if is_excused { score.max(Rating::LEGITIMATE_FROM) } else { score }
    }

    fn score_with(&self, regularity: f32, inter_ratio: f32) -> f32 {
        let features = REGULARITY_WEIGHT * regularity
            + INTER_WEIGHT * inter_ratio
            + RESPONSIVENESS_WEIGHT * f32::from(!self.ignores_budget());
        let penalties = ONLY_KEYFRAMES_PENALTY * f32::from(self.has_only_keyframes())
            + NO_KEYFRAME_PENALTY * f32::from(self.withholds_keyframes())
            + NO_BUDGET_PENALTY * f32::from(!self.has_budget);
        (features.clamp(0.0, 1.0) - penalties).max(0.0)
    }

    /// The worst of what lowered the score, as the end of a sentence about the stream.
    pub fn fault(&self) -> &'static str {
        if self.has_only_keyframes() {
            "it sends nothing but keyframes"
        } else if self.withholds_keyframes() {
            "it sends no keyframe when one is needed"
        } else if self.ignores_budget() {
            "it keeps sending more than its budget"
        } else {
            "its keyframes are too many and too irregular"
        }
    }

    fn has_enough_keyframes(&self) -> bool {
        self.keyframes.len() >= FEWEST_KEYFRAMES
    }

    fn has_many_keyframes(&self) -> bool {
        self.recent_keyframes >= MANY_KEYFRAMES
    }

    fn regularity(&self) -> f32 {
        if !self.has_enough_keyframes() {
            return 1.0;
        }
        let older = if self.has_many_keyframes() { self.keyframes.len() - self.recent_keyframes } else { 0 };
        let intervals = || self.keyframes[older..].windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f32());
        let count = intervals().len() as f32;
        let mean = intervals().sum::<f32>() / count;
        let deviation = (intervals().map(|interval| (interval - mean).powi(2)).sum::<f32>() / count).sqrt();
        1.0 / (1.0 + deviation / mean.max(f32::EPSILON))
    }

    fn inter_ratio(&self) -> f32 {
        if !self.has_enough_keyframes() || self.recent_keyframes == 0 {
            return 1.0;
        }
        (self.inter_pictures as f32 / self.recent_keyframes as f32 / FULL_INTER_RATIO).min(1.0)
    }

    fn ignores_budget(&self) -> bool {
        self.seconds_over_budget >= MOST_SECONDS_OVER
    }

    fn has_only_keyframes(&self) -> bool {
        self.has_many_keyframes() && self.inter_pictures == 0
    }

    fn withholds_keyframes(&self) -> bool {
        self.packets_without_keyframe >= PACKETS_BEFORE_KEYFRAME
            || self.unanswered_requests >= MOST_UNANSWERED
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn honest() -> Evidence {
        Evidence { inter_pictures: 300, has_budget: true, ..Evidence::default() }
    }

    /// An honest stream but for keyframes in its window, at intervals that go round `millis`.
    fn keyframes(count: usize, millis: &[u64]) -> Evidence {
        let advance = |at: &mut u64, step: &u64| Some(Time::from_millis(std::mem::replace(at, *at + step)));
        let keyframes = millis.iter().cycle().scan(0, advance).take(count).collect();
        Evidence { keyframes, recent_keyframes: count, ..honest() }
    }

    #[track_caller]
    fn assert_scores(evidence: Evidence, expected: f32, rating: Rating) {
        let score = evidence.score();
        assert!((score - expected).abs() < 1e-3, "{score}");
        assert_eq!(Rating::of(score), rating);
    }

    #[test]
    fn the_weighted_sum_is_clamped_before_penalties() {
        assert_scores(honest(), 1.0, Rating::Legitimate);
        assert_scores(Evidence { has_budget: false, ..honest() }, 0.85, Rating::Legitimate);
    }

    #[test]
    fn only_keyframes_is_abusive() {
        let evidence = Evidence { inter_pictures: 0, ..keyframes(300, &[33]) };
        assert_scores(evidence, 0.35 + 0.40 - 0.60, Rating::Abusive);
    }

    #[test]
    fn no_keyframe_is_suspect() {
        assert_scores(Evidence { packets_without_keyframe: 119, ..honest() }, 1.0, Rating::Legitimate);
        assert_scores(Evidence { packets_without_keyframe: 120, ..honest() }, 0.5, Rating::Suspect);
        assert_scores(Evidence { unanswered_requests: 8, ..honest() }, 0.5, Rating::Suspect);
    }

    #[test]
    fn ignoring_the_budget_is_suspect_and_abusive_with_no_keyframe() {
        let greedy = Evidence { seconds_over_budget: 5, ..honest() };
        assert_scores(greedy.clone(), 0.65, Rating::Suspect);
        assert_scores(Evidence { unanswered_requests: 8, ..greedy }, 0.15, Rating::Abusive);
    }

    #[test]
    fn regularity_and_the_inter_ratio_follow_their_formulas() {
        // Intervals of 500 and 1500 ms have a coefficient of variation of 0.5.
        let uneven = keyframes(9, &[500, 1500]);
        assert_scores(uneven, 0.35 / 1.5 + 0.30 + 0.40, Rating::Legitimate);
        let frequent = Evidence { inter_pictures: 145, ..keyframes(10, &[1000]) };
        assert_scores(frequent, 0.35 + 0.15 + 0.40, Rating::Legitimate);
    }

    #[test]
    fn both_features_count_from_the_third_keyframe() {
        let sparse = |count| Evidence { inter_pictures: 58, ..keyframes(count, &[1000, 3000]) };
        assert_scores(sparse(2), 1.0, Rating::Legitimate);
        assert_scores(sparse(3), 0.35 / 1.5 + 0.20 + 0.40, Rating::Legitimate);
    }

    #[test]
    fn a_few_keyframes_flag_no_stream_by_themselves_but_make_a_suspect_one_abusive() {
        let few = Evidence { inter_pictures: 0, ..keyframes(7, &[500, 1500]) };
        assert_scores(few.clone(), 0.7, Rating::Legitimate);
        assert_scores(Evidence { has_budget: false, ..few.clone() }, 0.7, Rating::Legitimate);
        assert_scores(Evidence { seconds_over_budget: 5, ..few }, 0.35 / 1.5, Rating::Abusive);
    }

    #[test]
    fn ratings_begin_at_their_thresholds() {
        let ratings = [0.7, 0.699, 0.3, 0.299].map(Rating::of);
        assert_eq!(ratings, [Rating::Legitimate, Rating::Suspect, Rating::Suspect, Rating::Abusive]);
    }
}
