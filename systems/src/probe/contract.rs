//! What runs before and after every variant of `probe`: the last cluster is measured, and what the
//! variant asks for is checked and handed to the pacer.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Awake, Bitrate, Clock, Cluster, ClusterLog, Deliveries, DesiredRate, Estimate, Guard, Job, Path,
    PendingCluster, ProbeCluster, ProbeRequest, ProbeStatus, Probing, Serves, Time, Traffic,
};

use super::measure::{MIN_ARRIVALS, measure};

/// How much longer than a round trip a cluster's reports are waited for. It covers the longest
/// cluster, and the slowest report after it.
const PATIENCE: Duration = Duration::from_millis(600);

/// A cluster may be this fast on any link, which is more than a client's streams add up to.
const ANY_LINK: Bitrate = Bitrate::kbps(20_000);
/// A link that wants much, as a trunk does, may be probed at this many times that.
const MAX_HEADROOM: f64 = 4.0;
/// A longer cluster is no burst, and would fill the queue of a link that it overloads.
const MAX_LENGTH: Duration = Duration::from_millis(250);
/// Enough for a measure at any loss that a call survives. More would be mostly headers.
const MAX_PACKETS: usize = 64;
/// Padding over this many times the estimate is a flood, from which no estimator learns more.
const MAX_PADDING: f64 = 2.0;

/// Works out from feedback what each probe cluster found.
pub fn measure_clusters(
    clock: Res<Clock>,
    mut links: Query<(&mut ClusterLog, &mut ProbeStatus, &Deliveries, &Path)>,
) {
    for (mut log, mut status, deliveries, path) in &mut links {
        let ended = log.pending.take_if(|pending| is_over(pending, deliveries, path, clock.now()));
        (status.is_pending, status.has_ended) = (log.pending.is_some(), ended.is_some());
        status.result = ended.and_then(|it| measure(&it.packets, it.unreported.rate, it.usual_loss));
    }
}

/// Gathers a cluster's deliveries, and says whether no more will come.
fn is_over(pending: &mut PendingCluster, deliveries: &Deliveries, path: &Path, now: Time) -> bool {
    let mut is_over = now - pending.started > path.rtt + PATIENCE;
    for packet in &deliveries.packets {
        if packet.cluster == Some(pending.unreported.id) {
            let is_packet = pending.packets.last().is_none_or(|last| last.sent != packet.sent);
            pending.unreported.spend(packet.size, is_packet);
            pending.packets.push(*packet);
        } else {
            is_over |= packet.sent > pending.started;
        }
    }
    is_over || pending.unreported.is_spent()
}

/// Checks what the variant asked for, and hands it to the pacer.
pub fn send_probes(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut guard: Guard,
    mut links: Query<
        (Entity, &mut ProbeRequest, &mut ClusterLog, &mut Probing, &Estimate, &DesiredRate, &Traffic),
        With<Serves>,
    >,
) {
    let mut report = |fault| guard.report(Job::Probe, fault);
    for (link, mut request, mut log, mut probing, estimate, desired, traffic) in &mut links {
        let ProbeRequest { padding, cluster, .. } = std::mem::take(&mut *request);
        if padding == Bitrate::ZERO && cluster.is_none() {
            probing.padding = Bitrate::ZERO;
            continue;
        }
        let fastest = (desired.0 * MAX_HEADROOM).max(ANY_LINK);
        if padding > estimate.rate * MAX_PADDING {
            report("padding of over twice the estimate");
        }
        probing.padding = padding.min(estimate.rate * MAX_PADDING).min(fastest);
        let asked = cluster.filter(|_| log.pending.is_none());
        if let Some(asked) = asked.and_then(|asked| clamp_cluster(asked, fastest, &mut report)) {
            log.last_id = log.last_id.wrapping_add(1);
            let (unreported, usual_loss) = (Cluster::new(log.last_id, asked), traffic.sent.loss.into());
            log.pending =
                Some(PendingCluster { unreported, started: clock.now(), usual_loss, packets: Vec::new() });
            probing.cluster = Some(unreported);
        }
        awake.sending.push(link);
    }
}

/// Media leaves at a cluster's rate while it lasts, so one that is too slow is not sent at all.
fn clamp_cluster(
    mut cluster: ProbeCluster,
    fastest: Bitrate,
    report: &mut impl FnMut(&'static str),
) -> Option<ProbeCluster> {
    if cluster.rate < Estimate::MIN {
        report("a cluster at a rate of zero, NaN or under Estimate::MIN");
        return None;
    }
    if cluster.rate > fastest {
        report("a cluster far faster than the link has use for");
    }
    if cluster.bytes > cluster.rate.bytes_in(MAX_LENGTH) {
        report("a cluster of over 250 ms");
    }
    if !(MIN_ARRIVALS..=MAX_PACKETS).contains(&cluster.packets) {
        report("a cluster of under 3 or over 64 packets");
    }
    cluster.rate = cluster.rate.min(fastest);
    cluster.bytes = cluster.bytes.min(cluster.rate.bytes_in(MAX_LENGTH));
    cluster.packets = cluster.packets.clamp(MIN_ARRIVALS, MAX_PACKETS);
    Some(cluster)
}
