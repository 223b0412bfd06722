//! The operator's certificate files, which are read again when they change.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::Context;

use super::certificate::{Certificate, Presented};

/// Contents are compared, since a renewal may swap a symbolic link or keep the file's date.
const PERIOD: Duration = Duration::from_secs(1);

/// Far above any chain or bundle of roots. It stops a device from being read for ever.
const MAX_BYTES: u64 = 1 << 20;

pub fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {path:?}"))?;
    Ok(bytes)
}

/// Presents what the files hold now, which must be usable, and from then on each usable change.
pub fn watch(chain: PathBuf, key: PathBuf, presented: Arc<Presented>) -> anyhow::Result<()> {
    let names = format!("cannot use {chain:?} with {key:?}");
    let read_both = move || anyhow::Ok((read(&chain)?, read(&key)?));
    let parse =
        move |(chain, key): &(Vec<u8>, Vec<u8>)| Certificate::from_pem(chain, key).context(names.clone());

    let first = read_both()?;
    presented.replace(parse(&first)?);
    let mut last = Some(first);
    thread::Builder::new().name("web-certificate".into()).spawn(move || {
        loop {
            thread::sleep(PERIOD);
            let found = read_both();
            if found.as_ref().ok() == last.as_ref() {
                continue;
            }
            last = found.as_ref().ok().cloned();
            match found.and_then(|files| parse(&files)) {
                Ok(certificate) => presented.replace(certificate),
                Err(error) => presented.keep(&error),
            }
        }
    })?;
    Ok(())
}
