//! What the rules do to one command. Each is tried only at the stage where its effect can happen,
//! so none is used up by a command that never gets that far.

use std::ops::Range;
use std::time::Duration;

use super::{Distortion, Effect, Fault, FaultId, Rule, scratches};
use crate::disc::{Disc, Lba};
use crate::drive::commands::{Description, describe};
use crate::drive::transfer::Transfer;
use crate::drive::{Completion, Drive, Outcome, RemovalReason, SlotNumber};
use crate::scsi::Sense;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Arrival,
    Start,
    /// Its handler has accepted it.
    Success,
}

impl Stage {
    /// `None` if the rule's effect is not for this command, or comes at none of these.
    pub(super) fn of(rule: &Rule, command: Option<&Description>) -> Option<Self> {
        let is = |property: fn(&Description) -> bool| command.is_some_and(property);
        match rule.effect {
            Effect::Delay(_) | Effect::Hang => Some(Self::Arrival),
            Effect::Sense(sense) if sense.allows_success() => Some(Self::Success),
            Effect::Sense(_) if rule.sectors.is_some() && is(Description::reads_sectors) => {
                Some(Self::Success)
            }
            Effect::Removal if is(Description::reads_sectors) => Some(Self::Success),
            Effect::Sense(_)
            | Effect::Status(_)
            | Effect::Transport(_)
            | Effect::Attention(_)
            | Effect::Removal => Some(Self::Start),
            Effect::DeferredSense(_) | Effect::PredictedFailure => Some(Self::Success),
            Effect::ShortTransfer(_) | Effect::Corrupt(_) => {
                is(Description::returns_data).then_some(Self::Success)
            }
            Effect::Scratch(_) => is(Description::meets_scratches).then_some(Self::Success),
            // The mechanism and the recorder ask for these.
            Effect::StuckTray
            | Effect::ChangerJam
            | Effect::WriteError
            | Effect::Underrun
            | Effect::CalibrationError => None,
        }
    }
}

/// What keeps a command from starting.
#[derive(Debug, Default)]
pub(in crate::drive) struct Stall {
    pub(super) hangs: Vec<FaultId>,
    pub(super) delay: Duration,
}

/// What remains to be done to a command that has run.
#[derive(Debug, Default)]
pub(in crate::drive) struct Aftermath {
    pub(in crate::drive) distortion: Distortion,
    /// The disc leaves when the read ends.
    removes_disc: bool,
}

/// A command as the rules see it.
pub(in crate::drive) struct Subject {
    opcode: Option<u8>,
    description: Option<Description>,
    sectors: Option<Range<Lba>>,
    slot: SlotNumber,
    disc: Option<Disc>,
    is_failure_predicted: bool,
}

impl Subject {
    fn overlap(&self, fault: &Fault) -> Option<Range<Lba>> {
        fault.overlap(self.sectors.as_ref()?)
    }

    fn locate(&self, sense: Sense, fault: &Fault) -> Sense {
        self.overlap(fault).map_or(sense, |sectors| sense.at_sector(sectors.start.0))
    }

    /// `None` if the rule does not match.
    fn stage_of(&self, fault: &Fault) -> Option<Stage> {
        let matches = fault.concerns(self.slot, self.disc.as_ref())
            && fault.takes_opcode(self.opcode)
            && (fault.rule.sectors.is_none() || self.overlap(fault).is_some());
        match fault.rule.effect {
            _ if !matches => None,
            Effect::Removal if self.disc.is_none() => None,
            Effect::PredictedFailure if self.is_failure_predicted => None,
            _ => Stage::of(&fault.rule, self.description.as_ref()),
        }
    }
}

impl Drive {
    /// `None` if no rule is about its opcode.
    pub(in crate::drive) fn subject(&self, cdb: &[u8]) -> Option<Subject> {
        self.faults().iter().any(|fault| fault.takes_opcode(cdb.first().copied())).then(|| {
            let description = describe(cdb);
            Subject {
                opcode: cdb.first().copied(),
                description,
                sectors: description.and_then(|command| command.sectors(self.position)),
                slot: self.mechanism.current,
                disc: self.mounted().ok().cloned(),
                is_failure_predicted: self.prediction.is_failing,
            }
        })
    }

    /// The rule at `index`, if it fires at this stage.
    fn fire(&mut self, index: usize, subject: &Subject, stage: Stage) -> Option<&Fault> {
        let fires = subject.stage_of(&self.faults.all[index]) == Some(stage) && self.roll(index);
        fires.then(|| &self.faults.all[index])
    }

    /// A rule that will refuse the command hides it from the rules after it.
    pub(in crate::drive) fn strike_arrival(&mut self, subject: &Subject) -> Option<Stall> {
        let refuses =
            |fault: &Fault| subject.stage_of(fault) == Some(Stage::Start) && fault.would_fire();
        let mut stall = Stall::default();
        for index in 0..self.faults().iter().position(refuses).unwrap_or(self.faults.len()) {
            match self
                .fire(index, subject, Stage::Arrival)
                .map(|fault| (fault.id, fault.rule.effect))
            {
                Some((_, Effect::Delay(delay))) => stall.delay = stall.delay.saturating_add(delay),
                Some((id, Effect::Hang)) => stall.hangs.push(id),
                _ => {}
            }
        }
        (!stall.hangs.is_empty() || !stall.delay.is_zero()).then_some(stall)
    }

    /// At most one rule fires here. Gives the command's end, if it is not to run.
    pub(in crate::drive) fn strike_start(&mut self, subject: &Subject) -> Option<Completion> {
        let index = (0..self.faults.len())
            .find(|&index| self.fire(index, subject, Stage::Start).is_some())?;
        let fault = &self.faults.all[index];
        match fault.rule.effect {
            Effect::Sense(sense) => return Some(Completion::failed(subject.locate(sense, fault))),
            Effect::Status(status) => return Some(Completion::with_status(status)),
            Effect::Transport(failure) => return Some(Completion::lost(failure)),
            Effect::Attention(sense) => self.attentions.raise(sense),
            Effect::Removal => self.lose_disc(),
            _ => {}
        }
        None
    }

    /// A read meets the rules in the order of their addresses, and none beyond where it stops.
    pub(in crate::drive) fn strike_success(
        &mut self,
        mut subject: Subject,
        mut read: Option<&mut Transfer>,
    ) -> Aftermath {
        subject.sectors = read.as_deref().map(Transfer::sectors).or(subject.sectors);
        let applies =
            |&index: &usize| subject.stage_of(&self.faults.all[index]) == Some(Stage::Success);
        let mut order: Vec<usize> = (0..self.faults.len()).filter(applies).collect();
        order.sort_by_key(|&index| {
            subject.overlap(&self.faults.all[index]).map(|sectors| sectors.start)
        });
        let (mut after, mut scratched) = (Aftermath::default(), Vec::new());
        for index in order {
            subject.sectors = read.as_deref().map(Transfer::sectors).or(subject.sectors);
            let Some(fault) = self.fire(index, &subject, Stage::Success) else { continue };
            let (overlap, distortion) = (subject.overlap(fault), &mut after.distortion);
            match (fault.rule.effect, read.as_deref_mut(), overlap) {
                (Effect::Sense(sense), Some(read), Some(sectors)) if !sense.allows_success() => {
                    read.cut(sectors.start, sense);
                }
                (Effect::Sense(sense), ..) => distortion.sense = Some(subject.locate(sense, fault)),
                (Effect::DeferredSense(sense), ..) => {
                    let deferred = subject.locate(sense, fault).deferred();
                    self.attentions.raise(deferred);
                }
                (Effect::PredictedFailure, ..) => self.prediction.foresee_failure(self.now),
                (Effect::ShortTransfer(len), ..) => {
                    distortion.limit = Some(distortion.limit.unwrap_or(len).min(len))
                }
                (Effect::Corrupt(offset), ..) => distortion.inverted.push(offset),
                (Effect::Removal, read, overlap) => {
                    if let Some(read) = read {
                        let Range { start, end } = read.sectors();
                        let halfway = start + end.sectors_after(start) / 2;
                        read.cut(
                            overlap.map_or(halfway, |sectors| sectors.start),
                            Sense::NO_MEDIUM_TRAY_CLOSED,
                        );
                    }
                    after.removes_disc = true;
                }
                (Effect::Scratch(depth), _, Some(sectors)) => scratched.push((sectors, depth)),
                _ => {}
            }
        }
        if let Some(read) = read.filter(|_| !scratched.is_empty()) {
            scratches::apply(read, &scratched, &self.mode, &mut self.log.reading);
        }
        after
    }

    /// Hands what the rules have decided to the command's response, be that ready or not.
    pub(in crate::drive) fn apply_aftermath(
        &mut self,
        outcome: Outcome,
        after: Option<Aftermath>,
    ) -> Outcome {
        if self.faults.latest.is_empty()
            && after.as_ref().is_none_or(|after| after.distortion.sense.is_none())
        {
            return outcome;
        }
        let mut after = after.unwrap_or_default();
        after.distortion.firings.clone_from(&self.faults.latest);
        let distortion = Some(Box::new(after.distortion));
        let outcome = match outcome {
            Outcome::Ready(response) => Outcome::Ready(response.distorted(distortion)),
            Outcome::Pending => {
                if let Some(pending) = self.pending.last_mut() {
                    pending.distortion = distortion;
                }
                Outcome::Pending
            }
        };
        if after.removes_disc {
            self.pickup.loses_disc_at.get_or_insert(self.pickup.free_at);
            self.lose_disc_if_due();
        }
        outcome
    }

    pub(in crate::drive) fn lose_disc(&mut self) {
        self.replace_disc(self.mechanism.current, None, RemovalReason::Fault);
    }
}
