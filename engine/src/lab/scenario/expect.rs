//! The expectations in a scenario file.

use tactus_components::{MediaKind, Time};

use super::Scenario;
use super::reader::{Mistake, Table, Value};
use crate::lab::figures::{Argument, FIGURES, Figure, Parameter, Question, Scope};
use crate::lab::trace::Subject;

/// A figure that must lie within bounds for each of its subjects.
#[derive(Clone, Debug)]
pub(in crate::lab) struct Expectation {
    pub question: Question,
    pub min: Option<f64>,
    pub max: Option<f64>,
}

impl Expectation {
    /// A figure without a value, such as the time to something that never came, fails.
    pub fn admits(&self, value: Option<f64>) -> bool {
        value.is_some_and(|it| self.min.is_none_or(|min| it >= min) && self.max.is_none_or(|max| it <= max))
    }
}

impl Scenario {
    pub(super) fn read_expectation(&mut self, table: &Table) -> Result<(), Mistake> {
        let names: Vec<_> = FIGURES.iter().map(|figure| (figure.name, figure)).collect();
        let figure = table.need("figure")?.one_of(&names)?;
        let subject_keys: &[&str] = match figure.scope {
            Scope::Call => &[],
            Scope::Participant => &["who"],
            Scope::Video => &["viewer", "sender", "screen"],
            Scope::Audio => &["viewer", "sender"],
            Scope::Link | Scope::OwnLink | Scope::Bottleneck => &["link"],
        };
        let parameter = figure.parameter.key();
        let keys = [&["figure"], subject_keys, parameter.as_slice(), &["from", "until", "min", "max"]];
        table.allow(&keys.concat())?;

        let (min, max) = (table.read("min", Value::finite)?, table.read("max", Value::finite)?);
        match (min, max) {
            (None, None) => return Err(table.mistake("an expectation needs min, max or both")),
            (Some(min), Some(max)) if min > max => return Err(table.mistake("min must not exceed max")),
            _ => {}
        }
        let argument = match figure.parameter {
            Parameter::None => Argument::None,
            Parameter::Number(key) => Argument::Number(table.need(key)?.finite()?),
            Parameter::Text(key) => Argument::Text(table.need(key)?.text()?.to_owned()),
            Parameter::People(key) => {
                table.read_or(key, Argument::None, |it| self.find_people(it).map(Argument::People))?
            }
        };
        let subjects = self.read_subjects(table, figure.scope)?;
        if subjects.is_empty() {
            let reason =
                format!("{} is measured on {}, and this names none", figure.name, figure.scope.noun());
            return Err(table.mistake(reason));
        }
        let (from, until) = self.span(table)?;
        let question = Question { figure, subjects, from, until, argument };
        self.expectations.push(Expectation { question, min, max });
        Ok(())
    }

    /// A key that is left out stands for all that the figure applies to.
    fn read_subjects(&self, table: &Table, scope: Scope) -> Result<Vec<Subject>, Mistake> {
        let people = |key| self.people_or_all(table, key);
        let (who, viewers, senders) = (people("who")?, people("viewer")?, people("sender")?);
        let links = table.read("link", |it| self.find_links(it))?;
        let wants_screen = table.read_or("screen", false, Value::flag)?;
        let mut subjects = self.subjects(scope);
        subjects.retain(|subject| match *subject {
            Subject::Call | Subject::Flow(..) => true,
            Subject::Participant(person) => who.contains(&person),
            Subject::Link(link) => links.as_ref().is_none_or(|links| links.contains(&link)),
            Subject::Stream { kind, sender, viewer } => {
                (kind == MediaKind::Screen) == wants_screen
                    && senders.contains(&sender)
                    && viewers.contains(&viewer)
            }
        });
        Ok(subjects)
    }

    /// Everything in the call that figures of this scope are measured on.
    pub(in crate::lab) fn subjects(&self, scope: Scope) -> Vec<Subject> {
        let people = || 0..self.people.len();
        let streams = |kind| {
            let pairs = people().flat_map(move |viewer| people().map(move |sender| (viewer, sender)));
            pairs
                .filter(move |(viewer, sender)| self.flows(kind, *sender, *viewer))
                .map(move |(viewer, sender)| Subject::Stream { kind, viewer, sender })
        };
        let links = |shared: &[bool]| {
            let all = self.links.iter().enumerate();
            all.filter(|(_, link)| shared.contains(&link.is_shared))
                .map(|(it, _)| Subject::Link(it))
                .collect()
        };
        match scope {
            Scope::Call => vec![Subject::Call],
            Scope::Participant => people().map(Subject::Participant).collect(),
            Scope::Video => streams(MediaKind::Camera).chain(streams(MediaKind::Screen)).collect(),
            Scope::Audio => streams(MediaKind::Audio).collect(),
            Scope::Link => links(&[false, true]),
            Scope::OwnLink => links(&[false]),
            Scope::Bottleneck => links(&[true]),
        }
    }

    /// A figure over the whole call, for all that it applies to.
    pub(in crate::lab) fn overall(&self, figure: &'static Figure) -> Question {
        let subjects = self.subjects(figure.scope);
        Question { figure, subjects, from: Time::ZERO, until: self.end, argument: Argument::None }
    }
}
