//! A receiver's REMB follows its jitter buffer and its decoding, a relay's follows its load, and one
//! for a single stream limits that stream.

use std::time::Duration;

use tactus_components::{Clock, Feature, Inbound, PeerFeatures, PlayoutLoad, StreamRate, Workload};

use super::*;
use crate::core::steps::{AddSteps, Step};

/// A camera that nothing holds back, in kbit/s.
const FULL_RATE: RangeInclusive<u64> = 2200..=3000;

/// A stream whose decoder keeps up with this rate and no more. In the lab, decoding takes no time.
#[derive(Component)]
struct SlowDecoder(Bitrate);

fn model_slow_decoders(app: &mut App) {
    let fall_behind =
        |clock: Res<Clock>, mut streams: Query<(&SlowDecoder, &StreamRate, &mut PlayoutLoad)>| {
            for (decoder, rate, mut load) in &mut streams {
                load.decoder_backlog = if rate.0.rate(clock.now()) > decoder.0 { 10 } else { 0 };
            }
        };
    app.on_tick(Step::Rank, fall_behind);
}

impl Call {
    fn videos(&mut self) -> Vec<Entity> {
        let world = self.rig.world(self.bob);
        world.query_filtered::<Entity, (With<Inbound>, With<PlayoutLoad>)>().iter(world).collect()
    }

    /// The mean rates at which Bob gets `videos` over the next six seconds.
    fn rates<const N: usize>(&mut self, videos: [Entity; N]) -> [u64; N] {
        let mut sums = [0; N];
        for _ in 0..6 {
            self.rig.run(1.0);
            let world = self.rig.world(self.bob);
            for (sum, video) in sums.iter_mut().zip(videos) {
                *sum += kbps(world.get::<StreamRate>(video).unwrap().0.rate(world.resource::<Clock>().now()));
            }
        }
        sums.map(|sum| sum / 6)
    }

    fn seconds_until_no_remb(&mut self) -> u64 {
        let has_ended = |_: &u64| {
            self.rig.run(1.0);
            self.remb_at(self.relay) == NO_LIMIT
        };
        (1..100).find(has_ended).unwrap()
    }

    /// The lowest REMB that the relay is sent in the next `seconds`.
    fn lowest_remb(&mut self, seconds: u32) -> u64 {
        let samples = (0..seconds * 4).map(|_| {
            self.rig.run(0.25);
            self.remb_at(self.relay)
        });
        samples.min().unwrap()
    }
}

#[test]
fn a_slow_decoder_lowers_the_remb_until_it_keeps_up() {
    let mut call = Call::new(Conditions::new(10_000, 20), model_slow_decoders);
    assert_eq!(call.lowest_remb(4), NO_LIMIT);
    let video = call.videos()[0];
    call.rig.world(call.bob).entity_mut(video).insert(SlowDecoder(Bitrate::kbps(800)));
    assert_within(call.lowest_remb(5), 400..=900);
    assert_within(call.rates([video])[0], 400..=800);
    call.rig.world(call.bob).entity_mut(video).remove::<SlowDecoder>();
    assert_within(call.seconds_until_no_remb(), 15..=35);
    assert_within(call.rates([video])[0], FULL_RATE);
}

#[test]
fn a_jitter_buffer_that_cannot_cope_lowers_the_remb_and_ordinary_jitter_and_loss_do_not() {
    let millis = Duration::from_millis;
    let rough =
        Conditions { jitter: millis(60), bunch: millis(120), loss: 0.1, ..Conditions::new(10_000, 50) };
    let mut call = Call::new(Conditions::new(10_000, 50), |_| {});
    *call.rig.downlink(call.bob) = rough;
    assert_eq!(call.lowest_remb(15), NO_LIMIT);
    *call.rig.downlink(call.bob) = Conditions::new(10_000, 50);
    call.rig.run(5.0);

    // Ann's pictures come in bunches, which Bob's own link has no part in.
    call.rig.uplink(call.ann).bunch = millis(2000);
    let lowered = (0..20).map(|_| call.lowest_remb(1)).find(|remb| *remb <= 1500);
    assert_within(lowered.unwrap(), 400..=1500);
    call.rig.uplink(call.ann).bunch = Duration::ZERO;
    assert_within(call.seconds_until_no_remb(), 15..=60);
}

/// Bob watches Ann and Cat, and can decode only 500 kbit/s of one of them.
fn one_slow_decoder_of_two(prepare: impl Fn(&mut Call)) -> (Call, [Entity; 2]) {
    let mut call = Call::new(Conditions::new(10_000, 20), model_slow_decoders);
    let cat = call.rig.client(call.relay, "cat", Conditions::new(10_000, 20));
    call.rig.run(4.0);
    // Nobody else's wishes keep a sender's rate up.
    call.rig.world(cat).resource_mut::<tactus_components::Tiles>().start_hidden = true;
    prepare(&mut call);
    let videos: [Entity; 2] = call.videos().try_into().unwrap();
    call.rig.world(call.bob).entity_mut(videos[0]).insert(SlowDecoder(Bitrate::kbps(500)));
    call.rig.run(6.0);
    (call, videos)
}

#[test]
fn feedback_for_one_stream_limits_that_stream_and_no_other() {
    let (mut call, videos) = one_slow_decoder_of_two(|_| {});
    let [slow, other] = call.rates(videos);
    assert_within(slow, 200..=550);
    assert_within(other, FULL_RATE);
    assert_eq!(call.remb_at(call.relay), NO_LIMIT);

    call.rig.world(call.bob).entity_mut(videos[0]).remove::<SlowDecoder>();
    call.rig.run(22.0);
    assert_within(call.rates(videos)[0], FULL_RATE);
}

#[test]
fn a_peer_that_takes_no_feedback_for_one_stream_gets_a_remb_for_the_link() {
    let (mut call, videos) = one_slow_decoder_of_two(|call| {
        let world = call.rig.world(call.bob);
        *world.query::<&mut PeerFeatures>().single_mut(world).unwrap() =
            Feature::ALL.into_iter().filter(|feature| *feature != Feature::StreamFeedback).collect();
    });
    let [slow, other] = call.rates(videos);
    assert_within(slow, 150..=550);
    assert_within(other, 150..=700);
    assert_within(call.remb_at(call.relay), 400..=1600);
}

#[test]
fn a_relays_remb_falls_with_overload_rests_at_a_high_load_and_ends_with_it() {
    let mut call = Call::new(Conditions::new(10_000, 20), |_| {});
    let mut work = |workload, seconds| {
        call.rig.world(call.relay).insert_resource(Workload(workload));
        call.rig.run(seconds);
        (call.remb_at(call.ann), call.uplink_kbps(), call.rig.height(call.bob, "ann"))
    };
    assert_eq!(work(0.9, 4.0).0, NO_LIMIT);
    work(1.0, 6.0);
    let (remb, estimate, _) = work(0.9, 1.0);
    assert_within(remb, 1000..=1300);
    assert_within(estimate, remb * 8 / 10..=remb * 9 / 10 + 1);
    assert_eq!([(); 5].map(|()| work(0.9, 1.0).0), [remb; 5]);

    let (remb, estimate, height) = work(0.2, 12.0);
    assert_eq!((remb, height), (NO_LIMIT, 720));
    assert_within(estimate, 2100..=10_000);
}
