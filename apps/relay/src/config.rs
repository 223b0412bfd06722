//! The configuration file. The command line overrides it.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, anyhow, bail, ensure};
use serde::de::IntoDeserializer;
use serde::{Deserialize, Deserializer, de};
use tactus_engine::{Choice, Forwarding, Job, Limits, decode_text};
use toml::Spanned;
use tracing::level_filters::LevelFilter;

use crate::address::Address;
use crate::admin::Credential;
use crate::cluster::Nats;
use crate::logs::LogFormat;
use crate::monitor::LinkSlots;
use crate::threads::ThreadCount;
use crate::web;

#[cfg(any(test, fuzzing))]
pub mod fuzz;

const VERSION: u32 = 1;

/// Far above any real configuration. It stops `--config` from reading a device for ever.
const MAX_BYTES: u64 = 1 << 20;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(rename = "version")]
    _version: Option<u32>,
    #[serde(deserialize_with = "parsed")]
    pub listen: Option<Address>,
    #[serde(deserialize_with = "parsed")]
    pub address: Option<Address>,
    pub state: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    #[serde(deserialize_with = "parsed")]
    pub admin: Option<Address>,
    #[serde(deserialize_with = "parsed")]
    pub admin_token: Option<Credential>,
    #[serde(deserialize_with = "parsed")]
    pub link_metrics: Option<LinkSlots>,
    #[serde(deserialize_with = "parsed")]
    pub threads: Option<ThreadCount>,
    #[serde(deserialize_with = "chosen")]
    pub forward: Option<Forward>,
    #[serde(deserialize_with = "chosen")]
    pub log_format: Option<LogFormat>,
    #[serde(deserialize_with = "parsed")]
    pub log_level: Option<LevelFilter>,
    #[serde(rename = "use")]
    variants: BTreeMap<Spanned<String>, String>,
    #[serde(skip)]
    pub choices: Vec<Choice>,
    pub limits: Limits,
    pub nats: Nats,
    pub web: web::Options,
}

#[derive(Clone, Copy, Default, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Forward {
    /// As soon as a packet arrives
    #[default]
    Arrival,
    /// On the next 20 ms tick
    Tick,
}

impl From<Forward> for Forwarding {
    fn from(forward: Forward) -> Self {
        match forward {
            Forward::Arrival => Self::Arrival,
            Forward::Tick => Self::Tick,
        }
    }
}

/// What is checked before the rest: the version, since a later one may have other keys, and each
/// limit's place in the file.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Outline {
    version: u32,
    limits: BTreeMap<String, Spanned<toml::Value>>,
}

impl Config {
    /// With no path, the defaults. Paths in the file are relative to its folder.
    pub fn load(path: Option<&Path>) -> anyhow::Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
        let length = read.with_context(|| format!("cannot read the configuration {path:?}"))?;
        ensure!((length as u64) < MAX_BYTES, "{path:?} is too large to be a configuration file");

        let parse = || Self::parse(&decode_text(&bytes)?);
        let mut config = parse().with_context(|| path.display().to_string())?;
        let own = [&mut config.state, &mut config.certificate, &mut config.key];
        for inner in own.into_iter().chain(config.nats.paths()).chain(config.web.paths()).flatten() {
            *inner = path.parent().unwrap_or(path).join(&inner);
        }
        Ok(config)
    }

    fn parse(text: &str) -> anyhow::Result<Self> {
        let line = |offset: usize| text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1;
        // The parser's full message would quote the line, which may hold a credential.
        let located = |error: toml::de::Error| {
            let message = error.message().replace("unknown field", "unknown key");
            anyhow!("line {}: {message}", line(error.span().map_or(0, |span| span.start)))
        };

        let outline: Outline = toml::from_str(text).map_err(located)?;
        ensure!(outline.version <= VERSION, "its version is {}; upgrade Tactus to read it", outline.version);
        let mut config: Self = toml::from_str(text).map_err(located)?;
        if let Some((name, zero)) = outline.limits.iter().find(|(_, it)| it.get_ref().as_integer() == Some(0))
        {
            bail!("line {}: {name} = 0 would allow nothing; give 1 or more", line(zero.span().start));
        }
        for (name, variant) in &config.variants {
            let job =
                Job::from_str(name.get_ref()).with_context(|| format!("line {}", line(name.span().start)))?;
            config.choices.push(Choice::new(job, variant));
        }
        Ok(config)
    }
}

/// Reads a value as its option on the command line would be. A number needs no quotes.
pub fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(input: D) -> Result<Option<T>, D::Error> {
    let text = match toml::Value::deserialize(input)? {
        toml::Value::String(text) => text,
        toml::Value::Integer(number) => number.to_string(),
        other => return Err(de::Error::custom(format!("expected text in quotes, not {}", other.type_str()))),
    };
    text.parse().map(Some).map_err(de::Error::custom)
}

/// Reads the name of a choice, in any letter case.
fn chosen<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<Option<T>, D::Error> {
    T::deserialize(String::deserialize(input)?.to_ascii_lowercase().into_deserializer()).map(Some)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mistake_is_named_with_its_line() {
        for (text, expected) in [
            ("\nlisen = 1", "line 2: unknown key `lisen`, expected one of"),
            ("[limits]\n\nconections = 1", "line 3: unknown key `conections`, expected one of `connections`"),
            ("[limits]\nhandshakes = 0", "line 2: handshakes = 0"),
            ("[limits]\nhandshakes = -1", "line 2: invalid value"),
            ("\nlisten = 70000", "line 2: a port is"),
            ("\nforward = 'now'", "line 2: unknown variant `now`, expected `arrival` or `tick`"),
            ("[use]\nestimat = 'gcc'", "line 2: there is no job \"estimat\""),
            ("[web]\nadress = 1", "line 2: unknown key `adress`"),
            ("[web]\naddress = 'relay.example'", "line 2: write the web address as https://"),
            ("[web]\ntrusted_proxies = ['nginx']", "line 2: write a proxy as an IP address"),
            ("[web.limits]\nrequest_seconds = 0", "line 2: invalid value: integer `0`"),
            ("link_metrics = 10001", "line 1: give a number of links from 0 to 10000"),
            ("version = 2\nnew = 1", "its version is 2"),
        ] {
            let error = format!("{:#}", Config::parse(text).err().unwrap());
            assert!(error.starts_with(expected), "{error}");
        }
    }

    #[test]
    fn a_choice_is_named_in_any_letter_case() {
        let config =
            Config::parse("forward = 'TICK'\nlog_format = 'Json'\nlog_level = 'WARN'\nuse.PROBE = 'Off'")
                .unwrap();
        assert!(matches!((config.forward, config.log_format), (Some(Forward::Tick), Some(LogFormat::Json))));
        assert_eq!((config.log_level, config.choices[0].job), (Some(LevelFilter::WARN), Job::Probe));
    }

    #[test]
    fn an_error_never_quotes_the_credential() {
        for text in ["admin_token = 'hunter2'", "admin_token = 'hunter2", "admin_tokn = 'hunter2'"] {
            assert!(!format!("{:#}", Config::parse(text).err().unwrap()).contains("hunter2"));
        }
    }

    #[test]
    fn paths_are_relative_to_the_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("relay.toml");
        std::fs::write(&path, "state = 'keys'\n[use]\nprobe = 'off'").unwrap();
        let config = Config::load(Some(&path)).unwrap();
        assert_eq!(config.state, Some(folder.path().join("keys")));
        assert_eq!(config.choices, [Choice::new(Job::Probe, "off")]);
    }

    #[test]
    fn the_sample_shows_every_limit_at_its_default() {
        let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../assets/relay/relay.toml");
        let text = std::fs::read_to_string(sample).unwrap();
        let uncommented: Vec<_> = text
            .lines()
            .map(|line| {
                line.strip_prefix('#').filter(|it| it.starts_with(char::is_alphabetic)).unwrap_or(line)
            })
            .collect();
        let uncommented = uncommented.join("\n");
        assert!(Config::parse(&uncommented).is_ok());
        let table = uncommented.parse::<toml::Table>().unwrap();
        assert_eq!(table["limits"], toml::Value::try_from(Limits::default()).unwrap());
        assert_eq!(table["web"]["limits"], toml::Value::try_from(web::Options::default().limits).unwrap());
    }
}
