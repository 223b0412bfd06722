//! Every figure that an expectation can name.
//!
//! To add one, give it a row here and in `docs/lab.md`. If it needs something that is not sampled
//! yet, add a [`Signal`] and set it in `observe.rs`.

use std::time::Duration;

use tactus_components::Time;

use super::trace::Signal::{self, *};
use super::trace::{Slice, Subject, Trace, ratio};

const SECOND: Duration = Duration::from_secs(1);
/// A drift compares means over this many seconds, so that one stall does not decide it.
const DRIFT_SECONDS: u64 = 10;
/// RFC 8083 judges a flow over three reports, which RTCP sends about 5 s apart. A shorter span is stricter.
const BREAKER_SPAN: Duration = Duration::from_secs(5);
/// The packets of the TCP flow that the breaker compares with: 1200 bytes, like the call's largest.
const BREAKER_PACKET_KBIT: f64 = 9.6;

#[rustfmt::skip]
pub(super) const FIGURES: &[Figure] = &[
    video("time_to_picture_s", time_to_picture).summary(),
    video("fps", |w| ratio(w.of(Fps).integral(|it| it), w.of(Present).seconds())).headline(),
    video("height", |w| w.of(Height).mean()).headline(),
    video("height_pct", |w| w.of(Height).share(|it| it == w.number())).given("height"),
    video("time_to_height_s", |w| w.of(Height).time_to(|it| it >= w.number())).given("height"),
    video("size_switches", |w| w.of(Height).switches()).headline(),
    video("frozen_s", frozen_seconds).summary(),
    video("frozen_pct", |w| ratio(100.0 * frozen_seconds(w)?, w.of(Present).seconds())).headline(),
    video("latency_ms", |w| w.of(LatencyMs).mean()).headline(),
    video("latency_p95_ms", |w| w.of(LatencyMs).quantile(0.95)),
    video("psnr_db", |w| w.of(PsnrDb).mean()).summary(),
    video("lip_offset_ms", |w| w.of(LipOffsetMs).values().map(f64::abs).reduce(f64::max)),

    audio("concealed_pct", |w| ratio(100.0 * w.of(ConcealedSeconds).rise(), w.of(Present).seconds())).headline(),
    audio("audio_delay_ms", |w| w.of(AudioDelayMs).mean()).headline(),
    audio("audio_delay_drift_ms", |w| w.of(AudioDelayMs).drift(DRIFT_SECONDS)),
    audio("audio_buffer_ms", |w| w.of(AudioBufferMs).mean()).summary(),
    audio("heard_pct", |w| ratio(100.0 * w.of(AudioDelayMs).seconds(), w.of(Present).seconds())),

    link("sent_kbps", |w| w.of(SentKbit).rate()).summary(),
    link("delivered_kbps", |w| w.of(DeliveredKbit).rate()),
    link("utilisation_pct", usable_share).summary(),
    link("time_to_utilisation_s", time_to_utilisation).given("pct"),
    link("share_pct", |w| utilisation(w.of(DeliveredKbit), w.of(CapacityKbps))),
    link("tcp_share_pct", |w| utilisation(w.of(TcpKbit), w.of(CapacityKbps))),
    link("queue_p95_ms", |w| w.of(QueueP95Ms).mean()).summary(),
    link("loss_pct", |w| ratio(100.0 * (w.of(Lost).rise() + w.of(Overflowed).rise()), w.of(Packets).rise())).summary(),
    link("overflow_pct", |w| ratio(100.0 * w.of(Overflowed).rise(), w.of(Packets).rise())),
    link("marked_pct", |w| ratio(100.0 * w.of(Marked).rise(), w.of(Packets).rise())),
    Figure::new(Scope::Bottleneck, "fairness", fairness).taking(Parameter::People("who")).headline(),
    own_link("estimate_kbps", |w| w.of(EstimateKbps).mean()).summary(),
    own_link("estimate_min_kbps", |w| w.of(EstimateKbps).min()),
    own_link("estimate_max_kbps", |w| w.of(EstimateKbps).max()),
    own_link("video_kbps", |w| w.of(VideoKbps).mean()),
    own_link("parity_kbps", |w| w.of(ParityKbps).mean()).summary(),
    own_link("resent_pct", |w| ratio(100.0 * w.of(ResentKbps).mean()?, w.of(VideoKbps).mean()?)),
    own_link("estimate_kept_pct", estimate_kept),
    own_link("breaker_pct", breaker_share),
    own_link("time_to_estimate_s", |w| w.of(EstimateKbps).time_to(|it| it >= w.number())).given("kbps"),

    participant("connected_pct", |w| w.of(Connected).share(|it| it > 0.0)).summary(),
    participant("tunnelled_pct", |w| w.of(Tunnelled).share(|it| it > 0.0)),
    participant("rtt_ms", |w| w.of(RttMs).mean()).summary(),
    participant("sent_height", |w| w.of(SentHeight).mean()),
    participant("keyframes", |w| Some(w.of(Keyframes).rise())).summary(),
    participant("keyframes_per_s", |w| w.of(Keyframes).parts(SECOND).map(Slice::rise).reduce(f64::max)),
    participant("resent_packets", |w| Some(w.of(Resent).rise())).summary(),
    participant("recovered_packets", |w| Some(w.of(Recovered).rise())),
    participant("feedback_bytes", |w| ratio(w.of(ReportBytes).rise(), w.of(Reports).rise())).summary(),
    participant("profile_kbps", |w| w.of(ProfileKbps).mean()).headline(),
    participant("profile_pct", |w| w.of(ProfileKbps).share(|it| it == w.number())).given("kbps"),
    participant("time_to_profile_s", |w| w.of(ProfileKbps).time_to(|it| it == w.number())).given("kbps"),
    participant("profile_switches", |w| w.of(ProfileKbps).switches()),
    participant("score", |w| w.of(Score).min()),
    participant("time_to_score_s", |w| w.of(Score).time_to(|it| it < w.number())).given("under"),
    participant("notices", |w| Some(w.notices().count() as f64)).taking(Parameter::Text("text")),
    participant("time_to_notice_s", |w| w.notices().next().map(|at| w.since_start(at))).taking(Parameter::Text("text")),

    call("relay_feedback_bytes", |w| ratio(w.of(ReportBytes).rise(), w.of(Reports).rise())),
    call("policed_packets", |w| Some(w.of(Policed).rise())),
    call("entities", |w| w.of(Entities).max()).summary(),
    call("entities_drift", |w| w.of(Entities).drift(1)),
];

fn time_to_picture(window: &Window) -> Option<f64> {
    let pictures = window.of(Redraws);
    let before = pictures.total_at(pictures.from);
    pictures.time_to(|total| total > before)
}

/// Video that never showed a picture was not free of freezes.
fn frozen_seconds(window: &Window) -> Option<f64> {
    (window.of(Redraws).total_at(window.until) > 0.0).then(|| window.of(Frozen).integral(|it| it))
}

/// Sending more than is usable while there is room to spare makes up for no other second.
fn usable_share(window: &Window) -> Option<f64> {
    let used = window.of(DeliveredKbit).parts(SECOND).map(|second| {
        let [usable, capacity] = [UsableKbps, CapacityKbps]
            .map(|rate| window.of(rate).between(second.from, second.until).integral(|kbps| kbps));
        (if usable < capacity { second.rise().min(usable) } else { second.rise() }, usable)
    });
    let (used, usable) = used.fold((0.0, 0.0), |sums, (used, usable)| (sums.0 + used, sums.1 + usable));
    ratio(100.0 * used, usable)
}

fn utilisation(kilobits: Slice, rate: Slice) -> Option<f64> {
    ratio(100.0 * kilobits.rise(), rate.integral(|kbps| kbps))
}

/// To the end of the first whole second that reaches the percentage.
fn time_to_utilisation(window: &Window) -> Option<f64> {
    let mut seconds = window.of(DeliveredKbit).parts(SECOND).zip(window.of(UsableKbps).parts(SECOND));
    let (second, _) =
        seconds.find(|(carried, usable)| utilisation(*carried, *usable) >= Some(window.number()))?;
    Some(window.since_start(second.until))
}

/// Jain's index: 1 when all have the same rate, and 1/n when one has it all.
fn fairness(window: &Window) -> Option<f64> {
    let Subject::Link(link) = window.subject else { return None };
    let is_asked = |person| !matches!(window.argument, Argument::People(asked) if !asked.contains(&person));
    let is_flow = |subject| matches!(subject, Subject::Flow(on, person) if on == link && is_asked(person));
    let flows = window.trace.signals().filter(|(subject, signal)| is_flow(*subject) && *signal == Present);
    let rates: Vec<f64> = flows
        .map(|(subject, _)| Window { subject, ..*window })
        .filter_map(|flow| ratio(flow.of(DeliveredKbit).rise(), flow.of(Present).seconds()))
        .collect();
    let squares: f64 = rates.iter().map(|rate| rate * rate).sum();
    ratio(rates.iter().sum::<f64>().powi(2), rates.len() as f64 * squares)
}

/// The lowest mean of a second, against the mean of the five seconds before the window.
fn estimate_kept(window: &Window) -> Option<f64> {
    let estimate = window.of(EstimateKbps);
    let before = estimate.between(estimate.from - 5 * SECOND, estimate.from).mean()?;
    ratio(100.0 * estimate.parts(SECOND).filter_map(Slice::mean).reduce(f64::min)?, before)
}

/// The highest sending rate, against ten times what TCP would get at the same loss and round trip.
fn breaker_share(window: &Window) -> Option<f64> {
    let shares = window.of(SentKbit).parts(BREAKER_SPAN).filter_map(|sent| {
        let part = Window { from: sent.from, until: sent.until, ..*window };
        let loss = ratio(part.of(Lost).rise() + part.of(Overflowed).rise(), part.of(Packets).rise())?;
        let seconds_a_packet = part.of(RttMs).mean()? / 1000.0 * (2.0 * loss / 3.0).sqrt();
        Some(100.0 * sent.rate()? * seconds_a_packet / (10.0 * BREAKER_PACKET_KBIT))
    });
    shares.reduce(f64::max)
}

/// What a figure is measured on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Video,
    Audio,
    Link,
    OwnLink,
    Bottleneck,
    Participant,
    Call,
}

impl Scope {
    /// Its key in JSON.
    pub fn group(self) -> &'static str {
        match self {
            Self::Video => "video",
            Self::Audio => "audio",
            Self::Link | Self::OwnLink | Self::Bottleneck => "links",
            Self::Participant => "participants",
            Self::Call => "call",
        }
    }

    pub fn noun(self) -> &'static str {
        match self {
            Self::Video => "video that someone sends and another shows",
            Self::Audio => "sound that someone sends to another",
            Self::Link => "a link",
            Self::OwnLink => "a participant's own link",
            Self::Bottleneck => "a bottleneck",
            Self::Participant => "a participant",
            Self::Call => "the call",
        }
    }
}

/// The one further key that a figure takes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Parameter {
    None,
    Number(&'static str),
    Text(&'static str),
    /// May be left out.
    People(&'static str),
}

impl Parameter {
    pub fn key(self) -> Option<&'static str> {
        match self {
            Self::None => None,
            Self::Number(key) | Self::Text(key) | Self::People(key) => Some(key),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Argument {
    None,
    Number(f64),
    Text(String),
    People(Vec<usize>),
}

/// Where a figure appears without being asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Prominence {
    OnRequest,
    /// In each run's tables.
    Summary,
    /// In comparisons too.
    Headline,
}

type Measure = fn(&Window) -> Option<f64>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Figure {
    pub name: &'static str,
    pub scope: Scope,
    pub parameter: Parameter,
    pub prominence: Prominence,
    measure: Measure,
}

macro_rules! constructors {
    ($($name:ident: $scope:ident),*) => {
        $(const fn $name(name: &'static str, measure: Measure) -> Figure {
            Figure::new(Scope::$scope, name, measure)
        })*
    };
}
constructors!(video: Video, audio: Audio, link: Link, own_link: OwnLink, participant: Participant, call: Call);

impl Figure {
    const fn new(scope: Scope, name: &'static str, measure: Measure) -> Self {
        Self { name, scope, parameter: Parameter::None, prominence: Prominence::OnRequest, measure }
    }

    /// Whether it can be measured with no argument.
    pub fn stands_alone(&self) -> bool {
        matches!(self.parameter, Parameter::None | Parameter::People(_))
    }

    const fn taking(self, parameter: Parameter) -> Self {
        Self { parameter, ..self }
    }

    const fn given(self, key: &'static str) -> Self {
        self.taking(Parameter::Number(key))
    }

    const fn summary(self) -> Self {
        Self { prominence: Prominence::Summary, ..self }
    }

    const fn headline(self) -> Self {
        Self { prominence: Prominence::Headline, ..self }
    }
}

/// A figure to be measured on some subjects over some time.
#[derive(Clone, Debug)]
pub(super) struct Question {
    pub figure: &'static Figure,
    pub subjects: Vec<Subject>,
    pub from: Time,
    pub until: Time,
    pub argument: Argument,
}

impl Question {
    /// The value to three decimals, which is what is printed and what is judged.
    pub fn answer(&self, trace: &Trace, subject: Subject) -> Option<f64> {
        let mut window =
            Window { trace, subject, from: self.from, until: self.until, argument: &self.argument };
        // Times count from when the subject is there, so a late joiner's first picture is not late.
        window.from = window.of(Present).stretches().next().map_or(self.from, |(start, ..)| start);
        (self.figure.measure)(&window).map(|value| (value * 1000.0).round() / 1000.0 + 0.0)
    }
}

#[derive(Clone, Copy)]
struct Window<'a> {
    trace: &'a Trace,
    subject: Subject,
    from: Time,
    until: Time,
    argument: &'a Argument,
}

impl<'a> Window<'a> {
    fn of(&self, signal: Signal) -> Slice<'a> {
        self.trace.slice(self.subject, signal, self.from, self.until)
    }

    fn since_start(&self, at: Time) -> f64 {
        (at - self.from).as_secs_f64()
    }

    fn number(&self) -> f64 {
        if let Argument::Number(number) = self.argument { *number } else { f64::NAN }
    }

    /// When the subject was told something that contains the argument, in any case.
    fn notices(&self) -> impl Iterator<Item = Time> {
        let wanted =
            if let Argument::Text(text) = self.argument { text.to_lowercase() } else { String::new() };
        (self.trace.notices.iter())
            .filter(move |(_, to, text)| {
                Subject::Participant(*to) == self.subject && text.to_lowercase().contains(&wanted)
            })
            .map(|(at, ..)| *at)
            .filter(|at| (self.from..=self.until).contains(at))
    }
}
