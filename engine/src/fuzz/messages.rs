//! Control messages from a script.

use serde_json::Value;
use tactus_components::*;
use tactus_systems::encode::{layers_for, max_rate, templates};

use super::script::Script;

/// A message of each kind but `publish`, one to a line.
const SAMPLES: &str = include_str!("samples.jsonl");

/// The protocol's own words, and text that would do harm if it were shown or used as it is.
#[rustfmt::skip]
const TEXTS: [&str; 24] = [
    "audio", "camera", "screen", "critical", "degraded", "good", "excellent", "studio",
    "unlocked", "locked", "freed", "silenced", "removed", "parity", "", " ",
    "a\nb", "\u{1b}[2J", "\u{202e}a", "\0", "&pin=a#b", "0.0.0.0:0", "[::1]:1", "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA",
];

/// What steers media. `kind` is from 5 to 13.
pub fn control(kind: u8, participant: ParticipantId, script: &mut Script) -> Option<Control> {
    let stream = script.stream();
    Some(match kind {
        5 | 6 => {
            let kind = [MediaKind::Audio, MediaKind::Camera, MediaKind::Screen][usize::from(stream.0 % 3)];
            let height = [720, 360, 180, 1080][usize::from(script.byte() % 4)];
            let mut layers = if kind == MediaKind::Audio {
                Vec::new()
            } else {
                layers_for(kind, height * 16 / 9, height).to_vec()
            };
            let max_rate = if layers.is_empty() { Bitrate::kbps(160) } else { max_rate(&layers) };
            let mut templates = templates(kind, layers.len());
            if let (Some(layer), 0xe0..) = (layers.first_mut(), script.byte()) {
                *layer =
                    LayerSpec::new(script.number(), script.number(), Bitrate::bps(script.number().into()));
                templates.0.rotate_left(1);
            }
            let first_seq = script.number();
            Control::Publish(Publication {
                stream,
                participant,
                kind,
                max_rate,
                first_seq,
                layers,
                templates,
                key_info: None,
                extension: None,
                codec: None,
                original: None,
            })
        }
        7..=9 => {
            let layer = script.byte().checked_sub(32).map(|bits| LayerId::new(bits % 4, bits / 4 % 3));
            Control::Demand {
                stream,
                demand: Demand { layer, pinned: script.byte() > 200, ..Demand::default() },
            }
        }
        10 => match script.byte() % 5 {
            4 => Control::Features { features: Feature::ALL.to_vec() },
            0 => Control::Unpublish { stream },
            1 => Control::Muted { participant, muted: script.byte() > 127 },
            _ => Control::Paused { stream, paused: script.byte() > 127 },
        },
        11 => Control::Quality(QualityMessage::UpgradeResponse {
            id: script.number(),
            accepted: script.byte() > 50,
        }),
        12 => Control::Quality(QualityMessage::Uplink {
            rate: Bitrate::bps(u64::from(script.number()) << (script.byte() % 64)),
        }),
        _ => match script.bytes() {
            [0xe0..=0xff, choices @ ..] => any_message(participant, &mut Script(choices))?,
            json => serde_json::from_slice(json).ok()?,
        },
    })
}

/// One of any kind, [garbled](garble).
pub fn any_message(own: ParticipantId, script: &mut Script) -> Option<Control> {
    let samples: Vec<_> = SAMPLES.lines().collect();
    garble(&serde_json::from_str(script.pick(&samples)?).ok()?, own, script)
}

/// `message` with some of its values replaced, if it can still be read. It may come to name `own`.
pub fn garble(message: &Control, own: ParticipantId, script: &mut Script) -> Option<Control> {
    let mut value = serde_json::to_value(message).ok()?;
    garble_value(&mut value, own, script);
    serde_json::from_value(value).ok()
}

fn garble_value(value: &mut Value, own: ParticipantId, script: &mut Script) {
    match value {
        Value::Object(fields) => {
            for (name, field) in fields {
                match name.as_str() {
                    "type" | "step" => {}
                    "participant" => {
                        *field = script.pick(&[1, own.0, 2, own.0, 3, 4, u64::MAX]).copied().into()
                    }
                    _ => garble_value(field, own, script),
                }
            }
        }
        _ if script.byte() < 0x80 => {}
        Value::Array(items) => {
            let length = if script.byte() < 0xc0 { items.len() } else { script.number() as usize % 70 };
            *items = items.iter().cycle().take(length).cloned().collect();
            items.iter_mut().take(4).for_each(|item| garble_value(item, own, script));
        }
        Value::Bool(it) => *it = !*it,
        Value::Number(_) | Value::Null => *value = script.wide().into(),
        Value::String(text) => {
            *text = match script.byte() {
                0xf8.. => String::from_utf8_lossy(script.bytes()).into_owned(),
                0xf0.. => text.repeat(usize::from(script.byte())),
                _ => script.pick(&TEXTS).copied().unwrap_or_default().to_owned(),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_sample_is_a_message_that_this_version_knows() {
        for line in SAMPLES.lines() {
            let message: Control = serde_json::from_str(line).expect(line);
            assert!(
                !matches!(message, Control::Unknown | Control::Quality(QualityMessage::Unknown)),
                "{line}"
            );
        }
    }
}
