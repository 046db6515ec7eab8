//! A SCSI command as a user writes it: in hex, or by name with fields.

use std::fmt;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::host::Answer;
use crate::cli::seconds;
use crate::disc::sector::RAW_LEN;
use crate::disc::{BLOCK_LEN, Msf};
use crate::drive::fault::opcodes_named;
use crate::drive::{Description, Direction, Request, describe};
use crate::names::named;
use crate::scsi::{Cdb, Field, Sense};

/// Linux gives most commands this long.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// The allocation length of a command that is given none, if its field is wide enough.
const DEFAULT_ALLOCATION: u64 = 0xffff;
/// Of the commands that share a name, such as READ, the one with this CDB length is the default.
const USUAL_CDB_LEN: u8 = 10;
/// The fields without which a command would fail, or return nothing.
const USUAL_VALUES: [(&str, &str, u64); 4] = [
    ("READ CAPACITY (16)", "action", 0x10),
    ("READ LONG", "length", RAW_LEN as u64),
    ("READ CD", "selection", USER_DATA),
    ("READ CD MSF", "selection", USER_DATA),
];
/// The field is bits 7 to 1 of its byte.
const USER_DATA: u64 = 0x10 >> 1;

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
    /// A status, or what stands in its place.
    Outcome(&'static str),
    Sense(Sense),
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
            None => {
                let cdb = with_defaults(opcode_named(&name)?, data_len);
                let has_count = fields.iter().any(|(key, _)| key.eq_ignore_ascii_case("blocks"));
                let is_write = describe(&cdb).is_some_and(|command| command.writes_sectors());
                ensure!(
                    !is_write || has_count || data_len.is_multiple_of(BLOCK_LEN as u64),
                    "{data_len} bytes are not whole blocks of {BLOCK_LEN}; pad them, or give blocks="
                );
                cdb
            }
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
        if let Some(sense) = Sense::parse(&text.to_lowercase()) {
            return Ok(Self::Sense(sense));
        }
        let outcomes: Vec<(&str, &str)> = Answer::outcomes().map(|name| (name, name)).collect();
        (named(&outcomes, "result", text).map(Self::Outcome))
            .map_err(|error| anyhow::Error::msg(error + ", or a sense code such as 05/24/00"))
    }

    pub(super) fn matches(self, answer: &Answer) -> bool {
        match self {
            Self::Outcome(name) => answer.outcome() == name,
            Self::Sense(sense) => answer.sense().map(|own| own.code()) == Some(sense.code()),
        }
    }
}

impl fmt::Display for Expected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Outcome(name) => f.write_str(name),
            Self::Sense(sense) => write!(f, "{sense} ({})", sense.name()),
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

/// All fields are 0, but for the lengths and the usual values.
fn with_defaults(opcode: u8, data_len: u64) -> Vec<u8> {
    let mut cdb = vec![0; Cdb::len_for(opcode).into()];
    cdb[0] = opcode;
    let Some(command) = describe(&cdb) else { return cdb };
    let takes_data = command.direction() == Direction::Out;
    for (name, field) in command.all_fields() {
        let usual = USUAL_VALUES.iter().find(|own| (own.0, own.1) == (command.name(), name));
        if let Some(&(.., value)) = usual {
            field.put(&mut cdb, value);
            continue;
        }
        let value = match (name, takes_data) {
            ("length", true) => data_len,
            ("length", false) => DEFAULT_ALLOCATION,
            ("blocks", true) => data_len / BLOCK_LEN as u64,
            ("blocks", false) if command.reads_sectors() => 1,
            _ => continue,
        };
        field.put(&mut cdb, value.min(field.max()));
    }
    cdb
}

fn set_field(cdb: &mut [u8], name: &str, text: &str) -> Result<()> {
    let command = describe(cdb).context("an unknown opcode has no named fields")?;
    let field = field_named(&command, name)?;
    let value = match name.to_lowercase().ends_with("msf") && text.contains(':') {
        true => {
            time(text).with_context(|| format!("{text:?} is no time; write it like 00:02:00"))?
        }
        false => number(text)
            .with_context(|| format!("{text:?} is no number; write it like 42, 0x2a or 2Ah"))?,
    };
    // A negative address is stored in two's complement.
    let most = i128::from(field.max());
    let least = -(most + 1) / 2;
    ensure!(value <= most, "{name} is at most {most}, and not {text}");
    ensure!(value >= least, "{name} is at least {least}, and not {text}");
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

fn time(text: &str) -> Option<i128> {
    let parts: Vec<u8> = text.split(':').map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let [minute, second, frame] = parts[..] else { return None };
    Msf::new(minute, second, frame).map(|_| u32::from_be_bytes([0, minute, second, frame]).into())
}

fn number(text: &str) -> Option<i128> {
    let text = text.to_lowercase();
    match text.strip_prefix("0x").or(text.strip_suffix('h')) {
        Some(digits) => i128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}
