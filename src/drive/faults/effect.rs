//! The kinds of fault. A new kind is a variant, an arm in the matches that follow, and a row of
//! options. The compiler asks for the arms that it needs.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::check::{RuleError, Scope, require};
use super::{CommandTraits, FaultId, Injection, Rule, Stage};
use crate::disc::dvd::MAX_SINGLE_LAYER_SECTORS;
use crate::disc::{Disc, Lba};
use crate::drive::completion::{Completion, TransportFailure};
use crate::drive::model::Feature;
use crate::drive::read::{Depth, Transfer};
use crate::scsi::{Sense, Status};

/// What a rule does when it fires.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum Effect {
    /// The command fails. A read first delivers the sectors before the rule's. With NO SENSE or
    /// RECOVERED ERROR as the key, the command does all of its work first.
    Sense(Sense),
    /// The command runs. The next command that can report a unit attention fails with this sense,
    /// as a deferred error (MMC-2 4.1.5).
    DeferredSense(Sense),
    /// The command ends with this status, and does not run.
    Status(Status),
    /// The command is lost on its way to the drive.
    Transport(TransportFailure),
    /// The command starts this much later.
    Delay(Duration),
    /// The command does not start until it is released, and may be aborted meanwhile.
    Hang,
    /// The guest gets at most this many bytes.
    ShortTransfer(usize),
    /// The byte at this offset of the guest's data is inverted.
    Corrupt(usize),
    /// This unit attention arises just before the command.
    Attention(Sense),
    /// The disc is taken out: during a read, halfway or at the rule's sectors.
    Removal,
    /// The tray does not move, for the guest or the operator.
    StuckTray,
    /// The changer does not move, and MECHANISM STATUS shows a fault.
    ChangerJam,
    /// The rule's sectors are damaged, on the disc that is in its slot when it is added.
    Scratch(Depth),
    /// A write stops at the rule's sectors. On a CD it leaves its track damaged.
    WriteError,
    /// The buffer runs empty before a write that goes on from the last. The drive ends the track or
    /// packet there, unless it can link without loss.
    Underrun,
    /// The laser's power cannot be calibrated, for SEND OPC INFORMATION or a disc's first write.
    CalibrationError,
    /// The drive predicts its own failure until the rule is cleared. Mode page 1Ch says how that
    /// is reported, and the self-test fails.
    PredictedFailure,
}

impl Effect {
    /// Whether the injected result could be mistaken for an error of the guest's driver.
    pub(super) fn mimics_guest_error(self) -> bool {
        matches!(self, Self::Sense(_) | Self::Transport(_) | Self::ShortTransfer(_))
    }

    /// The stage at which the effect applies. `None` if it does not apply to this command, or if
    /// the tray, changer or laser code queries it directly.
    pub(super) fn stage(self, has_range: bool, command: &CommandTraits) -> Option<Stage> {
        match self {
            Self::Delay(_) | Self::Hang => Some(Stage::Arrival),
            Self::Sense(sense) if sense.allows_success() => Some(Stage::Success),
            Self::Sense(_) if has_range && command.reads_sectors => Some(Stage::Success),
            Self::Removal if command.reads_sectors => Some(Stage::Success),
            Self::Sense(_)
            | Self::Status(_)
            | Self::Transport(_)
            | Self::Attention(_)
            | Self::Removal => Some(Stage::Start),
            Self::DeferredSense(_) | Self::PredictedFailure => Some(Stage::Success),
            Self::ShortTransfer(_) | Self::Corrupt(_) => {
                command.returns_data.then_some(Stage::Success)
            }
            Self::Scratch(_) => command.meets_scratches.then_some(Stage::Success),
            Self::StuckTray
            | Self::ChangerJam
            | Self::WriteError
            | Self::Underrun
            | Self::CalibrationError => None,
        }
    }

    /// Adds the effect to `into`. `sectors` are the command's sectors that lie in the rule's range.
    pub(super) fn inject(
        self,
        id: FaultId,
        sectors: Option<Range<Lba>>,
        read: Option<&mut Transfer>,
        into: &mut Injection,
    ) {
        let first = sectors.as_ref().map(|sectors| sectors.start);
        let locate = |sense: Sense| first.map_or(sense, |lba| sense.at_sector(lba.0));
        match self {
            Self::Delay(delay) => into.delay = into.delay.saturating_add(delay),
            Self::Hang => into.hangs.push(id),
            Self::Sense(sense) if into.stage == Stage::Start => {
                into.refusal = Some(Completion::failed(locate(sense)))
            }
            Self::Sense(sense) => match read.zip(first).filter(|_| !sense.allows_success()) {
                Some((read, first)) => read.cut(first, sense),
                None => into.response.sense = Some(locate(sense)),
            },
            Self::DeferredSense(sense) => into.attentions.push(locate(sense).deferred()),
            Self::Attention(sense) => into.attentions.push(sense),
            Self::Status(status) => into.refusal = Some(Completion::with_status(status)),
            Self::Transport(failure) => into.refusal = Some(Completion::lost(failure)),
            Self::ShortTransfer(len) => {
                into.response.limit = Some(into.response.limit.unwrap_or(len).min(len))
            }
            Self::Corrupt(offset) => into.response.inverted.push(offset),
            Self::Removal => {
                if let Some(read) = read {
                    let Range { start, end } = read.sectors();
                    let halfway = start + end.sectors_after(start) / 2;
                    read.cut(first.unwrap_or(halfway), Sense::NO_MEDIUM_TRAY_CLOSED);
                }
                into.removes_disc = true;
            }
            Self::Scratch(depth) => into.scratches.extend(sectors.map(|sectors| (sectors, depth))),
            Self::PredictedFailure => into.predicts_failure = true,
            Self::StuckTray
            | Self::ChangerJam
            | Self::WriteError
            | Self::Underrun
            | Self::CalibrationError => {}
        }
    }

    /// Refuses a rule whose opcodes or addresses this effect cannot apply to.
    pub(super) fn check_commands(self, rule: &Rule, scope: &Scope<'_>) -> Result<(), RuleError> {
        match self {
            Self::ShortTransfer(_) | Self::Corrupt(_) => {
                scope.require_of_each(rule, |own| own.returns_data, "returns no data")
            }
            Self::Scratch(_) => {
                scope.require_of_each(rule, |own| own.meets_scratches, "reads no sectors")
            }
            Self::WriteError | Self::Underrun => {
                scope.require_of_each(rule, |own| own.writes_sectors, "writes no sectors")
            }
            Self::CalibrationError => {
                require(rule.sectors.is_none(), "calibration has no address; leave the range out")?;
                scope.require_of_each(rule, |own| own.calibrates, "calibrates nothing")
            }
            Self::StuckTray | Self::ChangerJam => require(
                rule.opcodes.is_empty() && rule.sectors.is_none(),
                "it stops movements, which have no opcode or address; leave those out",
            ),
            _ => Ok(()),
        }
    }

    /// Refuses a rule that cannot fire in this drive. Returns the disc that the rule is bound to.
    pub(super) fn check_drive(
        self,
        rule: &Rule,
        scope: &Scope<'_>,
    ) -> Result<Option<Disc>, RuleError> {
        match self {
            Self::Scratch(depth) => return scope.scratched_disc(rule, depth).map(Some),
            Self::ChangerJam => {
                require(scope.mechanism.changer().is_some(), "the drive is no changer")?
            }
            Self::WriteError | Self::Underrun | Self::CalibrationError => {
                require(scope.model.records(), "this model does not record")?;
                let end = Lba::ZERO + MAX_SINGLE_LAYER_SECTORS;
                let is_within = rule.sectors.as_ref().is_none_or(|range| *range.start() < end.0);
                require(is_within, format!("every recordable disc ends before {end}"))?
            }
            Self::PredictedFailure => require(
                scope.model.offers(Feature::FailurePrediction),
                "this model predicts no failures",
            )?,
            Self::Status(status) => require(
                !matches!(status, Status::Good | Status::CheckCondition),
                "GOOD is no fault, and CHECK CONDITION needs a sense code",
            )?,
            Self::Attention(sense) => {
                require(sense.is_attention(), "a unit attention has the key 06")?
            }
            _ => {}
        }
        Ok(None)
    }
}

/// How people write each effect, in `ctl fault add`, QMP and the config file.
#[cfg(feature = "backend")]
pub(super) mod options {
    use super::{Depth, Duration, Effect, Sense, Status, TransportFailure};

    /// The type of an option's value, with the conversions from a value to an effect and back.
    #[derive(Clone, Copy)]
    pub(crate) enum Argument {
        None(Effect),
        /// A sense code that `--deferred` may go with.
        Failure,
        Sense(fn(Sense) -> Effect, fn(Effect) -> Option<Sense>),
        Status(fn(Status) -> Effect, fn(Effect) -> Option<Status>),
        Response(fn(TransportFailure) -> Effect, fn(Effect) -> Option<TransportFailure>),
        Seconds(fn(Duration) -> Effect, fn(Effect) -> Option<Duration>),
        Bytes(fn(usize) -> Effect, fn(Effect) -> Option<usize>),
        Depth(fn(Depth) -> Effect, fn(Effect) -> Option<Depth>),
    }

    pub(crate) struct EffectOption {
        pub(crate) key: &'static str,
        pub(crate) value_name: &'static str,
        pub(crate) argument: Argument,
        pub(crate) help: &'static str,
    }

    macro_rules! row {
        ($key:literal, $effect:ident, $help:literal) => {
            EffectOption {
                key: $key,
                value_name: "",
                argument: Argument::None(Effect::$effect),
                help: $help,
            }
        };
        ($key:literal, $effect:ident($kind:ident, $value_name:literal), $help:literal) => {
            EffectOption {
                key: $key,
                value_name: $value_name,
                argument: Argument::$kind(Effect::$effect, |effect| match effect {
                    Effect::$effect(value) => Some(value),
                    _ => None,
                }),
                help: $help,
            }
        };
    }

    #[rustfmt::skip]
    pub(crate) static EFFECT_OPTIONS: &[EffectOption] = &[
        EffectOption { key: "sense", value_name: "KK/AA/QQ", argument: Argument::Failure,
            help: "Fail with this sense code" },
        row!("status", Status(Status, "NAME"),
            "End with a status such as busy, task-set-full or reservation-conflict"),
        row!("transport", Transport(Response, "NAME"),
            "End with a virtio response such as reset, transport-failure or bad-target"),
        row!("delay", Delay(Seconds, "SECONDS"), "Start the command this much later"),
        row!("hang", Hang, "Hold the command until an abort, a reset or `fault release`"),
        row!("short", ShortTransfer(Bytes, "BYTES"), "Deliver at most this much"),
        row!("corrupt", Corrupt(Bytes, "OFFSET"), "Invert the byte at this offset of the data"),
        row!("attention", Attention(Sense, "06/AA/QQ"), "Raise this unit attention"),
        row!("remove", Removal, "Take the disc out in mid-command"),
        row!("stuck-tray", StuckTray, "Keep the tray from moving"),
        row!("changer-jam", ChangerJam, "Keep the changer from moving"),
        row!("scratch", Scratch(Depth, "DEPTH"),
            "Scratch the disc at --lba: unreadable, correctable, or the retries that a read needs"),
        row!("write-error", WriteError, "Stop a write at --lba, or at its start"),
        row!("underrun", Underrun, "Let the buffer run empty in the middle of a recording"),
        row!("calibration-error", CalibrationError, "Fail the calibration of the laser's power"),
        row!("predict-failure", PredictedFailure,
            "Have the drive predict its own failure, which it reports as mode page 1Ch says"),
    ];
}
