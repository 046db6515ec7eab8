//! A fault rule as people write it: the same words in `ctl`, QMP and the config file.
//!
//! The options that choose an effect come from the drive's own table, beside the effects.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::LazyLock;
use std::time::Duration;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value, json};

use crate::drive::fault::{
    Argument, Depth, EFFECT_OPTIONS, Effect, EffectOption, Rule, TransportFailure, opcodes_named,
};
use crate::drive::{SlotNumber, describe};
use crate::names::{address_range, name_of, named};
use crate::scsi::{Sense, Status};

const DEPTHS: [(&str, Depth); 2] =
    [("unreadable", Depth::Unreadable), ("correctable", Depth::Correctable)];

/// GOOD and CHECK CONDITION come first.
const ORDINARY_STATUSES: usize = 2;

const MATCHING: &str = "What it matches";
const EFFECT: &str = "Its effect (choose one)";

/// The type of an option's value.
#[derive(Clone, Copy)]
enum Kind {
    Flag,
    Text,
    Byte,
    Count,
    Number,
    /// Text on the command line, and also a number in JSON and TOML.
    Any,
    /// As `Any`, and the command line may leave the value out.
    Depth,
}

struct RuleOption {
    key: &'static str,
    value_name: &'static str,
    kind: Kind,
    heading: &'static str,
    help: &'static str,
}

#[rustfmt::skip]
const MATCHING_OPTIONS: [(&str, &str, Kind, &str); 7] = [
    ("opcode", "OPCODE", Kind::Any,
        "A comma-separated list of opcodes in hex or command names, such as 28, \"READ (10)\" or read"),
    ("lba", "FIRST[..LAST]", Kind::Any, "Only commands that access this sector or range of sectors"),
    ("slot", "N", Kind::Byte, "Only while this slot of a changer is loaded"),
    ("nth", "N", Kind::Count, "Fire on the N-th matching command. It fires once, unless you also give --count"),
    ("count", "N", Kind::Count, "Fire at most this many times"),
    ("probability", "P", Kind::Number, "The probability that a matching command fires the rule, from 0 to 1"),
    ("seed", "N", Kind::Count, "The random seed for --probability. The same seed picks the same commands [default: 0]"),
];

const DEFERRED: RuleOption = RuleOption {
    key: "deferred",
    value_name: "",
    kind: Kind::Flag,
    heading: EFFECT,
    help: "With --sense: run the command, and fail the next with a deferred error",
};

static OPTIONS: LazyLock<Vec<RuleOption>> = LazyLock::new(|| {
    let matching = MATCHING_OPTIONS.map(|(key, value_name, kind, help)| RuleOption {
        key,
        value_name,
        kind,
        heading: MATCHING,
        help,
    });
    let mut all = Vec::from(matching);
    for &EffectOption { key, value_name, argument, help } in EFFECT_OPTIONS {
        let kind = match argument {
            Argument::None(_) => Kind::Flag,
            Argument::Failure
            | Argument::Sense(..)
            | Argument::Status(..)
            | Argument::Response(..) => Kind::Text,
            Argument::Seconds(..) => Kind::Number,
            Argument::Bytes(..) => Kind::Count,
            Argument::Depth(..) => Kind::Depth,
        };
        all.push(RuleOption { key, value_name, kind, heading: EFFECT, help });
        all.extend(matches!(argument, Argument::Failure).then_some(DEFERRED));
    }
    all
});

static KEYS: LazyLock<Vec<&str>> = LazyLock::new(|| OPTIONS.iter().map(|own| own.key).collect());

/// The options that are set, each with a value of its kind.
#[derive(Clone, Debug, Default)]
pub(crate) struct FaultSpec(Map<String, Value>);

impl FaultSpec {
    fn set(&mut self, key: &str, value: Value) {
        let is_flag = OPTIONS.iter().any(|own| own.key == key && matches!(own.kind, Kind::Flag));
        if !(value.is_null() || (is_flag && value == false)) {
            self.0.insert(key.into(), value);
        }
    }

    pub(crate) fn to_rule(&self) -> Result<Rule, String> {
        let count = |key: &str| self.0.get(key).and_then(Value::as_u64);
        if self.0.contains_key("seed") && !self.0.contains_key("probability") {
            return Err("a seed needs a probability".into());
        }
        let mut rule = Rule::new(self.effect()?);
        rule.opcodes = self.0.get("opcode").map_or(Ok(Vec::new()), opcodes)?;
        rule.sectors = self.0.get("lba").map(sectors).transpose()?;
        rule.slot = count("slot").map(|slot| SlotNumber(slot as u8));
        rule.probability = self.0.get("probability").and_then(Value::as_f64);
        (rule.nth, rule.count, rule.seed) =
            (count("nth"), count("count"), count("seed").unwrap_or(0));
        Ok(rule)
    }

    fn effect(&self) -> Result<Effect, String> {
        let is_deferred = self.0.contains_key(DEFERRED.key);
        if is_deferred && !self.0.contains_key("sense") {
            return Err("deferred needs a sense code".into());
        }
        let mut chosen =
            EFFECT_OPTIONS.iter().filter_map(|own| Some((own.argument, self.0.get(own.key)?)));
        match (chosen.next(), chosen.next()) {
            (Some((argument, value)), None) => effect_of(argument, value, is_deferred),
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
        let mut spec = Self::default();
        spec.set("opcode", json!((!names.is_empty()).then(|| names.join(", "))));
        spec.set(
            "lba",
            json!(rule.sectors.as_ref().map(|own| format!("{}..{}", own.start(), own.end()))),
        );
        spec.set("slot", json!(rule.slot));
        spec.set("nth", json!(rule.nth));
        spec.set("count", json!(rule.count));
        spec.set("probability", json!(rule.probability));
        spec.set("seed", json!(rule.probability.map(|_| rule.seed)));
        EFFECT_OPTIONS
            .iter()
            .for_each(|own| spec.set(own.key, value_of(own.argument, rule.effect)));
        spec.set(DEFERRED.key, matches!(rule.effect, Effect::DeferredSense(_)).into());
        spec
    }

    pub(crate) fn to_json(&self) -> Value {
        self.0.clone().into()
    }
}

fn effect_of(argument: Argument, value: &Value, is_deferred: bool) -> Result<Effect, String> {
    let text = value.as_str().unwrap_or_default();
    match argument {
        Argument::None(effect) => Ok(effect),
        Argument::Failure => {
            sense(text).map(if is_deferred { Effect::DeferredSense } else { Effect::Sense })
        }
        Argument::Sense(make, _) => sense(text).map(make),
        Argument::Status(make, _) => {
            named(&Status::ALL[ORDINARY_STATUSES..], "status", text).map(make)
        }
        Argument::Response(make, _) => {
            named(&TransportFailure::ALL, "virtio response", text).map(make)
        }
        Argument::Seconds(make, _) => {
            (value.as_f64().and_then(|own| Duration::try_from_secs_f64(own).ok()))
                .map(make)
                .ok_or_else(|| "that delay is negative or too long".into())
        }
        Argument::Bytes(make, _) => {
            usize::deserialize(value).map(make).map_err(|error| error.to_string())
        }
        Argument::Depth(make, _) => depth(value).map(make),
    }
}

/// Null if the effect is not this option's.
fn value_of(argument: Argument, effect: Effect) -> Value {
    match argument {
        Argument::None(own) => json!((own == effect).then_some(true)),
        Argument::Failure => match effect {
            Effect::Sense(sense) | Effect::DeferredSense(sense) => sense.to_string().into(),
            _ => Value::Null,
        },
        Argument::Sense(_, get) => json!(get(effect).map(|sense| sense.to_string())),
        Argument::Status(_, get) => json!(get(effect).map(|own| name_of(&Status::ALL, own))),
        Argument::Response(_, get) => {
            json!(get(effect).map(|own| name_of(&TransportFailure::ALL, own)))
        }
        Argument::Seconds(_, get) => json!(get(effect).map(|delay| delay.as_secs_f64())),
        Argument::Bytes(_, get) => json!(get(effect)),
        Argument::Depth(_, get) => match get(effect) {
            Some(Depth::Retries(count)) => count.into(),
            depth => json!(depth.map(|depth| name_of(&DEPTHS, depth))),
        },
    }
}

impl clap::Args for FaultSpec {
    fn augment_args(command: Command) -> Command {
        command.args(OPTIONS.iter().map(RuleOption::to_arg))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for FaultSpec {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut spec = Self::default();
        spec.update_from_arg_matches(matches).map(|()| spec)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        for &RuleOption { key, kind, .. } in &*OPTIONS {
            let value = match kind {
                Kind::Flag => matches.get_flag(key).into(),
                Kind::Text | Kind::Any | Kind::Depth => json!(matches.get_one::<String>(key)),
                Kind::Byte => json!(matches.get_one::<u8>(key)),
                Kind::Count => json!(matches.get_one::<u64>(key)),
                Kind::Number => json!(matches.get_one::<f64>(key)),
            };
            self.set(key, value);
        }
        Ok(())
    }
}

impl RuleOption {
    fn to_arg(&self) -> Arg {
        let flag = Arg::new(self.key).long(self.key).help(self.help).help_heading(self.heading);
        let option = flag.clone().value_name(self.value_name);
        match self.kind {
            Kind::Flag => flag.action(ArgAction::SetTrue),
            Kind::Text => option,
            // An address may be negative.
            Kind::Any => option.allow_hyphen_values(self.key == "lba"),
            Kind::Byte => option.value_parser(value_parser!(u8)),
            Kind::Count => option.value_parser(value_parser!(u64)),
            Kind::Number => option.value_parser(finite),
            Kind::Depth => option.num_args(0..=1).default_missing_value(DEPTHS[0].0),
        }
    }
}

/// JSON has no other numbers.
fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
        .ok_or("expected a number such as 0.5")
}

/// A known key. An unknown one fails as it is read, so that the error has its line.
struct Key(&'static RuleOption);

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let key = String::deserialize(source)?;
        let option = OPTIONS.iter().find(|own| own.key == key);
        option.map(Self).ok_or_else(|| Error::unknown_field(&key, &KEYS))
    }
}

impl<'de> Deserialize<'de> for FaultSpec {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for FaultSpec {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a fault rule")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(Key(option)) = map.next_key()? {
            let value = match option.kind {
                Kind::Flag => map.next_value::<bool>()?.into(),
                Kind::Text => json!(map.next_value::<Option<String>>()?),
                Kind::Byte => json!(map.next_value::<Option<u8>>()?),
                Kind::Count => json!(map.next_value::<Option<u64>>()?),
                Kind::Number => match map.next_value::<Option<f64>>()? {
                    Some(number) if !number.is_finite() => {
                        return Err(Error::custom("expected a number such as 0.5"));
                    }
                    number => json!(number),
                },
                Kind::Any | Kind::Depth => map.next_value()?,
            };
            self.set(option.key, value);
        }
        Ok(self)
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
