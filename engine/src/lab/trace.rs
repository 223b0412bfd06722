//! What was seen during a run, as values that hold until they change.

use std::collections::BTreeMap;

use tactus_components::{MediaKind, Time};

/// What a signal is about. Participants and links are given by their index in the scenario.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Call,
    Participant(usize),
    Stream {
        kind: MediaKind,
        viewer: usize,
        sender: usize,
    },
    Link(usize),
    /// One participant's part of a shared link.
    Flow(usize, usize),
}

/// A quantity that is sampled. Those marked as counts only ever rise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Signal {
    /// 1 while the subject is meant to be there: for a stream, while both ends are in the call.
    Present,
    Connected,
    /// 1 while a participant's link runs over TCP.
    Tunnelled,
    Entities,
    RttMs,
    ProfileKbps,
    SentHeight,
    /// Policing's lowest score for their video.
    Score,
    /// Counts.
    Keyframes,
    Reports,
    ReportBytes,
    Resent,
    Recovered,
    Policed,

    /// 0 while no picture is shown.
    Height,
    /// Over each whole second.
    Fps,
    /// 1 during a freeze, or a pause for lack of bandwidth.
    Frozen,
    LatencyMs,
    PsnrDb,
    LipOffsetMs,
    AudioDelayMs,
    AudioBufferMs,
    /// Counts. The first is of the ticks in which another picture was put on show.
    Redraws,
    ConcealedSeconds,

    CapacityKbps,
    UsableKbps,
    EstimateKbps,
    /// What the sending end sends of each: video for the first time, parity and resends.
    VideoKbps,
    ParityKbps,
    ResentKbps,
    /// Over each whole second.
    QueueP95Ms,
    /// Counts.
    SentKbit,
    DeliveredKbit,
    TcpKbit,
    Packets,
    Lost,
    Overflowed,
    Marked,
}

impl Signal {
    pub fn is_count(self) -> bool {
        use Signal::*;
        matches!(self, Keyframes | Reports | ReportBytes | Resent | Policed | Redraws | ConcealedSeconds)
            || matches!(self, SentKbit | DeliveredKbit | TcpKbit | Packets | Lost | Overflowed | Marked)
            || self == Recovered
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Trace {
    series: BTreeMap<(Subject, Signal), Series>,
    /// What each participant was told, when it first appeared.
    pub notices: Vec<(Time, usize, String)>,
}

#[derive(Clone, Debug, Default)]
struct Series {
    /// NaN stands for no value.
    steps: Vec<(Time, f64)>,
    /// For a count: its last reading.
    reading: f64,
}

impl Trace {
    /// Gives a signal a value from `at` on, or none. A time before its last change counts as that.
    pub fn set(&mut self, subject: Subject, signal: Signal, at: Time, value: impl Into<Option<f64>>) {
        let value = value.into().unwrap_or(f64::NAN);
        let steps = &mut self.series.entry((subject, signal)).or_default().steps;
        let at = steps.pop_if(|(last, _)| *last >= at).map_or(at, |(last, _)| last);
        if steps.last().map_or(f64::NAN, |(_, last)| *last).to_bits() != value.to_bits() {
            steps.push((at, value));
        }
    }

    /// Gives a signal a value from `at` on, in place of any that it was given since.
    pub fn set_since(&mut self, subject: Subject, signal: Signal, at: Time, value: f64) {
        let steps = &mut self.series.entry((subject, signal)).or_default().steps;
        steps.truncate(steps.partition_point(|(time, _)| *time < at));
        self.set(subject, signal, at, value);
    }

    /// Takes a reading of a count. One that has fallen was started again from 0.
    pub fn count(&mut self, subject: Subject, signal: Signal, at: Time, reading: f64) {
        let series = self.series.entry((subject, signal)).or_default();
        let rise = if reading < series.reading { reading } else { reading - series.reading };
        series.reading = reading;
        if rise > 0.0 {
            series.steps.push((at, series.steps.last().map_or(0.0, |(_, total)| *total) + rise));
        }
    }

    pub fn slice(&self, subject: Subject, signal: Signal, from: Time, until: Time) -> Slice<'_> {
        let steps = self.series.get(&(subject, signal)).map_or(&[][..], |series| &series.steps);
        Slice { steps, from, until }
    }

    /// Every signal that ever had a value.
    pub fn signals(&self) -> impl Iterator<Item = (Subject, Signal)> + '_ {
        self.series.iter().filter(|(_, series)| !series.steps.is_empty()).map(|(key, _)| *key)
    }
}

/// One signal between two times.
#[derive(Clone, Copy)]
pub(super) struct Slice<'a> {
    steps: &'a [(Time, f64)],
    pub from: Time,
    pub until: Time,
}

impl<'a> Slice<'a> {
    pub fn between(self, from: Time, until: Time) -> Self {
        Self { from, until, ..self }
    }

    /// Each stretch over which the signal had one value: its start, its end and the value.
    pub fn stretches(self) -> impl Iterator<Item = (Time, Time, f64)> + 'a {
        let first = self.steps.partition_point(|(at, _)| *at <= self.from).saturating_sub(1);
        let ends = self.steps.iter().skip(first + 1).map(|(at, _)| *at).chain([self.until]);
        (self.steps[first..].iter().zip(ends))
            .take_while(move |((start, _), _)| *start < self.until)
            .map(move |((start, value), end)| (self.from.max(*start), self.until.min(end), *value))
            .filter(|(start, end, value)| start < end && !value.is_nan())
    }

    pub fn values(self) -> impl Iterator<Item = f64> + 'a {
        self.stretches().map(|(.., value)| value)
    }

    /// The sum of `weigh(value)` times the seconds for which each value held.
    pub fn integral(self, weigh: impl Fn(f64) -> f64) -> f64 {
        self.stretches()
            .fold(0.0, |sum, (start, end, value)| sum + (end - start).as_secs_f64() * weigh(value))
    }

    /// For how long the signal had a value.
    pub fn seconds(self) -> f64 {
        self.integral(|_| 1.0)
    }

    pub fn mean(self) -> Option<f64> {
        ratio(self.integral(|value| value), self.seconds())
    }

    pub fn min(self) -> Option<f64> {
        self.values().reduce(f64::min)
    }

    pub fn max(self) -> Option<f64> {
        self.values().reduce(f64::max)
    }

    /// The value that the signal stayed at or under for this share of the time.
    pub fn quantile(self, share: f64) -> Option<f64> {
        let mut stretches: Vec<_> = self.stretches().collect();
        stretches.sort_by(|one, other| one.2.total_cmp(&other.2));
        let mut left = self.seconds() * share;
        stretches.into_iter().find_map(|(start, end, value)| {
            left -= (end - start).as_secs_f64();
            (left <= 0.0).then_some(value)
        })
    }

    /// The percentage of the time for which a test held.
    pub fn share(self, test: impl Fn(f64) -> bool) -> Option<f64> {
        ratio(self.integral(|value| if test(value) { 100.0 } else { 0.0 }), self.seconds())
    }

    /// Seconds until a test first held.
    pub fn time_to(self, test: impl Fn(f64) -> bool) -> Option<f64> {
        self.stretches().find(|(.., value)| test(*value)).map(|(start, ..)| (start - self.from).as_secs_f64())
    }

    /// How often the signal went from one value to another, zeros aside.
    pub fn switches(self) -> Option<f64> {
        let mut values: Vec<_> = self.values().filter(|value| *value != 0.0).collect();
        values.dedup();
        values.len().checked_sub(1).map(|switches| switches as f64)
    }

    /// The mean of the last `seconds` less the mean of the first.
    pub fn drift(self, seconds: u64) -> Option<f64> {
        let span = std::time::Duration::from_secs(seconds).min((self.until - self.from) / 2);
        Some(
            self.between(self.until - span, self.until).mean()?
                - self.between(self.from, self.from + span).mean()?,
        )
    }

    /// A count's total at a moment.
    pub fn total_at(self, at: Time) -> f64 {
        self.steps[..self.steps.partition_point(|(time, _)| *time <= at)]
            .last()
            .map_or(0.0, |(_, total)| *total)
    }

    /// By how much a count rose.
    pub fn rise(self) -> f64 {
        self.total_at(self.until) - self.total_at(self.from)
    }

    /// A count's rise per second.
    pub fn rate(self) -> Option<f64> {
        ratio(self.rise(), (self.until - self.from).as_secs_f64())
    }

    /// Consecutive parts of one length. A shorter one at the end is left out.
    pub fn parts(self, length: std::time::Duration) -> impl Iterator<Item = Self> + 'a {
        std::iter::successors(Some(self.from), move |start| Some(*start + length))
            .take_while(move |start| *start + length <= self.until)
            .map(move |start| self.between(start, start + length))
    }
}

pub(super) fn ratio(above: f64, below: f64) -> Option<f64> {
    (below > 0.0).then(|| above / below)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn second(seconds: u64) -> Time {
        Time::from_millis(seconds * 1000)
    }

    #[test]
    fn statistics_weigh_by_time_and_skip_absences() {
        let mut trace = Trace::default();
        for (at, height) in [(0, Some(180.0)), (2, Some(0.0)), (3, Some(180.0)), (4, None), (6, Some(720.0))]
        {
            trace.set(Subject::Call, Signal::Height, second(at), height);
        }
        let heights = trace.slice(Subject::Call, Signal::Height, second(1), second(8));
        assert_eq!(heights.mean(), Some(360.0));
        assert_eq!((heights.min(), heights.max()), (Some(0.0), Some(720.0)));
        assert_eq!(heights.share(|height| height == 720.0), Some(40.0));
        assert_eq!(heights.time_to(|height| height == 720.0), Some(5.0));
        assert_eq!([0.5, 0.95].map(|share| heights.quantile(share)), [Some(180.0), Some(720.0)]);
        assert_eq!(heights.switches(), Some(1.0));
        assert_eq!(heights.drift(1), Some(540.0));
        assert_eq!(heights.between(second(4), second(6)).mean(), None);
    }

    #[test]
    fn a_count_goes_on_after_its_node_restarts() {
        let mut trace = Trace::default();
        for (at, reading) in [(1, 5.0), (2, 8.0), (3, 2.0), (4, 3.0)] {
            trace.count(Subject::Call, Signal::Keyframes, second(at), reading);
        }
        assert_eq!(trace.slice(Subject::Call, Signal::Keyframes, second(1), second(4)).rise(), 6.0);
    }
}
