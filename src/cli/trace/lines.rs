//! Reads a trace line by line.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::bus::trace::VERSION;
use crate::cli::logging;
use crate::scsi::Sense;

/// This is far longer than any line that the backend writes.
const MAX_LINE_LEN: u64 = 1 << 16;

/// A line of any kind. Missing members get their default values.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct Line {
    #[serde(skip)]
    pub(super) number: u64,
    v: u64,
    pub(super) kind: String,
    pub(super) time_us: u64,
    pub(super) drive: String,
    pub(super) lun: u16,
    #[serde(with = "hex")]
    pub(super) cdb: Vec<u8>,
    name: Option<String>,
    pub(super) fields: Map<String, Value>,
    pub(super) status: String,
    pub(super) response: String,
    pub(super) sense: String,
    #[serde(with = "hex")]
    pub(super) sense_data: Vec<u8>,
    pub(super) buffer_in: u32,
    pub(super) buffer_out: u32,
    pub(super) transferred: u32,
    pub(super) duration_us: u64,
    pub(super) faults: Vec<u64>,
    pub(super) forged: bool,
    #[serde(with = "hex")]
    pub(super) data: Vec<u8>,
    pub(super) count: u64,
}

impl Line {
    pub(super) fn is_command(&self) -> bool {
        self.kind == "command"
    }

    pub(super) fn is_deferred(&self) -> bool {
        Sense::is_deferred_in(&self.sense_data)
    }

    pub(super) fn name(&self) -> String {
        self.name
            .clone()
            .unwrap_or_else(|| format!("opcode {:02X}h", self.cdb.first().unwrap_or(&0)))
    }

    /// It comes from the code, as older traces have no names.
    pub(super) fn sense_name(&self) -> Option<String> {
        Sense::parse(&self.sense).map(|sense| sense.name())
    }

    /// The sense code, or else the status, or else the transport's response.
    pub(super) fn outcome(&self) -> &str {
        [&self.sense, &self.status]
            .into_iter()
            .find(|word| !word.is_empty())
            .unwrap_or(&self.response)
    }
}

pub(super) fn open(path: &Path) -> Result<File> {
    File::open(path).with_context(|| format!("cannot read the trace {path:?}"))
}

pub(super) fn read(source: impl Read, path: &Path) -> impl Iterator<Item = Result<Line>> {
    let mut reader = BufReader::new(DecodeReaderBytesBuilder::new().strip_bom(true).build(source));
    let (mut bytes, mut number) = (Vec::new(), 0);
    std::iter::from_fn(move || {
        let line = loop {
            bytes.clear();
            number += 1;
            match reader.by_ref().take(MAX_LINE_LEN).read_until(b'\n', &mut bytes) {
                Ok(0) => return None,
                Ok(_) if bytes.trim_ascii().is_empty() => {}
                Ok(_) => break parse(&bytes, number).transpose()?,
                Err(error) => break Err(error.into()),
            }
        };
        Some(line.with_context(|| format!("{path:?}, line {number}")))
    })
}

/// `None` for a last line that is still being written.
fn parse(bytes: &[u8], number: u64) -> Result<Option<Line>> {
    let not_a_trace = |cause: String| {
        anyhow!("this is no line of a trace ({cause}); name a file that --trace wrote")
    };
    let is_last = !bytes.ends_with(b"\n") && (bytes.len() as u64) < MAX_LINE_LEN;
    let parsed = serde_json::from_slice::<Line>(bytes);
    let version = match &parsed {
        Ok(line) => Some(line.v),
        Err(_) => serde_json::from_slice::<Value>(bytes).ok().and_then(|line| line["v"].as_u64()),
    };
    ensure!(
        version <= Some(VERSION),
        "this program reads traces of version {VERSION} only; upgrade it"
    );
    match parsed {
        Err(_) if bytes.trim_ascii().starts_with(b"{") && bytes.trim_ascii().contains(&b'\r') => {
            Err(anyhow!("its lines end with CR alone; convert them with `tr '\\r' '\\n'`"))
        }
        Ok(line) if line.v == 0 => Err(not_a_trace("it has no version".into())),
        Ok(line) => Ok(Some(Line { number, ..line })),
        Err(error) if error.is_eof() && is_last => {
            logging::report(&format!("warning: line {number} is cut short, and is left out"));
            Ok(None)
        }
        Err(error) => Err(not_a_trace(error.to_string())),
    }
}
