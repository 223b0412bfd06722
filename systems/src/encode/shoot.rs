//! Turns a stream's plan into an order for each picture, and learns from what the encoder made of it.

use std::time::Duration;

use smallvec::SmallVec;
use tactus_components::{
    Bitrate, Effort, EncoderStatus, LayerId, LayerPlan, LayerSpec, LayerSpecs, MAX_SPATIAL, MediaKind, Time,
    frame_rate_at,
};

use super::cadence::{Cadence, Shot};
use super::cpu::CpuBudget;
use super::{complexity, pixels};

/// An encoder that can't code layers is a slow one. It starts with this many pixels, and works up.
const FIRST_PIXELS: u64 = 320 * 180;

/// A layer's complexity is averaged over about this many pictures.
const COMPLEXITY_MEMORY: f64 = 45.0;

/// Pictures are left out while the encoder is this far ahead of its rate. They would only have
/// waited in a queue, and every picture after them too.
const MAX_DEBT: Duration = Duration::from_millis(150);

/// A screen's picture that takes this long to send is dropped on its way, and so would the next be.
/// The screen is then smaller for the second figure, or until its rate has doubled.
const UNSENDABLE: Duration = Duration::from_secs(4);
const SMALLER_FOR: Duration = Duration::from_secs(60);

/// A slower camera leaves more time to code each picture in, up to this.
const LONGEST_SLOT: Duration = Duration::from_millis(70);

/// From this quantizer index down, small text has no artefacts left.
const SHARP: u8 = 40;

/// Every decision about one picture.
#[derive(Clone, Debug, PartialEq)]
pub struct Order {
    /// Its place among the stream's pictures.
    pub shot: Shot,
    /// The sizes and rates to code it at.
    pub layers: LayerSpecs,
    /// How much processor time there is for it.
    pub effort: Effort,
}

/// What an encoder made of one layer of a picture.
#[derive(Clone, Copy, Debug)]
pub struct Coded {
    /// The frame's size.
    pub bytes: usize,
    /// AV1's quantizer index, from 0 to 255, if the encoder tells it.
    pub quantizer: Option<u8>,
    /// See [`complexity`].
    pub detail: f64,
}

/// Bytes coded beyond the rate, as last worked out.
#[derive(Clone, Copy, Debug, Default)]
struct Debt {
    bytes: usize,
    rate: Bitrate,
    at: Time,
}

/// One encoder's run of pictures.
#[derive(Debug)]
pub struct Shooting {
    kind: MediaKind,
    cadence: Cadence,
    cpu: CpuBudget,
    status: EncoderStatus,
    /// The last picture's layers, how many were coded, and the time that there was for it.
    layers: LayerSpecs,
    active: usize,
    slot: Duration,
    /// When the source's latest picture was taken, and the smoothed time between its pictures.
    captured: Time,
    source_interval: Duration,
    debt: Debt,
    was_keyframe_ordered: bool,
    /// The most pixels that can be sent, at what rate that was found, and when.
    sendable: Option<(u64, Bitrate, Time)>,
}

impl Shooting {
    /// For an encoder that has coded nothing yet.
    pub fn new(kind: MediaKind, is_layered: bool, now: Time) -> Self {
        let max_pixels = if is_layered { u64::MAX } else { FIRST_PIXELS };
        let (mut cpu, mut status) = (CpuBudget::new(max_pixels, now), EncoderStatus::default());
        (cpu.may_slow_down, status.is_layered) = (is_layered, is_layered);
        Self {
            kind,
            cadence: Cadence::new(kind),
            cpu,
            status,
            layers: LayerSpecs::new(),
            active: 0,
            slot: Duration::ZERO,
            captured: now,
            source_interval: Duration::ZERO,
            debt: Debt { at: now, ..Debt::default() },
            was_keyframe_ordered: false,
            sendable: None,
        }
    }

    /// What the `layers` job is told.
    pub fn status(&self) -> EncoderStatus {
        let mut status = self.status;
        status.max_pixels = self.cpu.max_pixels().min(self.sendable.map_or(u64::MAX, |(pixels, ..)| pixels));
        status.last_keyframe = self.cadence.last_keyframe();
        status
    }

    /// Notes that nothing is being coded, so that the next picture is a keyframe.
    pub fn stop(&mut self) {
        self.cadence.stop();
        self.debt.bytes = 0;
    }

    /// Notes when the source's latest picture was taken, whether or not the encoder is free for it.
    pub fn note_capture(&mut self, taken: Time) {
        if taken > self.captured {
            let interval = (taken - std::mem::replace(&mut self.captured, taken)).min(LONGEST_SLOT);
            self.source_interval = (self.source_interval * 3 + interval) / 4;
        }
    }

    /// The order for the source's latest picture, if it is to be coded at `now`.
    pub fn next(
        &mut self,
        plan: &LayerPlan,
        is_new: bool,
        restart_from: Option<u8>,
        now: Time,
    ) -> Option<Order> {
        let Some(top) = plan.top else {
            self.stop();
            return None;
        };
        if plan.layers.len() != self.layers.len() {
            self.stop();
        }
        self.cadence.is_flat = plan.is_flat;
        let rate = plan.layers.get(usize::from(top.spatial))?.rate;
        self.sendable.take_if(|(_, slow, since)| rate > *slow * 2.0 || now - *since > SMALLER_FOR);
        let (top, restart_from) = self.hold_size(plan, top, restart_from, now);
        if self.is_in_debt(rate, now) && !self.cadence.is_keyframe_due(restart_from, now) {
            self.cadence.skip(top, now);
            return None;
        }
        let shot = self.cadence.next(top, is_new, restart_from, now)?;
        self.resize(&plan.layers, shot);
        let slot = Duration::from_secs_f32(1.0 / frame_rate_at(self.kind, top.temporal));
        (self.active, self.slot) = (shot.active.into(), slot.max(self.source_interval));
        self.was_keyframe_ordered = shot.restart_from == Some(0);
        if self.was_keyframe_ordered {
            self.debt.bytes = 0;
        }
        let effort = self.cpu.effort(self.coded_layers().iter().map(pixels).sum(), self.slot);
        Some(Order { shot, layers: self.layers.clone(), effort })
    }

    /// An encoder without layers starts afresh for any other size, so that waits for a keyframe's turn.
    fn hold_size(
        &self,
        plan: &LayerPlan,
        top: LayerId,
        restart_from: Option<u8>,
        now: Time,
    ) -> (LayerId, Option<u8>) {
        let Some(last) = self.coded_layers().last() else { return (top, restart_from) };
        if self.status.is_layered || plan.layers.len() != self.layers.len() {
            return (top, restart_from);
        }
        let is_resized = pixels(last) != pixels(&plan.layers[usize::from(top.spatial)]);
        let asked = restart_from.and(Some(0));
        match self.cadence.is_keyframe_due(asked.or(is_resized.then_some(0)), now) {
            true => (top, Some(0)),
            false => (LayerId::new(self.active as u8 - 1, top.temporal), asked),
        }
    }

    fn is_in_debt(&mut self, rate: Bitrate, now: Time) -> bool {
        let Debt { bytes, rate: before, at } = self.debt;
        // A picture that fitted the rate of its time is not paid for again at a lower one.
        let bytes = if rate < before { rate.bytes_in(before.time_for(bytes)) } else { bytes };
        self.debt = Debt { bytes: bytes.saturating_sub(rate.bytes_in(now - at)), rate, at: now.max(at) };
        self.status.is_layered && self.debt.bytes > rate.bytes_in(MAX_DEBT)
    }

    /// AV1 predicts from a frame of at most twice the size, and T1 frames are not kept. So without
    /// a keyframe, sizes change only at T0 and at most halve.
    fn resize(&mut self, planned: &[LayerSpec], shot: Shot) {
        if shot.restart_from == Some(0) {
            if planned.len() != self.layers.len() {
                self.status.complexity = [self.status.complexity[self.active.saturating_sub(1)]; MAX_SPATIAL];
            }
            self.layers = planned.into();
        }
        let half = |side: u32| side.div_ceil(4) * 2;
        for (layer, planned) in self.layers.iter_mut().zip(planned) {
            layer.rate = planned.rate;
            if shot.temporal == 0 && self.status.is_layered {
                layer.width = planned.width.max(half(layer.width));
                layer.height = planned.height.max(half(layer.height));
            }
        }
    }

    /// An encoder without layers codes only the highest that was asked for.
    fn coded_layers(&self) -> &[LayerSpec] {
        &self.layers[if self.status.is_layered { 0 } else { self.active.saturating_sub(1) }..self.active]
    }

    /// Notes what the encoder gave after the last order, which is nothing if it held the picture back.
    pub fn record(&mut self, coded: &[Coded], restart_from: Option<u8>, took: Duration, now: Time) {
        if restart_from == Some(0) && !self.was_keyframe_ordered {
            self.cadence.note_keyframe(now);
        }
        let is_restart = restart_from.is_some();
        let sizes: SmallVec<[u64; MAX_SPATIAL]> = self.coded_layers().iter().map(pixels).collect();
        // A screen that is slow to code has fewer pictures, and keeps its size.
        if !is_restart && (self.kind == MediaKind::Camera || !self.status.is_layered) {
            self.cpu.record(sizes.iter().sum(), took, self.slot, now);
        }
        let mut bytes = 0;
        for ((layer, pixels), usual) in
            coded.iter().zip(sizes.iter().copied()).zip(&mut self.status.complexity)
        {
            bytes += layer.bytes;
            if let Some(quantizer) = layer.quantizer.filter(|_| !is_restart) {
                *usual += (complexity(pixels, bytes as f64 * 8.0, quantizer, layer.detail) - *usual)
                    / COMPLEXITY_MEMORY;
            }
        }
        let rate = self.coded_layers().last().map_or(Bitrate::ZERO, |top| top.rate);
        // One viewer's move to a larger layer must not cost the others a picture.
        let is_refresh = self.kind == MediaKind::Camera && restart_from > Some(0);
        self.debt.bytes += if is_refresh { bytes.min(rate.bytes_in(self.slot)) } else { bytes };
        if self.kind == MediaKind::Screen && bytes > rate.bytes_in(UNSENDABLE) {
            self.sendable = Some((sizes.iter().sum::<u64>() / 2, rate, now));
        }
        self.cadence
            .note_sharpness(coded.last().and_then(|top| top.quantizer).is_none_or(|top| top <= SHARP));
    }
}

#[cfg(test)]
mod tests;
