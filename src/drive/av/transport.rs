//! Turns what a stream needs into I/O requests, and takes in their results.

use std::ops::Range;

use super::flow::{BATCH_LEN, Need};
use super::io::{IoCompletion, IoRequest, IoResult, Operation};
use super::list::Segment;
use super::{Mode, Stream, Streamer, cycle_at};
use crate::disc::recording::{Burn, Rejection, Settings};
use crate::disc::{BLOCK_LEN, Lba};
use crate::drive::faults::{Effect, Faults};
use crate::drive::loader::SlotNumber;
use crate::drive::pickup::Pickup;
use crate::drive::time::Time;
use crate::drive::unit::Log;
use crate::drive::unit::mode::ModeValues;
use crate::drive::write::Recorder;
use crate::scsi::Sense;

/// The parts through which a stream reaches its disc.
pub(crate) struct DiscAccess<'a> {
    pub(crate) pickup: &'a mut Pickup,
    pub(crate) recorder: &'a Recorder,
    pub(crate) mode: &'a ModeValues,
    pub(crate) faults: &'a mut Faults,
    pub(crate) log: &'a mut Log,
    pub(crate) slot: SlotNumber,
}

/// What a stream does next.
pub(crate) enum StreamStep {
    /// It has caught up with the drive's time.
    Wait,
    Io(IoRequest),
    Ended,
    Failed(Sense),
}

/// Whole blocks that are to be recorded.
struct Blocks {
    sectors: Range<Lba>,
    bytes: Vec<u8>,
}

impl Blocks {
    fn write(&self, burn: &mut Burn, settings: &Settings) -> Result<usize, Rejection> {
        if self.bytes.is_empty() {
            Ok(0)
        } else {
            burn.write(settings, self.sectors.clone(), &self.bytes)
        }
    }
}

impl Stream {
    /// Takes the next part of the segment. Only its last block, or the stream's, is padded.
    fn take_blocks(&mut self, is_last: bool) -> Blocks {
        let (rest, outbox) = (&mut self.flow.segment, &mut self.flow.outbox);
        let end = rest.0.end.min(rest.0.start + outbox.len() as u64);
        let end = if is_last || end == rest.0.end { end } else { end - end % BLOCK_LEN as u64 };
        let part = Segment(rest.0.start..end.max(rest.0.start));
        rest.0.start = part.0.end;
        let mut bytes = vec![0; if part.len() == 0 { 0 } else { part.offset() }];
        bytes.extend(outbox.drain(..part.len() as usize));
        bytes.resize(bytes.len().next_multiple_of(BLOCK_LEN), 0);
        Blocks { sectors: part.sectors(), bytes }
    }

    fn next_operation(
        &mut self,
        access: &mut DiscAccess<'_>,
        now: u64,
    ) -> Result<Option<Operation>, Sense> {
        if self.is_ending {
            return Ok(None);
        }
        let need = self.flow.run(now);
        self.is_ending = need == Need::End;
        let operation = match (need, self.flow.mode) {
            // What was played before a scratch is delivered first.
            (_, Mode::Play) if !self.flow.outbox.is_empty() => {
                Some(Operation::Transmit(std::mem::take(&mut self.flow.outbox)))
            }
            (Need::Input, Mode::Play) => Some(self.fetch(access)?),
            (Need::Input, Mode::Record) => Some(Operation::Receive(now)),
            (_, Mode::Play) => None,
            (_, Mode::Record) => self.store(access)?,
        };
        if operation.is_none() {
            self.flow.triggers.mark_delivered();
        }
        Ok(operation)
    }

    fn fetch(&mut self, access: &mut DiscAccess<'_>) -> Result<Operation, Sense> {
        let rest = &mut self.flow.segment;
        let mut part = Segment(rest.0.start..rest.0.end.min(rest.0.start + BATCH_LEN as u64));
        let Range { start, end } = part.sectors();
        if access.faults.fails_play_at(&self.disc, start) {
            return Err(Sense::UNRECOVERED_READ_ERROR.at_sector(start.0));
        }
        let end = access.faults.first_scratch(&self.disc, &(start + 1..end)).unwrap_or(end);
        part.0.end = part.0.end.min(end.0 as u64 * BLOCK_LEN as u64);
        rest.0.start = part.0.end;
        access.pickup.move_to(end - 1);
        access.log.reading().count_bytes(part.len());
        let wanted = part.offset()..part.offset() + part.len() as usize;
        Ok(Operation::Fetch(self.disc.clone(), start..end, wanted))
    }

    fn store(&mut self, access: &mut DiscAccess<'_>) -> Result<Option<Operation>, Sense> {
        let (blocks, is_last) = (self.take_blocks(self.is_ending), self.is_ending);
        if !blocks.bytes.is_empty() {
            let failure =
                access.faults.fails_write(Effect::WriteError, access.slot, None, &blocks.sectors);
            if let Some(lba) = failure {
                return Err(Sense::WRITE_ERROR.at_sector(lba.0));
            }
            access.pickup.move_to(blocks.sectors.end - 1);
            access.log.writing().count_bytes(blocks.bytes.len() as u64);
        } else if !is_last {
            return Ok(None);
        }
        let mut is_taken = false;
        let change = access.recorder.record(&self.disc, access.mode, |burn, settings| {
            let len = blocks.write(burn, settings)?;
            is_taken = len == blocks.bytes.len();
            if is_last {
                burn.flush();
            }
            Ok(len)
        });
        let change = change.map_err(|sense| sense.at_sector(blocks.sectors.start.0))?;
        if is_taken { Ok(Some(Operation::Store(change))) } else { Err(Sense::LOSS_OF_STREAMING) }
    }
}

impl Streamer {
    pub(crate) fn step(&mut self, mut access: DiscAccess<'_>, now: Time) -> StreamStep {
        let Some(stream) = &mut self.stream else { return StreamStep::Wait };
        let end = match stream.next_operation(&mut access, cycle_at(now)) {
            Ok(Some(work)) => return StreamStep::Io(IoRequest { stream: stream.number, work }),
            Ok(None) if !stream.is_ending => return StreamStep::Wait,
            Ok(None) => StreamStep::Ended,
            Err(sense) => StreamStep::Failed(sense),
        };
        self.stream = None;
        end
    }

    /// An error has ended the stream.
    pub(crate) fn complete_io(
        &mut self,
        IoCompletion { stream, result }: IoCompletion,
    ) -> Result<(), Sense> {
        let Some(stream) = self.stream.as_mut().filter(|own| own.number == stream) else {
            return Ok(());
        };
        match result {
            IoResult::Done => {}
            IoResult::Input(bytes) => stream.flow.feed(&bytes),
            IoResult::SilentUntil(cycle) => stream.flow.silent_until = cycle,
            IoResult::Failure(sense) => {
                self.stream = None;
                return Err(sense);
            }
        }
        Ok(())
    }

    /// Ends a stream where it is, and flushes what a recording has received. Returns whether there
    /// was a stream.
    pub(crate) fn end(&mut self, recorder: &mut Recorder, mode: &ModeValues) -> bool {
        let Some(mut stream) = self.stream.take() else { return false };
        if stream.flow.mode == Mode::Record {
            let (blocks, settings) = (stream.take_blocks(true), recorder.settings(mode));
            recorder.flush(|burn| {
                let mut written = burn.clone();
                if blocks.write(&mut written, &settings).is_ok() {
                    *burn = written;
                }
                burn.flush();
            });
        }
        true
    }
}
