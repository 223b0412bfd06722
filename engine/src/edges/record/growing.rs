//! A file of a header and a body that is readable whenever its writer is killed.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::PathBuf;

/// Makes a person's file with this ending.
pub(super) type Create<'a> = &'a mut dyn FnMut(&str) -> io::Result<GrowingFile>;

pub(super) struct GrowingFile {
    path: PathBuf,
    handle: Option<File>,
    /// Where the last whole write ended.
    length: u64,
}

impl GrowingFile {
    /// Fails if anything has this name already, a symbolic link included.
    pub fn create(path: PathBuf) -> io::Result<Self> {
        Ok(Self { handle: Some(File::create_new(&path)?), path, length: 0 })
    }

    /// Writes `bytes` at `offset` in the body, after zeros if that is past its end, and then the
    /// header that counts them. Nothing is buffered. A write that fails is taken back.
    pub fn extend(&mut self, offset: u64, bytes: &[u8], header: &[u8]) -> io::Result<()> {
        let file = match &mut self.handle {
            Some(file) => file,
            closed => closed.insert(File::options().write(true).open(&self.path)?),
        };
        let start = header.len() as u64 + offset;
        let mut write_at =
            |offset, bytes| file.seek(SeekFrom::Start(offset)).and_then(|_| file.write_all(bytes));
        match write_at(start, bytes).and_then(|()| write_at(0, header)) {
            Ok(()) => self.length = start + bytes.len() as u64,
            Err(error) => return file.set_len(self.length).and(Err(error)),
        }
        Ok(())
    }

    /// Gives up the descriptor until the next write.
    pub fn close(&mut self) {
        self.handle = None;
    }
}
