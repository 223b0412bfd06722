//! A scenario's questions in words.

use tactus_components::Time;

use super::Scenario;
use crate::lab::figures::{Argument, Question};

impl Scenario {
    /// Such as `height_pct (height 720) from 10 to 40 s`.
    pub(in crate::lab) fn describe(&self, question: &Question) -> String {
        let given = self.argument(question).map(|given| format!(" ({given})")).unwrap_or_default();
        let (from, until) = (question.from.as_secs_f64(), question.until.as_secs_f64());
        let window = match (question.from > Time::ZERO, question.until < self.end) {
            (false, false) => String::new(),
            (true, false) => format!(" from {from} s"),
            (_, true) => format!(" from {from} to {until} s"),
        };
        format!("{}{given}{window}", question.figure.name)
    }

    pub(in crate::lab) fn argument(&self, question: &Question) -> Option<String> {
        let value = match &question.argument {
            Argument::None => return None,
            Argument::Number(number) => number.to_string(),
            Argument::Text(text) => format!("{text:?}"),
            Argument::People(people) => {
                people.iter().map(|person| &*self.people[*person].name).collect::<Vec<_>>().join(", ")
            }
        };
        Some(format!("{} {value}", question.figure.parameter.key()?))
    }

    pub(in crate::lab) fn whom(&self, question: &Question) -> String {
        match question.subjects[..] {
            [] => String::new(),
            [only] => self.label(only),
            [first, ref others @ ..] => format!("{} and {} more", self.label(first), others.len()),
        }
    }
}
