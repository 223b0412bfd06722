use std::f64::consts::{PI, TAU};

use super::*;

/// Like speech: syllables of harmonics on a gliding pitch, with pauses.
fn voice(pitch: f64, t: f64) -> f64 {
    let envelope = (PI * 3.1 * t).sin().powi(2) * f64::from(t.rem_euclid(2.0) < 1.6);
    let phase = TAU * pitch * (t + 0.03 * (5.0 * t).sin() + 0.01 * (13.7 * t).sin());
    0.1 * envelope * (1..=16).map(|n| (f64::from(n) * phase).sin() / f64::from(n)).sum::<f64>()
}

fn silence(_: f64) -> f64 {
    0.0
}

/// Runs a speaker at 44.1 kHz and a microphone at 48 kHz for 12 s, in callbacks of 20 ms, and
/// returns the gain in dB from microphone to output over the last four.
fn gain(speaker_speed: f64, playing: impl Fn(f64) -> f64, hearing: impl FnMut(f64) -> f64) -> f64 {
    gain_with(Played::default(), speaker_speed, playing, hearing)
}

fn gain_with(
    played: Played,
    speaker_speed: f64,
    playing: impl Fn(f64) -> f64,
    mut hearing: impl FnMut(f64) -> f64,
) -> f64 {
    let (mut speaker, tap) = Tap::new(44_100).unwrap();
    played.follow(tap);
    let mut cleaner = Cleaner::new(played);
    let energy = |frame: &Frame| frame.iter().map(|sample| f64::from(*sample).powi(2)).sum::<f64>();
    let (mut written, mut before, mut after) = (0, 0.0, 0.0);
    for index in 0..1200 {
        while f64::from(written) < (index + 1) as f64 * 441.0 * speaker_speed {
            for sample in written..written + 882 {
                speaker.push(playing(f64::from(sample) / 44_100.0 / speaker_speed) as f32).unwrap();
            }
            written += 882;
        }
        let heard = std::array::from_fn(|n| hearing((index * FRAME + n) as f64 / 48_000.0) as f32);
        let cleaned = cleaner.clean(&heard).unwrap();
        if index >= 800 {
            before += energy(&heard);
            after += energy(&cleaned);
        }
    }
    10.0 * (after / before).log10()
}

fn echo_gain(speaker_speed: f64) -> f64 {
    gain(speaker_speed, |t| voice(130.0, t), |t| 0.6 * voice(130.0, t - 0.07) + 0.2 * voice(130.0, t - 0.083))
}

#[test]
fn echo_is_at_least_25_db_down() {
    let gain = echo_gain(1.0);
    assert!((-120.0..-25.0).contains(&gain), "{gain}");
}

#[test]
fn echo_stays_down_when_the_two_clocks_drift() {
    let gains = [0.9999, 1.0001].map(echo_gain);
    assert!(gains.iter().all(|gain| (-120.0..-25.0).contains(gain)), "{gains:?}");
}

#[test]
fn echo_stays_down_when_the_speaker_skips() {
    let (played, mut delay) = (Played::default(), 0.05);
    let hearing = |t| {
        if t > 8.5 && delay < 0.06 {
            delay = 0.073;
            played.note_jump();
        }
        voice(130.0, t - delay)
    };
    let gain = gain_with(played.clone(), 1.0, |t| voice(130.0, t), hearing);
    assert!((-120.0..-25.0).contains(&gain), "{gain}");
}

#[test]
fn a_voice_passes_while_the_other_side_talks_into_headphones() {
    let gain = gain(1.0, |t| voice(130.0, 1.17 * t + 0.7), |t| voice(210.0, t));
    assert!((-6.0..12.0).contains(&gain), "{gain}");
}

#[test]
fn a_quiet_voice_is_raised() {
    let gain = gain(1.0, silence, |t| 0.1 * voice(210.0, t));
    assert!((6.0..35.0).contains(&gain), "{gain}");
}

#[test]
fn steady_noise_is_lowered() {
    let mut random = fastrand::Rng::with_seed(1);
    let gain = gain(1.0, silence, |_| 0.02 * (random.f64() - 0.5));
    assert!((-30.0..-8.0).contains(&gain), "{gain}");
}
