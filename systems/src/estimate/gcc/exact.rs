//! Saves an `f64` as text. As a JSON number it may be read back with another last bit, and a replay would drift.

use serde::{Deserialize, Deserializer, Serializer, de};

pub(super) fn serialize<S: Serializer>(value: &f64, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(value)
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<f64, D::Error> {
    let value = String::deserialize(input)?.parse::<f64>().ok().filter(|it| it.is_finite());
    value.ok_or_else(|| de::Error::custom("expected a finite number"))
}
