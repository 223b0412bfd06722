//! What comes out of real Opus.

use std::f32::consts::TAU;

use tactus_components::ThinDemand;

use super::*;

const PROFILES: [Profile; 5] =
    [Profile::Critical, Profile::Degraded, Profile::Good, Profile::Excellent, Profile::Studio];

/// A steady hum has no lull to hide anything in, and any click or gap stands out from it.
fn humming(seed: u64) -> Rig {
    let hum = |index| 0.3 * (index as f32 * TAU * 215.0 / 48_000.0).sin();
    Rig { source: (0..10 * BLOCK).map(hum).collect(), ..Rig::new(SoundCodec::Opus, seed) }
}

fn loudness(samples: &[f32]) -> f32 {
    (samples.iter().map(|sample| sample * sample).sum::<f32>() / samples.len() as f32).sqrt()
}

/// The hum itself steps by 0.0085 at most, and a cut into it by up to 0.6.
#[track_caller]
fn assert_no_click(samples: &[f32]) {
    let step = samples.windows(2).map(|pair| (pair[1] - pair[0]).abs()).fold(0.0, f32::max);
    assert_within(step, 0.005..=0.03);
}

/// The hum's loudness is 0.21, in any 5 ms.
#[track_caller]
fn assert_unbroken(samples: &[f32]) {
    assert_no_click(samples);
    samples.chunks(240).for_each(|piece| assert_within(loudness(piece), 0.1..=0.3));
}

#[test]
fn no_switch_between_profiles_clicks_or_leaves_a_gap() {
    for (seed, (from, to)) in PROFILES.into_iter().flat_map(|from| PROFILES.map(|to| (from, to))).enumerate()
    {
        let mut rig = Rig { profile: from, ..humming(seed as u64) };
        rig.run(ms(600));
        rig.heard.clear();
        rig.profile = to;
        rig.run(ms(1000));
        assert_eq!(rig.played.concealed, Duration::ZERO, "{from:?} to {to:?}");
        assert_unbroken(&rig.heard);
    }
}

#[test]
fn no_move_between_copies_clicks_or_leaves_a_gap() {
    use Profile::{Critical, Degraded, Good, Studio};
    let pairs = [(Studio, Critical), (Studio, Degraded), (Studio, Good), (Good, Critical), (Good, Degraded)];
    for (seed, (profile, thin)) in pairs.into_iter().cycle().take(10).enumerate() {
        let mut rig = Rig { profile, ..humming(seed as u64) };
        rig.demand.long_frames = seed >= pairs.len();
        rig.run(ms(600));
        rig.heard.clear();
        let wanted = Some(ThinDemand { profile: thin, ..ThinDemand::default() });
        let steps = [(wanted, Pick::Thin), (wanted, Pick::Full), (wanted, Pick::Thin), (None, Pick::Full)];
        for step in steps {
            (rig.demand.thin, rig.pick) = step;
            rig.run(ms(1000));
        }
        assert_eq!(rig.played.concealed, Duration::ZERO, "{profile:?} and {thin:?}");
        assert_no_click(&rig.heard);
        // A new encoder at 6 kbit/s warbles on a pure tone until it has found the pitch, but is never silent.
        rig.heard.chunks(240).for_each(|piece| assert_within(loudness(piece), 0.02..=0.3));
        rig.heard.chunks(3 * BLOCK).for_each(|piece| assert_within(loudness(piece), 0.08..=0.3));
    }
}

#[test]
fn a_thin_copy_that_becomes_the_only_one_goes_on_unbroken() {
    let mut rig = Rig { profile: Profile::Studio, pick: Pick::Thin, ..humming(7) };
    rig.demand.thin = Some(ThinDemand { profile: Profile::Critical, ..ThinDemand::default() });
    rig.run(ms(1000));
    rig.heard.clear();
    (rig.profile, rig.demand.thin) = (Profile::Critical, None);
    rig.run(ms(2000));
    assert_eq!(rig.played.concealed, Duration::ZERO);
    assert_unbroken(&rig.heard);
}

#[test]
fn a_listener_that_knows_nothing_of_copies_misses_two_blocks_at_most_in_a_move() {
    let mut rig = Rig { profile: Profile::Studio, knows_copies: false, ..humming(8) };
    rig.demand.thin = Some(ThinDemand { profile: Profile::Critical, ..ThinDemand::default() });
    rig.run(ms(1000));
    for (pick, concealed) in [(Pick::Thin, 0..=40), (Pick::Full, 0..=0)] {
        rig.pick = pick;
        assert_within(rig.concealed_in(ms(2000)), concealed);
        assert_within(loudness(&rig.heard[rig.heard.len() - BLOCK..]), 0.15..=0.26);
    }
}

#[test]
fn two_copies_with_repeats_stay_under_the_declared_rate() {
    const ENCRYPTION_BYTES: usize = 20;
    let mut rig = Rig { profile: Profile::Studio, ..humming(9) };
    rig.source = (0..100 * BLOCK).map(|_| rig.random.f32() - 0.5).collect();
    rig.demand.thin = Some(ThinDemand { profile: Profile::Good, budget: None, loss: 50 });
    rig.demand.loss = 50;
    rig.run(ms(2000));
    assert_within(rig.sent.iter().map(|size| size + ENCRYPTION_BYTES).sum::<usize>() * 4, 110_000..=160_000);
}

#[test]
fn stretching_a_steady_sound_neither_clicks_nor_changes_its_pitch() {
    let mut rig = humming(1);
    rig.run(ms(500));
    for (needs, delay) in [(Some(400), 340..=395), (None, 98..=145)] {
        rig.heard.clear();
        rig.lips.video_needs = needs;
        rig.run(ms(4000));
        assert_within(rig.audio_delay(), delay);
        assert_unbroken(&rig.heard);
        let cycles = rig.heard.windows(2).filter(|pair| pair[0] < 0.0 && pair[1] >= 0.0).count();
        assert_within(cycles, 858..=862);
    }
}

#[test]
fn the_reported_delay_is_the_true_one() {
    let mut rig = humming(2);
    rig.source.splice(..0, vec![0.0; 50 * BLOCK]);
    let begins = rig.next_capture + ms(980);
    let first_tick = rig.now + TICK;
    rig.run(ms(1200));
    let onset = rig.heard.iter().position(|sample| sample.abs() > 0.05).unwrap();
    let delay = (first_tick + ms(onset as u64 / 48) - begins).as_millis() as i32;
    assert_within(rig.audio_delay() - delay, -2..=2);
}

#[test]
fn muting_fades_to_true_silence_and_all_but_stops_the_packets() {
    let mut rig = humming(3);
    rig.run(ms(500));
    rig.muted = true;
    rig.run(ms(1000));
    let (packets, samples) = (rig.sent.len(), rig.heard.len());
    rig.run(ms(4000));
    assert_eq!((rig.sent.len() - packets, loudness(&rig.heard[samples..])), (10, 0.0));
    assert_eq!(rig.intake.level().0, 127 - 14, "the meter still shows the microphone");
    rig.muted = false;
    rig.run(ms(500));
    assert_no_click(&rig.heard);
    assert_unbroken(&rig.heard[rig.heard.len() - 10 * BLOCK..]);
}

#[test]
fn a_quiet_room_is_not_sent_but_is_still_heard() {
    let mut rig = humming(4);
    rig.source = (0..10 * BLOCK).map(|_| (rig.random.f32() - 0.5) * 0.002).collect();
    rig.run(ms(4000));
    let (packets, samples) = (rig.sent.len(), rig.heard.len());
    rig.run(ms(2000));
    assert_eq!(rig.sent.len() - packets, 5);
    assert_within(loudness(&rig.heard[samples..]) / loudness(&rig.source), 0.7..=1.2);
}

#[test]
fn an_outage_fades_out_and_back_in() {
    let mut rig = humming(5);
    for loss in [0.0, 1.0, 0.0] {
        rig.loss = loss;
        rig.run(ms(1000));
        let last = loudness(&rig.heard[rig.heard.len() - BLOCK..]);
        assert_within(last, if loss == 0.0 { 0.18..=0.24 } else { 0.0..=0.0 });
    }
    assert_no_click(&rig.heard);
}

#[test]
fn every_profile_keeps_its_bitrate_and_with_repeats_the_stream_ceiling() {
    for profile in PROFILES {
        let mut rig = Rig { profile, ..humming(6) };
        rig.source = (0..100 * BLOCK).map(|_| rig.random.f32() - 0.5).collect();
        rig.run(ms(1600));
        let mut payload_bps = |loss| {
            rig.demand.loss = loss;
            rig.sent.clear();
            rig.run(ms(2000));
            assert!(rig.sent.iter().all(|size| *size < 900));
            rig.sent.iter().sum::<usize>() as u64 * 4
        };
        let bps = profile.bitrate().as_bps();
        assert_within(payload_bps(0), bps * 7 / 10..=bps * 12 / 10 + 2000);
        assert_within(payload_bps(50), bps * 3 / 2..=150_000);
    }
}
