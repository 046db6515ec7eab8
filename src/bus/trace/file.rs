//! The file of a trace, which ends with a whole line even when its disk fills up.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::{Names, Record, line};
use crate::bus::output;

pub(super) struct TraceFile {
    path: PathBuf,
    /// `None` after a failure.
    file: Option<File>,
    ids: Names,
    lines: Vec<u8>,
}

impl TraceFile {
    pub(super) fn create(path: &Path, opened: Option<File>, ids: Names) -> io::Result<Self> {
        let is_trace = |file: &File| {
            let mut start = [0; line::START.len()];
            file.read_exact_at(&mut start, 0).is_ok() && start == *line::START
        };
        let file = match opened {
            Some(file) => output::adopt(file, "trace", is_trace)?,
            None => output::create(path, "trace", is_trace)?,
        };
        Ok(Self { path: path.to_owned(), file: Some(file), ids, lines: Vec::new() })
    }

    /// Only the first failure is an error. Nothing is written after it.
    pub(super) fn write(&mut self, records: impl Iterator<Item = Record>) -> io::Result<()> {
        let Some(mut file) = self.file.take() else { return Ok(()) };
        self.lines.clear();
        for record in records {
            line::write(&mut self.lines, &record, &mut self.ids)?;
        }
        let start = file.stream_position().unwrap_or(0);
        if let Err(error) = file.write_all(&self.lines) {
            let written =
                &self.lines[..file.stream_position().map_or(0, |end| end - start) as usize];
            let whole = written.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
            // Drop the partial line. This fails harmlessly on a pipe.
            let _ = file.set_len(start + whole as u64);
            return Err(io::Error::other(format!(
                "the trace in {:?} ends early: {error}",
                self.path
            )));
        }
        self.file = Some(file);
        Ok(())
    }
}
