//! A SCSI command as a user writes it: in hex, or by name with fields.

use std::fmt;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::cli::seconds;
use crate::disc::BLOCK_LEN;
use crate::drive::fault::opcodes_named;
use crate::drive::{Completion, Description, Direction, Request, describe};
use crate::names::{name_of, named};
use crate::scsi::{Cdb, Field, Sense, Status};

/// Linux gives most commands this long.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// The allocation length of a command that is given none, if its field is wide enough.
const DEFAULT_ALLOCATION: u64 = 0xffff;
/// Of the commands that share a name, such as READ, the one with this CDB length is the default.
const USUAL_CDB_LEN: u8 = 10;

pub(super) struct Command {
    pub(super) cdb: Vec<u8>,
    pub(super) expected: Option<Expected>,
    pub(super) timeout: Duration,
    data_out: DataOut,
}

enum DataOut {
    Bytes(Vec<u8>),
    /// It is read when the command is sent, so that a long script does not hold every file.
    File(PathBuf),
}

#[derive(Clone, Copy)]
pub(super) enum Expected {
    Status(Status),
    Sense(Sense),
    Timeout,
}

impl Command {
    pub(super) fn parse(words: &[String]) -> Result<Self> {
        let (mut name, mut fields) = (Vec::new(), Vec::new());
        let (mut expected, mut timeout) = (None, DEFAULT_TIMEOUT);
        let mut data_out = DataOut::Bytes(Vec::new());
        for word in words {
            let Some((key, value)) = word.split_once('=') else {
                name.push(word.as_str());
                continue;
            };
            ensure!(!key.is_empty() && !value.is_empty(), "write NAME=VALUE with no spaces");
            match &*key.to_lowercase() {
                "out" => data_out = DataOut::parse(value)?,
                "expect" => expected = Some(Expected::parse(value)?),
                "timeout" => timeout = seconds(value)?,
                _ => fields.push((key, value)),
            }
        }
        let (name, data_len) = (name.join(" "), data_out.len()?);
        let mut cdb = match hex_bytes(&name) {
            Some(cdb) => checked(cdb)?,
            None => with_defaults(opcode_named(&name)?, data_len),
        };
        fields.into_iter().try_for_each(|(field, value)| set_field(&mut cdb, field, value))?;
        if let Some(command) = describe(&cdb).filter(|own| own.direction() != Direction::Out) {
            ensure!(data_len == 0, "{} takes no data; remove out=", command.name());
        }
        Ok(Self { cdb, expected, timeout, data_out })
    }

    pub(super) fn data_out(&self) -> Result<Vec<u8>> {
        self.data_out.len()?;
        match &self.data_out {
            DataOut::Bytes(bytes) => Ok(bytes.clone()),
            DataOut::File(path) => fs::read(path).with_context(|| format!("cannot read {path:?}")),
        }
    }
}

impl DataOut {
    fn parse(text: &str) -> Result<Self> {
        match text.strip_prefix('@') {
            Some(path) => Ok(Self::File(path.into())),
            None => hex_bytes(text).map(Self::Bytes).context("out= takes bytes in hex, or @FILE"),
        }
    }

    fn len(&self) -> Result<u64> {
        let len = match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::File(path) => {
                let file = fs::metadata(path).with_context(|| format!("cannot read {path:?}"))?;
                ensure!(file.is_file(), "{path:?} is no regular file");
                file.len()
            }
        };
        let most = Request::MAX_DATA_OUT as u64;
        ensure!(len <= most, "a command takes at most {} MiB; split the data", most >> 20);
        Ok(len)
    }
}

impl Expected {
    fn parse(text: &str) -> Result<Self> {
        if text.eq_ignore_ascii_case("timeout") {
            return Ok(Self::Timeout);
        }
        let status = || named(&Status::ALL, "result", text).map(Self::Status);
        Sense::parse(&text.to_lowercase())
            .map_or_else(status, |sense| Ok(Self::Sense(sense)))
            .map_err(|error| {
                anyhow::Error::msg(error + ", timeout, or a sense code such as 05/24/00")
            })
    }

    pub(super) fn matches(self, completion: Option<Completion>) -> bool {
        match (self, completion) {
            (Self::Status(status), Some(done)) => done.status == status,
            (Self::Sense(sense), Some(done)) => {
                done.sense.map(|own| own.code()) == Some(sense.code())
            }
            (Self::Timeout, None) => true,
            _ => false,
        }
    }
}

impl fmt::Display for Expected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Status(status) => f.write_str(name_of(&Status::ALL, *status)),
            Self::Sense(sense) => write!(f, "{sense} ({})", sense.name()),
            Self::Timeout => f.write_str("timeout"),
        }
    }
}

/// Spaces, commas or colons may separate the bytes. A group of one digit is a byte too.
fn hex_bytes(text: &str) -> Option<Vec<u8>> {
    let group = |digits: &str| match digits.trim_start_matches("0x") {
        digit if digit.len() == 1 => u8::from_str_radix(digit, 16).ok().map(|byte| vec![byte]),
        digits => hex::decode(digits).ok(),
    };
    let groups: Option<Vec<Vec<u8>>> =
        text.to_lowercase().split([' ', ',', ':']).map(group).collect();
    Some(groups?.concat()).filter(|bytes| !bytes.is_empty())
}

fn checked(cdb: Vec<u8>) -> Result<Vec<u8>> {
    let least = if describe(&cdb).is_some() { Cdb::len_for(cdb[0]) } else { Cdb::MIN_LEN };
    let (opcode, len) = (cdb[0], cdb.len());
    ensure!(len >= least.into(), "opcode {opcode:02X}h needs {least} bytes, and this has {len}");
    ensure!(
        len <= Cdb::MAX_LEN,
        "a command has at most {} bytes, and this has {len}",
        Cdb::MAX_LEN
    );
    Ok(cdb)
}

fn opcode_named(name: &str) -> Result<u8> {
    let opcodes = opcodes_named(name);
    let usual = opcodes.iter().find(|&&opcode| Cdb::len_for(opcode) == USUAL_CDB_LEN);
    usual.or(opcodes.first()).copied().with_context(|| {
        format!("{name:?} is no command, and not hex; `vhost-cdrom cdb --list` shows the commands")
    })
}

/// All fields are 0, but for the lengths.
fn with_defaults(opcode: u8, data_len: u64) -> Vec<u8> {
    let mut cdb = vec![0; Cdb::len_for(opcode).into()];
    cdb[0] = opcode;
    let Some(command) = describe(&cdb) else { return cdb };
    let takes_data = command.direction() == Direction::Out;
    for (name, field) in command.all_fields() {
        let value = match (name, takes_data) {
            ("length", true) => data_len,
            ("length", false) => DEFAULT_ALLOCATION,
            ("blocks", true) => data_len / BLOCK_LEN as u64,
            ("blocks", false) if command.direction() == Direction::In => 1,
            _ => continue,
        };
        field.put(&mut cdb, value.min(field.max()));
    }
    cdb
}

fn set_field(cdb: &mut [u8], name: &str, text: &str) -> Result<()> {
    let command = describe(cdb).context("an unknown opcode has no named fields")?;
    let field = field_named(&command, name)?;
    let value = number(text).with_context(|| {
        format!("{text:?} is no number; write it like 42, 0x2a, 2Ah or, for a time, 00:02:00")
    })?;
    // A negative address is stored in two's complement.
    let most = i128::from(field.max());
    ensure!((-(most + 1) / 2..=most).contains(&value), "{name} is at most {most}, and not {text}");
    field.put(cdb, value as u64);
    Ok(())
}

fn field_named(command: &Description, name: &str) -> Result<Field> {
    let fields: Vec<(&str, Field)> = command.all_fields().collect();
    if fields.is_empty() {
        bail!("{} has no fields", command.name());
    }
    named(&fields, &format!("field of {}", command.name()), name).map_err(anyhow::Error::msg)
}

fn number(text: &str) -> Option<i128> {
    let text = text.to_lowercase();
    if let [minute, second, frame] = text.split(':').collect::<Vec<&str>>()[..] {
        let time = [0, minute.parse().ok()?, second.parse().ok()?, frame.parse().ok()?];
        return Some(u32::from_be_bytes(time).into());
    }
    match text.strip_prefix("0x").or(text.strip_suffix('h')) {
        Some(digits) => i128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}
