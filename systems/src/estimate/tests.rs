//! The built-in variants on deliveries that no network would make. Whole calls are tested in the engine.

use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::schedule::SingleThreadedExecutor;
use proptest::prelude::*;
use tactus_components::*;

use super::{CEILING, assume_plain_path, cwnd_remb, gcc, guard_estimates};
use crate::probe::{clusters, measure_clusters, padding, send_probes};

/// What one tick brings.
#[derive(Clone, Debug)]
struct Step {
    /// Each packet's size, and its milliseconds on the way if it arrived.
    packets: Vec<(usize, Option<u64>)>,
    rtt_millis: u64,
    remb_kbps: u64,
    is_marked: bool,
}

fn step() -> impl Strategy<Value = Step> {
    let transit = prop_oneof![20 => 40..60u64, 5 => 0..2000u64, 1 => 0..1u64 << 40];
    let packets = prop::collection::vec((1..1200usize, prop::option::weighted(0.8, transit)), 0..8);
    let remb_kbps = prop_oneof![8 => Just(1_000_000), 1 => 0..3000u64, 1 => Just(u32::MAX.into())];
    (packets, 0..3000u64, remb_kbps, prop::bool::weighted(0.05)).prop_map(
        |(packets, rtt_millis, remb_kbps, is_marked)| Step { packets, rtt_millis, remb_kbps, is_marked },
    )
}

fn spawn_link(world: &mut World) -> Entity {
    world.init_resource::<Awake>();
    world.init_resource::<Variants>();
    world.init_resource::<Corrections>();
    type Estimating = (Estimate, Window, WindowSource, Deliveries, Traffic, Path);
    type Probes = (ProbeRequest, ProbeStatus, ClusterLog, Probing);
    type Private = (gcc::Gcc, cwnd_remb::BestDelivery, clusters::Clusters, padding::Padding);
    let desired = DesiredRate(Bitrate::kbps(2000));
    world.spawn((Estimating::default(), Probes::default(), Private::default(), desired)).id()
}

fn feed(link: &mut EntityWorldMut, step: &Step, total: &mut u64, now: Time) {
    let cluster = link.get_mut::<Probing>().unwrap().cluster.take().map(|cluster| cluster.id);
    let mut deliveries = link.get_mut::<Deliveries>().unwrap();
    deliveries.limit = Bitrate::kbps(step.remb_kbps);
    deliveries.packets.clear();
    for (&(size, transit), place) in step.packets.iter().zip(0..) {
        *total += size as u64;
        let sent = now - TICK + Duration::from_millis(2 * place);
        let arrived = transit.map(|millis| sent + Duration::from_millis(millis));
        deliveries.packets.push(Delivery::new(sent, arrived, size, cluster, *total));
    }
    link.get_mut::<Traffic>().unwrap().sent.meter.record(step.packets.iter().map(|it| it.0).sum(), now);
    let mut path = link.get_mut::<Path>().unwrap();
    path.rtt = Duration::from_millis(step.rtt_millis);
    (path.min_rtt, path.is_marked) = (path.min_rtt.min(path.rtt), step.is_marked);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn no_deliveries_make_a_built_in_variant_trip_a_guard(steps in prop::collection::vec(step(), 1..300), is_gcc: bool) {
        let (mut world, mut schedule, mut total) = (World::new(), Schedule::default(), 0);
        let link = spawn_link(&mut world);
        let estimate = (gcc::estimate.run_if(move || is_gcc), cwnd_remb::estimate.run_if(move || !is_gcc));
        let probe = (measure_clusters, clusters::probe, padding::probe, send_probes);
        schedule.set_executor(SingleThreadedExecutor::new());
        schedule.add_systems((assume_plain_path, estimate.chain(), guard_estimates, probe.chain()).chain());
        for (step, tick) in steps.iter().zip(1..) {
            let now = Time::from_millis(20 * tick);
            world.insert_resource(Clock::new(now, tick));
            feed(&mut world.entity_mut(link), step, &mut total, now);
            schedule.run(&mut world);
            let most = (Bitrate::kbps(step.remb_kbps) * CEILING).max(Estimate::MIN);
            prop_assert!(!is_gcc || world.get::<Estimate>(link).unwrap().rate <= most);
        }
        prop_assert_eq!(&world.resource::<Corrections>().0, &[]);
    }
}
