//! Each job's variants, which one is active, and the values of its parameters.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;

use bevy_ecs::prelude::*;

use crate::{Choice, Job, SwapError};

/// A number that can be set when its variant is chosen, as in `estimate=gcc:backoff=0.9`.
///
/// Make it a constant, add it with `App::add_parameter`, and read it with [`Variants::value`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parameter {
    job: Job,
    variant: &'static str,
    name: &'static str,
    default: f64,
    least: f64,
    most: f64,
}

/// [`Parameter::new`] refuses NaN.
impl Eq for Parameter {}

impl Parameter {
    /// A parameter of `job`'s `variant`. A value outside `range` is refused where it is chosen.
    ///
    /// # Panics
    ///
    /// If `default` is outside `range`. For a constant, that is an error at compile time.
    pub const fn new(
        job: Job,
        variant: &'static str,
        name: &'static str,
        default: f64,
        range: RangeInclusive<f64>,
    ) -> Self {
        let (least, most) = (*range.start(), *range.end());
        assert!(least <= default && default <= most, "a parameter's default must be in its range");
        Self { job, variant, name, default, least, most }
    }

    /// The job of its variant.
    pub const fn job(&self) -> Job {
        self.job
    }

    /// What stands before the `=`.
    pub const fn name(&self) -> &'static str {
        self.name
    }

    /// The value where none is given.
    pub const fn default(&self) -> f64 {
        self.default
    }

    /// The values that it takes.
    pub const fn range(&self) -> RangeInclusive<f64> {
        self.least..=self.most
    }

    fn parse(&self, text: &str) -> Result<f64, SwapError> {
        let Self { job, variant, name, least, most, .. } = self;
        text.parse().ok().filter(|value| self.range().contains(value)).ok_or_else(|| {
            SwapError::Parameter(format!(
                "{name} of {job}={variant} takes a number from {least} to {most}, not {text:?}"
            ))
        })
    }
}

/// Every job that a node runs, with its variants and the active one.
#[derive(Resource, Clone, Debug, Default, PartialEq, Eq)]
pub struct Variants(BTreeMap<Job, JobVariants>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct JobVariants {
    names: Vec<&'static str>,
    parameters: Vec<Parameter>,
    active: usize,
    /// What the active variant was chosen with, as the bits of each number.
    values: BTreeMap<&'static str, u64>,
}

impl Variants {
    /// The jobs that have a variant on this node.
    pub fn jobs(&self) -> impl Iterator<Item = Job> + '_ {
        self.0.keys().copied()
    }

    /// A job's variants, the default first.
    pub fn of(&self, job: Job) -> &[&'static str] {
        self.0.get(&job).map_or(&[], |variants| &variants.names)
    }

    /// The name of the variant that runs, if this node runs the job.
    pub fn active(&self, job: Job) -> Option<&'static str> {
        self.0.get(&job).map(|variants| variants.names[variants.active])
    }

    /// The active variant with the parameters that it was given.
    pub fn chosen(&self, job: Job) -> Option<Choice> {
        let variants = self.0.get(&job)?;
        let values = variants.values.iter().map(|(name, bits)| format!(":{name}={}", f64::from_bits(*bits)));
        Some(Choice::new(job, variants.names[variants.active].to_owned() + &values.collect::<String>()))
    }

    /// The parameters that a variant takes.
    pub fn parameters<'a>(&'a self, job: Job, variant: &'a str) -> impl Iterator<Item = &'a Parameter> {
        let all = self.0.get(&job).into_iter().flat_map(|variants| &variants.parameters);
        all.filter(move |parameter| parameter.variant == variant)
    }

    /// What `parameter` was set to when its variant was chosen, or else its default.
    pub fn value(&self, parameter: &Parameter) -> f64 {
        let active = self.0.get(&parameter.job).filter(|it| it.names[it.active] == parameter.variant);
        let bits = active.and_then(|variants| variants.values.get(parameter.name));
        bits.map_or(parameter.default, |bits| f64::from_bits(*bits))
    }

    #[doc(hidden)]
    pub fn add(&mut self, job: Job, name: &'static str) {
        let names = &mut self.0.entry(job).or_default().names;
        assert!(!names.contains(&name), "{job} already has a variant named {name}");
        names.push(name);
    }

    #[doc(hidden)]
    pub fn add_parameter(&mut self, parameter: Parameter) {
        let Parameter { job, variant, name, .. } = parameter;
        assert!(self.of(job).contains(&variant), "add {job}={variant} before its parameter {name}");
        let is_new = self.parameters(job, variant).all(|other| other.name != name);
        assert!(is_new, "{job}={variant} already has a parameter named {name}");
        self.0.entry(job).or_default().parameters.push(parameter);
    }

    /// Makes a variant the active one. Parameters that are not named go back to their defaults.
    #[doc(hidden)]
    pub fn choose(&mut self, choice: &Choice) -> Result<(), SwapError> {
        let (job, text) = (choice.job, choice.variant.as_str());
        let known = self.0.get(&job).map(|it| &it.names).ok_or(SwapError::NotHere(job))?;
        // A variant's own name may have a colon in it.
        let (name, settings) = match text.split_once(':') {
            Some((name, settings)) if place(known, text).is_none() => (name.trim(), settings),
            _ => (text, ""),
        };
        let active = place(known, name).ok_or_else(|| SwapError::UnknownVariant {
            job,
            variant: name.to_owned(),
            known: known.clone(),
        })?;
        let name = known[active];
        let settings = settings.split([':', ',']).filter(|setting| !setting.trim().is_empty());
        let values =
            settings.map(|setting| self.read_setting(job, name, setting)).collect::<Result<_, _>>()?;
        let variants = self.0.entry(job).or_default();
        (variants.active, variants.values) = (active, values);
        Ok(())
    }

    fn read_setting(&self, job: Job, variant: &str, setting: &str) -> Result<(&'static str, u64), SwapError> {
        let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
        let name = name.trim();
        let known: Vec<_> = self.parameters(job, variant).map(Parameter::name).collect();
        let Some(parameter) = place(&known, name).and_then(|it| self.parameters(job, variant).nth(it)) else {
            return Err(SwapError::Parameter(if known.is_empty() {
                format!("{job}={variant} takes no parameters")
            } else {
                format!("{job}={variant} has no parameter {name:?}; choose from {}", known.join(", "))
            }));
        };
        Ok((parameter.name, parameter.parse(value.trim())?.to_bits()))
    }
}

/// Any letter case will do, but of two names that differ only in theirs, the exact one is meant.
fn place(known: &[&str], name: &str) -> Option<usize> {
    let exact = known.iter().position(|it| *it == name);
    exact.or_else(|| known.iter().position(|it| it.eq_ignore_ascii_case(name)))
}

/// One line for each job, with the active variant in brackets.
impl fmt::Display for Variants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (job, variants) in &self.0 {
            write!(f, "{job:<9}")?;
            for (index, name) in variants.names.iter().enumerate() {
                match self.chosen(*job).filter(|_| index == variants.active) {
                    Some(choice) => write!(f, " [{}]", choice.variant)?,
                    None => write!(f, " {name}")?,
                }
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const BACKOFF: Parameter = Parameter::new(Job::Estimate, "gcc", "backoff", 0.85, 0.5..=1.0);
    const GAIN: Parameter = Parameter::new(Job::Estimate, "gcc", "gain", 2.0, 1.0..=8.0);

    fn variants() -> Variants {
        let mut variants = Variants::default();
        ["gcc", "plain", "mine:2"].into_iter().for_each(|name| variants.add(Job::Estimate, name));
        [BACKOFF, GAIN].into_iter().for_each(|parameter| variants.add_parameter(parameter));
        variants
    }

    fn choose(variants: &mut Variants, text: &str) -> Result<(), String> {
        text.parse().and_then(|choice| variants.choose(&choice)).map_err(|error| error.to_string())
    }

    #[test]
    fn a_choice_sets_the_parameters_that_it_names_and_resets_the_others() {
        let mut variants = variants();
        assert_eq!(choose(&mut variants, "estimate=gcc:backoff=0.9:gain=3"), Ok(()));
        assert_eq!((variants.value(&BACKOFF), variants.value(&GAIN)), (0.9, 3.0));
        assert_eq!(variants.to_string(), "estimate  [gcc:backoff=0.9:gain=3] plain mine:2\n");
        assert_eq!(choose(&mut variants, "estimate = gcc: gain = 4"), Ok(()));
        assert_eq!((variants.value(&BACKOFF), variants.value(&GAIN)), (0.85, 4.0));
        assert_eq!(choose(&mut variants, "estimate=mine:2"), Ok(()));
        assert_eq!((variants.active(Job::Estimate), variants.value(&GAIN)), (Some("mine:2"), 2.0));
    }

    #[test]
    fn any_letter_case_will_do_and_the_exact_name_comes_first() {
        let mut variants = variants();
        variants.add(Job::Estimate, "Plain");
        for (text, chosen) in
            [("GCC:BackOff=0.9", "gcc:backoff=0.9"), ("MINE:2", "mine:2"), ("Plain", "Plain")]
        {
            assert_eq!(choose(&mut variants, &format!("ESTIMATE={text}")), Ok(()));
            assert_eq!(variants.chosen(Job::Estimate), Some(Choice::new(Job::Estimate, chosen)));
        }
    }

    #[test]
    fn a_bad_parameter_is_refused_with_what_would_do() {
        for (text, error) in [
            ("gcc:backoff=2", r#"backoff of estimate=gcc takes a number from 0.5 to 1, not "2""#),
            ("gcc:backoff=NaN", r#"backoff of estimate=gcc takes a number from 0.5 to 1, not "NaN""#),
            ("gcc:backoff", r#"backoff of estimate=gcc takes a number from 0.5 to 1, not """#),
            ("gcc:gain=3:beta=1", r#"estimate=gcc has no parameter "beta"; choose from backoff, gain"#),
            ("plain:gain=3", "estimate=plain takes no parameters"),
            ("bbr:gain=3", r#"estimate has no variant "bbr"; choose from gcc, plain, mine:2"#),
        ] {
            assert_eq!(choose(&mut variants(), &format!("estimate={text}")), Err(error.to_owned()));
        }
    }

    proptest! {
        #[test]
        fn a_choice_changes_nothing_or_can_be_repeated_from_its_text(
            text in "(gcc|plain|x)([:,](backoff|gain|)=?(0\\.[0-9]{1,3}|[0-9]|inf|.{0,2})){0,3}",
        ) {
            let (mut first, mut second) = (variants(), variants());
            if choose(&mut first, &format!("estimate={text}")).is_ok() {
                let chosen = first.chosen(Job::Estimate).map(|it| it.to_string()).unwrap_or_default();
                prop_assert_eq!(choose(&mut second, &chosen), Ok(()));
                prop_assert!(BACKOFF.range().contains(&first.value(&BACKOFF)));
            }
            prop_assert_eq!(first, second);
        }
    }
}
