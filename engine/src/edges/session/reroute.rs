//! Moves a link that is in a call: into a tunnel when its way fails, and back when UDP works.
//!
//! The link itself goes on, since to QUIC this is a migration.

use std::net::SocketAddr;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::Time;

use super::attempt::{Attempt, Lines, OwnTunnel, Progress, Way};
use super::ways::Ways;

/// With no acknowledgement for this long, the relay is pinged until it gives one. Packets from it
/// prove less, since a firewall may block only what goes out.
const QUIET: Duration = Duration::from_millis(500);
const PING: Duration = Duration::from_millis(100);

/// With none for two round trips and this long, a way has failed. TCP stalls for longer by itself.
const UDP_STALL: Duration = Duration::from_millis(800);
const TCP_STALL: Duration = Duration::from_millis(1800);

/// Between a tunnel that failed to open and the next.
const REOPEN: Duration = Duration::from_millis(500);

/// A trial of UDP is a handshake. It gets two round trips and this long.
const TRIAL_TIME: Duration = Duration::from_millis(500);
const TRIAL_PERIOD: Duration = Duration::from_secs(3);

/// The wait before UDP is tried again doubles between these, for as long as it keeps failing in use.
const FIRST_DISTRUST: Duration = Duration::from_secs(1);
const LONGEST_DISTRUST: Duration = Duration::from_secs(64);

#[derive(Default)]
pub(super) struct Reroute {
    /// How many acknowledgements have come, and when the last did.
    acknowledged: (u64, Time),
    moved: Time,
    spare: Option<OwnTunnel>,
    next_spare: Time,
    trial: Option<(Attempt, Time)>,
    next_trial: Time,
    /// Trials since the link came into its tunnel.
    trials: usize,
    /// The address that the link last had, which is known to be the same relay's.
    last_udp: Option<SocketAddr>,
    distrust: Duration,
}

impl Reroute {
    /// Runs for a tick, for the `link` that `current` made. Returns whether it was moved.
    pub fn run(&mut self, current: &mut Attempt, link: Entity, ways: &Ways, lines: &mut Lines) -> bool {
        let now = lines.clock.now();
        let is_broken = current.tunnel.as_ref().is_some_and(|tunnel| tunnel.poll(lines).is_err());
        let Some((quiet, rtt)) = self.listen(link, lines) else { return false };
        let stall = if current.way == Way::Tunnel { TCP_STALL } else { UDP_STALL };
        if !is_broken && quiet < stall + 2 * rtt {
            self.spare = None;
        } else if let Some((tunnel, address)) = self.open_spare(ways, lines) {
            if let Way::Udp(address) = current.way {
                let has_lasted = now - self.moved > LONGEST_DISTRUST;
                self.distrust = if has_lasted { Duration::ZERO } else { self.distrust * 2 };
                self.distrust = self.distrust.clamp(FIRST_DISTRUST, LONGEST_DISTRUST);
                (self.last_udp, self.trials, self.next_trial) = (Some(address), 0, now + self.distrust);
            }
            (current.way, current.tunnel) = (Way::Tunnel, Some(tunnel));
            return self.migrate(link, address, lines);
        }
        if current.way == Way::Tunnel
            && let Some(address) = self.try_udp(ways, rtt, lines)
        {
            (current.way, current.tunnel, self.spare) = (Way::Udp(address), None, None);
            return self.migrate(link, address, lines);
        }
        false
    }

    /// How long nothing has been acknowledged, and the round trip.
    fn listen(&mut self, link: Entity, lines: &mut Lines) -> Option<(Duration, Duration)> {
        let (now, (mut quic, _, _, path, _)) = (lines.clock.now(), lines.links.get_mut(link).ok()?);
        let count = quic.acknowledgements();
        if count != self.acknowledged.0 {
            self.acknowledged = (count, now);
        }
        let quiet = now - self.acknowledged.1.max(self.moved);
        if quiet > QUIET && lines.clock.is_turn_of(link, PING) {
            quic.connection.ping();
            lines.awake.sending.push(link);
        }
        Some((quiet, path.rtt))
    }

    fn open_spare(&mut self, ways: &Ways, lines: &mut Lines) -> Option<(OwnTunnel, SocketAddr)> {
        let now = lines.clock.now();
        if self.spare.is_none() && now >= self.next_spare {
            self.spare = ways.open_tunnel(lines);
        }
        let outcome = self.spare.as_ref()?.poll(lines).transpose()?;
        self.next_spare = now + REOPEN;
        self.spare.take().zip(outcome.ok())
    }

    /// Tries one address at a time, and gives the first at which the relay answers.
    fn try_udp(&mut self, ways: &Ways, rtt: Duration, lines: &mut Lines) -> Option<SocketAddr> {
        let now = lines.clock.now();
        if self.trial.is_none() && now >= self.next_trial {
            let mut addresses: Vec<_> = ways.own().collect();
            addresses.sort_by_key(|(address, _)| Some(*address) != self.last_udp);
            let (address, pin) = addresses[self.trials.checked_rem(addresses.len())?];
            self.trial = Some((Attempt::over_udp(address, pin), now + TRIAL_TIME + 2 * rtt));
            self.trials += 1;
            self.next_trial = if self.trials < addresses.len() { now } else { now + TRIAL_PERIOD };
        }
        let (trial, deadline) = self.trial.as_mut()?;
        let works = match trial.poll(lines) {
            Ok(Progress::Connected(_)) => true,
            Ok(_) if now < *deadline => return None,
            _ => false,
        };
        let way = trial.way;
        self.stop(lines);
        if let (Way::Udp(address), true) = (way, works) { Some(address) } else { None }
    }

    fn migrate(&mut self, link: Entity, address: SocketAddr, lines: &mut Lines) -> bool {
        self.moved = lines.clock.now();
        let Ok((mut quic, ..)) = lines.links.get_mut(link) else { return false };
        lines.transport.migrate(&mut quic, address, self.moved);
        lines.awake.sending.push(link);
        true
    }

    /// Ends any trial.
    pub fn stop(&mut self, lines: &mut Lines) {
        if let Some((trial, _)) = self.trial.take() {
            trial.hang_up(lines);
        }
    }
}
