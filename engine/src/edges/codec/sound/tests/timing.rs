//! Delay and concealment, which the model decides as Opus does.

use tactus_components::{AudioLevel, DropReason, Timestamp};

use super::*;

fn model(seed: u64) -> Rig {
    Rig::new(SoundCodec::Model, seed)
}

#[test]
fn a_clean_path_adds_little_delay_and_silence_is_not_loss() {
    for seed in 0..8 {
        let mut rig = model(seed);
        assert_eq!(rig.concealed_in(ms(30_000)), 0);
        assert_within(rig.audio_delay() - 50, 48..=69);
        assert_within(rig.played.buffer, ms(22)..=ms(42));
        assert_within(rig.sent.len(), 1100..=1450);
    }
}

#[test]
fn the_buffer_grows_with_jitter_and_shrinks_after_it() {
    for seed in 0..4 {
        let mut rig = model(seed);
        rig.run(ms(2000));
        let calm = rig.audio_delay();
        rig.jitter = ms(100);
        rig.run(ms(3000));
        assert_within(rig.concealed_in(ms(20_000)), 0..=20);
        assert_within(rig.audio_delay() - calm, 80..=130);
        rig.jitter = Duration::ZERO;
        assert_eq!(rig.concealed_in(ms(20_000)), 0);
        assert_within(rig.audio_delay() - calm, 0..=20);
    }
}

#[test]
fn the_delay_follows_a_queue_up_and_comes_down_soon_after_it_drains() {
    let mut rig = model(10);
    rig.run(ms(3000));
    let calm = rig.audio_delay();
    for queue in (0..=30).map(|step| step * 10).chain((0..15).rev().map(|step| step * 20)) {
        rig.delay = ms(50 + queue);
        rig.run(ms(100));
    }
    rig.run(ms(5000));
    assert_within(rig.audio_delay() - calm, 0..=120);
    assert_within(rig.played.concealed, ms(0)..=ms(20));
}

#[test]
fn repeats_are_waited_for_only_while_there_is_loss() {
    let mut rig = model(1);
    rig.demand.loss = 20;
    rig.run(ms(5000));
    let clean = rig.audio_delay();
    assert_within(clean, 98..=119);
    rig.lose(20);
    assert_within(rig.concealed_in(ms(60_000)), 20..=300);
    assert_within(rig.audio_delay() - clean, 60..=80);
    rig.lose(0);
    rig.run(ms(20_000));
    assert_within(rig.audio_delay() - clean, 0..=20);
}

#[test]
fn loss_without_repeats_is_counted_as_concealed() {
    let mut rig = model(2);
    rig.loss = 0.1;
    assert_within(rig.concealed_in(ms(60_000)), 4200..=6000);
    assert_within(rig.audio_delay(), 98..=139);
}

#[test]
fn an_outage_is_loss_but_muting_and_being_left_out_by_the_relay_are_not() {
    let concealed = |change: fn(&mut Rig, bool)| {
        let mut rig = model(3);
        rig.run(ms(1000));
        let delay = rig.audio_delay();
        change(&mut rig, true);
        rig.run(ms(3000));
        change(&mut rig, false);
        rig.run(ms(3000));
        assert_within(rig.audio_delay() - delay, 0..=20);
        rig.played.concealed.as_millis()
    };
    assert_within(concealed(|rig, on| rig.loss = f64::from(on)), 2900..=3100);
    assert_eq!(concealed(|rig, on| rig.muted = on), 0);
    assert_eq!(concealed(|rig, on| (rig.loss, rig.crowded) = (f64::from(on), true)), 0);
}

#[test]
fn sound_resumes_after_a_break_longer_than_the_block_numbers_reach() {
    let mut rig = model(4);
    rig.run(ms(1000));
    let delay = rig.audio_delay();
    rig.loss = 1.0;
    rig.run(ms(700_000));
    assert_eq!(rig.lips.audio_delay, None);
    rig.loss = 0.0;
    rig.run(ms(600));
    assert_eq!((rig.audio_delay(), rig.concealed_in(ms(5000))), (delay, 0));
}

#[test]
fn two_hours_of_drift_bursts_and_stalls_end_near_the_first_delay() {
    for drift_ppm in [200, -200] {
        let mut rig = Rig { drift_ppm, jitter: ms(5), ..model(5) };
        rig.run(ms(5000));
        let first = rig.audio_delay();
        for _ in 0..120 {
            rig.loss = 1.0;
            rig.run(ms(200));
            rig.loss = 0.0;
            rig.run(ms(29_800));
            rig.stalled_until = rig.now + ms(rig.random.u64(100..1500));
            rig.run(ms(5000));
            assert_within(rig.audio_delay() - first, -40..=40);
            assert_eq!(rig.concealed_in(ms(25_000)), 0);
        }
        assert_within(rig.audio_delay() - first, -40..=40);
    }
}

#[test]
fn a_loudspeaker_that_drifts_or_asks_unevenly_sets_the_pace() {
    for pattern in [[vec![1; 200], vec![2]].concat(), [vec![1; 200], vec![0]].concat(), vec![2, 0]] {
        let mut rig = model(6);
        for &blocks in pattern.iter().cycle().take(6000) {
            rig.playout = Playout { blocks, latency: ms(30) };
            rig.run(TICK);
        }
        assert_eq!(rig.played.concealed, Duration::ZERO);
        assert_within(rig.audio_delay(), 110..=180);
    }
}

#[test]
fn sound_is_held_back_for_late_video_up_to_a_limit() {
    let mut rig = model(7);
    for (needs, delay) in [(300, 270..=295), (i32::MAX, 670..=700), (i32::MIN, 98..=131)] {
        rig.lips.video_needs = Some(needs);
        assert_eq!(rig.concealed_in(ms(5000)), 0);
        assert_within(rig.audio_delay(), delay);
    }
}

#[test]
fn hostile_payloads_and_times_leave_the_buffer_bounded_and_able_to_recover() {
    for codec in [SoundCodec::default(), SoundCodec::Model] {
        let mut rig = Rig { source: vec![0.1; BLOCK], ..Rig::new(codec, 8) };
        let mut random = fastrand::Rng::with_seed(8);
        let mut drops = Vec::new();
        for round in 0..3000u16 {
            let spread = [4, 200, u16::MAX][usize::from(round / 1000)];
            let mut data = vec![0x20 | random.u8(..32)];
            data.extend((round / 8).wrapping_add(random.u16(..spread)).to_be_bytes());
            for _ in 0..random.u8(..4) {
                let length = random.u8(..40);
                data.extend([random.u8(..) & 0xf0, length]);
                data.extend((0..length).map(|_| random.u8(..)));
            }
            let (captured, level) = (Timestamp(random.u32(..)), AudioLevel::SILENT);
            let frame =
                Frame { captured, level, descriptor: None, top: 0, ready: rig.now, data: data.into() };
            drops.extend(rig.player.insert(frame).err());
            if round % 8 == 0 {
                (rig.loss, rig.lips.video_needs) = (1.0, Some(random.i32(..)));
                rig.run(TICK);
            }
        }
        assert!(drops.contains(&DropReason::Malformed) && drops.contains(&DropReason::TooLate));
        assert!(rig.heard.iter().all(|sample| sample.abs() <= 1.01));
        (rig.loss, rig.lips.video_needs) = (0.0, None);
        rig.run(ms(3000));
        assert_eq!(rig.concealed_in(ms(2000)), 0);
        assert_within(rig.audio_delay(), 98..=139);
    }
}

#[test]
fn a_flood_of_frames_overflows_the_buffer_at_a_fixed_size() {
    let mut rig = model(9);
    let kept = (0..200u8).filter(|&number| {
        let data = vec![0x20, 0, number, 0, 1, 0].into();
        let (captured, level) = (Timestamp(0), AudioLevel::SILENT);
        rig.player.insert(Frame { captured, level, descriptor: None, top: 0, ready: rig.now, data }).is_ok()
    });
    assert_eq!(kept.count(), 128);
}
