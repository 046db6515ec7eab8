//! A fault rule as people write it: the same words in `ctl`, QMP and the config file.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::drive::fault::{Depth, Effect, Rule, TransportFailure, opcodes_named};
use crate::drive::{SlotNumber, describe};
use crate::names::{address_range, name_of, named};
use crate::scsi::{Sense, Status};

const TRANSPORT_FAILURES: [(&str, TransportFailure); 9] = [
    ("overrun", TransportFailure::Overrun),
    ("aborted", TransportFailure::Aborted),
    ("bad-target", TransportFailure::BadTarget),
    ("reset", TransportFailure::Reset),
    ("busy", TransportFailure::Busy),
    ("transport-failure", TransportFailure::Transport),
    ("target-failure", TransportFailure::Target),
    ("nexus-failure", TransportFailure::Nexus),
    ("failure", TransportFailure::Other),
];
const DEPTHS: [(&str, Depth); 2] =
    [("unreadable", Depth::Unreadable), ("correctable", Depth::Correctable)];

/// GOOD and CHECK CONDITION come first.
const ORDINARY_STATUSES: usize = 2;

const MATCHING: &str = "What it matches";
const EFFECT: &str = "Its effect (choose one)";

#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[group(skip)]
pub(crate) struct FaultSpec {
    /// Opcodes in hex or names of commands, with commas between: 28, "READ (10)", read
    #[arg(long, value_parser = text, help_heading = MATCHING)]
    opcode: Option<Value>,
    /// Commands that touch this address, or these
    #[arg(long, value_name = "FIRST[..LAST]", value_parser = text, allow_hyphen_values = true, help_heading = MATCHING)]
    lba: Option<Value>,
    /// Only with this slot of a changer
    #[arg(long, value_name = "N", help_heading = MATCHING)]
    slot: Option<u8>,
    /// Fire on the N-th match: once, unless --count says more
    #[arg(long, value_name = "N", help_heading = MATCHING)]
    nth: Option<u64>,
    /// Fire at most this often
    #[arg(long, value_name = "N", help_heading = MATCHING)]
    count: Option<u64>,
    /// The chance that a match fires, up to 1
    #[arg(long, value_name = "P", value_parser = finite, help_heading = MATCHING)]
    probability: Option<f64>,
    /// The same seed picks the same matches [default: 0]
    #[arg(long, value_name = "N", help_heading = MATCHING)]
    seed: Option<u64>,

    /// Fail with this sense code
    #[arg(long, value_name = "KK/AA/QQ", help_heading = EFFECT)]
    sense: Option<String>,
    /// With --sense: run the command, and fail the next with a deferred error
    #[arg(long, help_heading = EFFECT)]
    deferred: bool,
    /// End with a status such as busy, task-set-full or reservation-conflict
    #[arg(long, value_name = "NAME", help_heading = EFFECT)]
    status: Option<String>,
    /// End with a virtio response such as reset, transport-failure or bad-target
    #[arg(long, value_name = "NAME", help_heading = EFFECT)]
    transport: Option<String>,
    /// Start the command this much later
    #[arg(long, value_name = "SECONDS", value_parser = finite, help_heading = EFFECT)]
    delay: Option<f64>,
    /// Hold the command until an abort, a reset or `fault release`
    #[arg(long, help_heading = EFFECT)]
    hang: bool,
    /// Deliver at most this much
    #[arg(long, value_name = "BYTES", help_heading = EFFECT)]
    short: Option<usize>,
    /// Invert the byte at this offset of the data
    #[arg(long, value_name = "OFFSET", help_heading = EFFECT)]
    corrupt: Option<usize>,
    /// Raise this unit attention
    #[arg(long, value_name = "06/AA/QQ", help_heading = EFFECT)]
    attention: Option<String>,
    /// Take the disc out in mid-command
    #[arg(long, help_heading = EFFECT)]
    remove: bool,
    /// Keep the tray from moving
    #[arg(long, help_heading = EFFECT)]
    stuck_tray: bool,
    /// Keep the changer from moving
    #[arg(long, help_heading = EFFECT)]
    changer_jam: bool,
    /// Scratch the disc at --lba: unreadable, correctable, or the retries that a read needs
    #[arg(long, value_name = "DEPTH", value_parser = text, num_args = 0..=1, default_missing_value = "unreadable", help_heading = EFFECT)]
    scratch: Option<Value>,
    /// Stop a write at --lba, or at its start
    #[arg(long, help_heading = EFFECT)]
    write_error: bool,
    /// Let the buffer run empty in the middle of a recording
    #[arg(long, help_heading = EFFECT)]
    underrun: bool,
    /// Fail the calibration of the laser's power
    #[arg(long, help_heading = EFFECT)]
    calibration_error: bool,
    /// Have the drive predict its own failure, which it reports as mode page 1Ch says
    #[arg(long, help_heading = EFFECT)]
    predict_failure: bool,
}

fn text(text: &str) -> Result<Value, String> {
    Ok(text.into())
}

/// JSON has no other numbers.
fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
        .ok_or("expected a number such as 0.5")
}

impl FaultSpec {
    pub(crate) fn to_rule(&self) -> Result<Rule, String> {
        if self.seed.is_some() && self.probability.is_none() {
            return Err("a seed needs a probability".into());
        }
        let mut rule = Rule::new(self.effect()?);
        rule.opcodes = self.opcode.as_ref().map_or(Ok(Vec::new()), opcodes)?;
        rule.sectors = self.lba.as_ref().map(sectors).transpose()?;
        (rule.slot, rule.nth, rule.count) = (self.slot.map(SlotNumber), self.nth, self.count);
        (rule.probability, rule.seed) = (self.probability, self.seed.unwrap_or(0));
        Ok(rule)
    }

    fn effect(&self) -> Result<Effect, String> {
        if self.deferred && self.sense.is_none() {
            return Err("deferred needs a sense code".into());
        }
        let failure = if self.deferred { Effect::DeferredSense } else { Effect::Sense };
        let delay = |seconds: f64| {
            Duration::try_from_secs_f64(seconds)
                .map_err(|_| "that delay is negative or too long".into())
        };
        let effects = [
            self.sense.as_deref().map(|code| sense(code).map(failure)),
            self.status.as_deref().map(|name| {
                named(&Status::ALL[ORDINARY_STATUSES..], "status", name).map(Effect::Status)
            }),
            self.transport.as_deref().map(|name| {
                named(&TRANSPORT_FAILURES, "virtio response", name).map(Effect::Transport)
            }),
            self.delay.map(|seconds| delay(seconds).map(Effect::Delay)),
            self.hang.then_some(Ok(Effect::Hang)),
            self.short.map(|len| Ok(Effect::ShortTransfer(len))),
            self.corrupt.map(|offset| Ok(Effect::Corrupt(offset))),
            self.attention.as_deref().map(|code| sense(code).map(Effect::Attention)),
            self.remove.then_some(Ok(Effect::Removal)),
            self.stuck_tray.then_some(Ok(Effect::StuckTray)),
            self.changer_jam.then_some(Ok(Effect::ChangerJam)),
            self.write_error.then_some(Ok(Effect::WriteError)),
            self.underrun.then_some(Ok(Effect::Underrun)),
            self.calibration_error.then_some(Ok(Effect::CalibrationError)),
            self.predict_failure.then_some(Ok(Effect::PredictedFailure)),
            self.scratch.as_ref().map(|value| depth(value).map(Effect::Scratch)),
        ];
        let mut effects = effects.into_iter().flatten();
        match (effects.next(), effects.next()) {
            (Some(effect), None) => effect,
            (None, _) => {
                Err("a rule needs an effect, such as sense, delay, hang or scratch".into())
            }
            _ => Err("a rule has one effect; add another rule for the other".into()),
        }
    }

    /// In the form that adds the same rule again.
    pub(super) fn of(rule: &Rule) -> Self {
        let name = |&opcode: &u8| {
            describe(&[opcode]).map_or(format!("{opcode:02X}h"), |known| known.name().into())
        };
        let names: Vec<String> = rule.opcodes.iter().map(name).collect();
        let mut spec = Self {
            opcode: (!names.is_empty()).then(|| names.join(", ").into()),
            lba: rule
                .sectors
                .as_ref()
                .map(|range| format!("{}..{}", range.start(), range.end()).into()),
            slot: rule.slot.map(|slot| slot.0),
            nth: rule.nth,
            count: rule.count,
            probability: rule.probability,
            seed: rule.probability.map(|_| rule.seed),
            ..Self::default()
        };
        match rule.effect {
            Effect::Sense(sense) => spec.sense = Some(sense.to_string()),
            Effect::DeferredSense(sense) => {
                (spec.sense, spec.deferred) = (Some(sense.to_string()), true)
            }
            Effect::Status(status) => spec.status = Some(name_of(&Status::ALL, status).into()),
            Effect::Transport(failure) => {
                spec.transport = Some(name_of(&TRANSPORT_FAILURES, failure).into())
            }
            Effect::Delay(delay) => spec.delay = Some(delay.as_secs_f64()),
            Effect::Hang => spec.hang = true,
            Effect::ShortTransfer(len) => spec.short = Some(len),
            Effect::Corrupt(offset) => spec.corrupt = Some(offset),
            Effect::Attention(sense) => spec.attention = Some(sense.to_string()),
            Effect::Removal => spec.remove = true,
            Effect::StuckTray => spec.stuck_tray = true,
            Effect::ChangerJam => spec.changer_jam = true,
            Effect::WriteError => spec.write_error = true,
            Effect::Underrun => spec.underrun = true,
            Effect::CalibrationError => spec.calibration_error = true,
            Effect::PredictedFailure => spec.predict_failure = true,
            Effect::Scratch(Depth::Retries(count)) => spec.scratch = Some(count.into()),
            Effect::Scratch(depth) => spec.scratch = Some(name_of(&DEPTHS, depth).into()),
        }
        spec
    }

    /// With only the keys that are set.
    pub(crate) fn to_json(&self) -> Value {
        let mut json = serde_json::json!(self);
        if let Some(members) = json.as_object_mut() {
            members.retain(|_, value| !matches!(value, Value::Null | Value::Bool(false)));
        }
        json
    }
}

fn sense(code: &str) -> Result<Sense, String> {
    Sense::parse(code).ok_or_else(|| {
        format!("{code:?} is no sense code; write key, ASC and ASCQ in hex, like 03/11/00")
    })
}

/// A number stands for itself, and digits in a string are hex.
fn opcodes(value: &Value) -> Result<Vec<u8>, String> {
    let unknown =
        || format!("{value} is no opcode; write a byte in hex, or a command such as \"READ (10)\"");
    let word = |word: &str| {
        let digits = word.trim().to_lowercase();
        let number = u8::from_str_radix(digits.trim_start_matches("0x").trim_end_matches('h'), 16);
        Some(number.map_or_else(|_| opcodes_named(word), |opcode| vec![opcode]))
            .filter(|found| !found.is_empty())
    };
    match value {
        Value::String(words) => {
            words.split(',').map(word).collect::<Option<Vec<Vec<u8>>>>().map(|all| all.concat())
        }
        _ => u8::deserialize(value).ok().map(|opcode| vec![opcode]),
    }
    .ok_or_else(unknown)
}

fn sectors(value: &Value) -> Result<RangeInclusive<i32>, String> {
    address_range(&value.as_str().map_or(value.to_string(), str::to_owned))
}

fn depth(value: &Value) -> Result<Depth, String> {
    let text = value.as_str().map_or(value.to_string(), str::to_owned);
    match text.parse() {
        _ if *value == true => Ok(Depth::Unreadable),
        Ok(retries) => Ok(Depth::Retries(retries)),
        Err(_) => named(&DEPTHS, "depth", &text).map_err(|error| error + ", or 1 to 255 retries"),
    }
}
