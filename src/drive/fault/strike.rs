//! What the rules that have fired do to one command.

use std::ops::Range;
use std::time::Duration;

use super::{Depth, Distortion, Effect, Fault, FaultId, scratches};
use crate::disc::Lba;
use crate::drive::commands::{Description, describe};
use crate::drive::mode_pages::ModeValues;
use crate::drive::transfer::Transfer;
use crate::drive::{Completion, Drive};
use crate::scsi::Sense;

#[derive(Debug, Default)]
pub(in crate::drive) struct Strike {
    pub(super) hang: Option<FaultId>,
    pub(super) delay: Duration,
    pub(in crate::drive) attention: Option<Sense>,
    /// The command ends so, and does not run.
    pub(in crate::drive) refusal: Option<Completion>,
    pub(in crate::drive) deferred: Option<Sense>,
    pub(in crate::drive) removes_before: bool,
    pub(in crate::drive) removes_during: bool,
    pub(in crate::drive) distortion: Distortion,
    /// Where a read stops, and why.
    cut: Option<(Lba, Sense)>,
    scratches: Vec<(Range<Lba>, Depth)>,
}

/// A command as the rules see it.
struct Subject {
    opcode: Option<u8>,
    description: Option<Description>,
    sectors: Option<Range<Lba>>,
    has_disc: bool,
}

impl Subject {
    fn is(&self, property: fn(&Description) -> bool) -> bool {
        self.description.as_ref().is_some_and(property)
    }

    fn matches(&self, fault: &Fault) -> bool {
        let rule = &fault.rule;
        let can_suffer = match rule.effect {
            Effect::ShortTransfer(_) | Effect::Corrupt(_) => self.is(Description::returns_data),
            Effect::Scratch(_) => self.is(Description::reads_sectors),
            Effect::Removal => self.has_disc,
            Effect::StuckTray | Effect::ChangerJam => false,
            _ => true,
        };
        can_suffer
            && (rule.opcodes.is_empty()
                || self.opcode.is_some_and(|own| rule.opcodes.contains(&own)))
            && (rule.sectors.is_none() || self.overlap(fault).is_some())
    }

    fn overlap(&self, fault: &Fault) -> Option<Range<Lba>> {
        fault.overlap(self.sectors.as_ref()?)
    }
}

impl Drive {
    /// Tries the rules in order. One that keeps the command from running hides it from the rest.
    pub(in crate::drive) fn strike(&mut self, cdb: &[u8]) -> Strike {
        let (slot, disc) = (self.mechanism.current, self.mounted().ok().cloned());
        let description = describe(cdb);
        let sectors = description.and_then(|command| command.sectors(self.position));
        let subject = Subject {
            opcode: cdb.first().copied(),
            description,
            sectors,
            has_disc: disc.is_some(),
        };
        let mut strike = Strike::default();
        for index in 0..self.faults.len() {
            let fault = &self.faults.all[index];
            if fault.concerns(slot, disc.as_ref()) && subject.matches(fault) && self.roll(index) {
                strike.add(&self.faults.all[index], &subject);
            }
            if strike.refusal.is_some() {
                break;
            }
        }
        strike
    }
}

impl Strike {
    fn add(&mut self, fault: &Fault, subject: &Subject) {
        let overlap = subject.overlap(fault);
        let first = overlap.as_ref().map(|sectors| sectors.start);
        let located = |sense: Sense| first.map_or(sense, |lba| sense.at_sector(lba.0));
        let read = subject.sectors.clone().filter(|_| subject.is(Description::reads_sectors));
        match (fault.rule.effect, first, read) {
            (Effect::Sense(sense), ..) if sense.allows_success() => {
                self.distortion.sense = Some(located(sense));
            }
            (Effect::Sense(sense), Some(first), Some(_)) => self.cut_at(first, sense),
            (Effect::Sense(sense), ..) => self.refusal = Some(Completion::failed(located(sense))),
            (Effect::DeferredSense(sense), ..) => self.deferred = Some(located(sense).deferred()),
            (Effect::Status(status), ..) => self.refusal = Some(Completion::with_status(status)),
            (Effect::Transport(failure), ..) => self.refusal = Some(Completion::lost(failure)),
            (Effect::Delay(delay), ..) => self.delay = self.delay.saturating_add(delay),
            (Effect::Hang, ..) => self.hang = Some(fault.id),
            (Effect::ShortTransfer(len), ..) => self.distortion.limit = Some(len),
            (Effect::Corrupt(offset), ..) => self.distortion.inverted.push(offset),
            (Effect::Attention(sense), ..) => self.attention = Some(sense),
            (Effect::Removal, _, Some(read)) => {
                let halfway = read.start + read.end.sectors_after(read.start) / 2;
                self.cut_at(first.unwrap_or(halfway), Sense::NO_MEDIUM_TRAY_CLOSED);
                self.removes_during = true;
            }
            (Effect::Removal, ..) => self.removes_before = true,
            (Effect::Scratch(depth), ..) => {
                self.scratches.extend(overlap.map(|sectors| (sectors, depth)))
            }
            (Effect::StuckTray | Effect::ChangerJam, ..) => {}
        }
    }

    fn cut_at(&mut self, lba: Lba, sense: Sense) {
        self.cut = self.cut.filter(|&(earlier, _)| earlier <= lba).or(Some((lba, sense)));
    }

    pub(in crate::drive) fn stalls(&self) -> bool {
        self.hang.is_some() || !self.delay.is_zero()
    }

    pub(in crate::drive) fn apply_to(&self, transfer: &mut Transfer, mode: &ModeValues) {
        if let Some((lba, sense)) = self.cut {
            transfer.cut(lba, sense);
        }
        if !self.scratches.is_empty() {
            scratches::apply(transfer, &self.scratches, mode);
        }
    }
}
