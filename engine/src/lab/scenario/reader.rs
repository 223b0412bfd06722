//! Reads TOML values so that every complaint has a line and says what would be right.

use std::ops::RangeInclusive;
use std::time::Duration;

use toml::de::{DeTable, DeValue};

use super::Wish;
use crate::{Choice, Job};

#[derive(Debug)]
pub(super) struct Mistake {
    pub line: usize,
    pub reason: String,
}

impl Mistake {
    pub fn of_syntax(text: &str, error: &toml::de::Error) -> Self {
        let cause = error.message().trim().replace('\n', "; ");
        let place = Place { text, offset: error.span().map_or(0, |span| span.start) };
        // These come with text that was pasted from a page or a word processor, and look right.
        let line = text.lines().nth(place.line() - 1).unwrap_or_default();
        let hint = if line.contains(['\u{A0}', '“', '”', '‘', '’']) {
            "; retype the line with plain spaces and straight quotes"
        } else {
            ""
        };
        place.mistake(format!("this is not valid TOML: {cause}{hint}"))
    }
}

#[derive(Clone, Copy)]
struct Place<'a> {
    text: &'a str,
    offset: usize,
}

impl Place<'_> {
    fn line(self) -> usize {
        self.text.bytes().take(self.offset).filter(|byte| *byte == b'\n').count() + 1
    }

    fn mistake(self, reason: impl Into<String>) -> Mistake {
        Mistake { line: self.line(), reason: reason.into() }
    }
}

pub(super) struct Table<'a> {
    place: Place<'a>,
    entries: &'a DeTable<'a>,
}

impl<'a> Table<'a> {
    pub fn root(text: &'a str, entries: &'a DeTable<'a>) -> Self {
        Self { place: Place { text, offset: 0 }, entries }
    }

    pub fn mistake(&self, reason: impl Into<String>) -> Mistake {
        self.place.mistake(reason)
    }

    pub fn values(&self) -> impl Iterator<Item = Value<'a>> + use<'a> {
        let text = self.place.text;
        self.entries.iter().map(move |(key, value)| Value {
            key: key.get_ref().as_ref(),
            place: Place { text, offset: key.span().start },
            value: value.get_ref(),
        })
    }

    /// Refuses any key but these.
    pub fn allow(&self, keys: &[&str]) -> Result<(), Mistake> {
        let stray = self.values().filter(|value| !keys.contains(&value.key)).min_by_key(|it| it.place.offset);
        stray.map_or(Ok(()), |stray| Err(stray.unknown("key", stray.key, keys)))
    }

    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        self.values().find(|value| value.key == key)
    }

    pub fn need(&self, key: &str) -> Result<Value<'a>, Mistake> {
        self.get(key).ok_or_else(|| self.mistake(format!("the key {key:?} is missing here; add it")))
    }

    pub fn read<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value<'a>) -> Result<T, Mistake>,
    ) -> Result<Option<T>, Mistake> {
        self.get(key).as_ref().map(read).transpose()
    }

    pub fn read_or<T>(
        &self,
        key: &str,
        default: T,
        read: impl FnOnce(&Value<'a>) -> Result<T, Mistake>,
    ) -> Result<T, Mistake> {
        Ok(self.read(key, read)?.unwrap_or(default))
    }

    /// Reads each `[[key]]`.
    pub fn each(&self, key: &str, mut read: impl FnMut(&Self) -> Result<(), Mistake>) -> Result<(), Mistake> {
        self.get(key).iter().flat_map(Value::items).try_for_each(|item| read(&item.table()?))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    pub key: &'a str,
    place: Place<'a>,
    value: &'a DeValue<'a>,
}

impl<'a> Value<'a> {
    pub fn mistake(&self, reason: impl Into<String>) -> Mistake {
        self.place.mistake(reason)
    }

    pub fn unknown(&self, what: &str, name: &str, choices: &[&str]) -> Mistake {
        self.mistake(match choices {
            [] => format!("unknown {what} {name:?}; this file defines none"),
            _ => format!("unknown {what} {name:?}; choose from {}", choices.join(", ")),
        })
    }

    fn must_be(&self, what: &str) -> Mistake {
        let is_quoted_number = self.value.as_str().is_some_and(|text| text.parse::<f64>().is_ok());
        let hint = if is_quoted_number && what.contains("number") { ", without quotes" } else { "" };
        self.mistake(format!("{} must be {what}{hint}", self.key.escape_debug()))
    }

    /// The same value, to be complained of under another key.
    pub fn called(self, key: &'a str) -> Self {
        Self { key, ..self }
    }

    /// The items of a list. Anything else is a list of itself.
    pub fn items(&self) -> Vec<Self> {
        let Some(items) = self.value.as_array() else { return vec![*self] };
        let place = |offset| Place { offset, ..self.place };
        items.iter().map(|it| Self { place: place(it.span().start), value: it.get_ref(), ..*self }).collect()
    }

    pub fn table(&self) -> Result<Table<'a>, Mistake> {
        let entries = self.value.as_table().ok_or_else(|| self.must_be("a table, such as { key = 1 }"))?;
        Ok(Table { place: self.place, entries })
    }

    pub fn text(&self) -> Result<&'a str, Mistake> {
        self.value.as_str().ok_or_else(|| self.must_be("text in quotes"))
    }

    pub fn flag(&self) -> Result<bool, Mistake> {
        self.value.as_bool().ok_or_else(|| self.must_be("true or false"))
    }

    fn any_number(&self) -> Option<f64> {
        match self.value {
            DeValue::Integer(it) => i64::from_str_radix(it.as_str(), it.radix()).ok().map(|it| it as f64),
            DeValue::Float(it) => it.as_str().parse().ok(),
            _ => None,
        }
    }

    pub fn finite(&self) -> Result<f64, Mistake> {
        self.any_number().filter(|number| number.is_finite()).ok_or_else(|| self.must_be("a number"))
    }

    pub fn number(&self, range: RangeInclusive<f64>) -> Result<f64, Mistake> {
        let number = self.any_number().filter(|number| range.contains(number));
        number.ok_or_else(|| self.must_be(&format!("a number from {} to {}", range.start(), range.end())))
    }

    pub fn whole(&self, range: RangeInclusive<u32>) -> Result<u32, Mistake> {
        let number = self.any_number().filter(|it| f64::from(*it as u32) == *it).map(|it| it as u32);
        let wanted = || format!("a whole number from {} to {}", range.start(), range.end());
        number.filter(|number| range.contains(number)).ok_or_else(|| self.must_be(&wanted()))
    }

    pub fn seconds(&self, range: RangeInclusive<f64>) -> Result<Duration, Mistake> {
        self.number(range).map(Duration::from_secs_f64)
    }

    pub fn one_of<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Mistake> {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        let text =
            self.text().map_err(|_| self.must_be(&format!("one of {}, in quotes", names.join(", "))))?;
        let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        chosen.map(|(_, it)| *it).ok_or_else(|| self.unknown(self.key, text, &names))
    }

    /// `{ job = "variant", ... }`
    pub fn wishes(&self) -> Result<Vec<Wish>, Mistake> {
        let table = self.table().map_err(|_| self.must_be(r#"a table, such as { estimate = "gcc" }"#))?;
        let wish = |value: Value| {
            let job = value.key.parse::<Job>().map_err(|error| value.mistake(error.to_string()))?;
            Ok(Wish { choice: Choice::new(job, value.text()?), line: value.place.line() })
        };
        table.values().map(wish).collect()
    }
}
