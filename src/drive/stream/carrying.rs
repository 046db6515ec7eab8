//! Turns what a stream needs into errands, and takes in what they found.

use std::io::{Read, Write};
use std::ops::Range;

use super::errand::{Errand, Finding, Report, Work};
use super::flow::{BATCH_LEN, Need};
use super::list::Segment;
use super::{Mode, Stream, cycle_at};
use crate::disc::recording::{Burn, Rejection, Settings};
use crate::disc::{BLOCK_LEN, Lba};
use crate::drive::fault::Effect;
use crate::drive::{Drive, Response, Time};
use crate::scsi::Sense;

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
}

impl Drive {
    /// Lets time pass, and does the I/O of an AV stream up to then: a RECORD takes packets from
    /// `input`, and a PLAY gives them to `output`. While there is a stream, its commands end and
    /// its data moves only here. `input` counts as silent for as long as it has nothing to read.
    pub fn carry_stream(&mut self, input: &mut dyn Read, output: &mut dyn Write, now: Time) {
        self.advance(now);
        while let Some(errand) = self.next_errand() {
            self.take_report(errand.run(input, output));
        }
    }

    /// `None` once the stream has caught up with the drive's time.
    pub(crate) fn next_errand(&mut self) -> Option<Errand> {
        let mut stream = self.streamer.stream.take()?;
        let (number, work) = (stream.number, self.next_work(&mut stream));
        match &work {
            Err(sense) => self.fail_stream(*sense),
            Ok(None) if stream.is_ending => self.restart_power_timers(),
            Ok(_) => self.streamer.stream = Some(stream),
        }
        self.announce_stream();
        self.settle_pending();
        Some(Errand { stream: number, work: work.ok()?? })
    }

    fn next_work(&mut self, stream: &mut Stream) -> Result<Option<Work>, Sense> {
        if stream.is_ending {
            return Ok(None);
        }
        let now = cycle_at(self.now);
        let need = stream.flow.run(now);
        stream.is_ending = need == Need::End;
        let work = match (need, stream.flow.mode) {
            (Need::Input, Mode::Play) => Some(self.fetch(stream)?),
            (Need::Input, Mode::Record) => Some(Work::Listen(now)),
            (_, Mode::Play) => Some(std::mem::take(&mut stream.flow.outbox))
                .filter(|bytes| !bytes.is_empty())
                .map(Work::Talk),
            (_, Mode::Record) => self.store(stream)?,
        };
        if work.is_none() {
            stream.flow.triggers.mark_delivered();
        }
        Ok(work)
    }

    /// What was played before a scratch is delivered first.
    fn fetch(&mut self, stream: &mut Stream) -> Result<Work, Sense> {
        if !stream.flow.outbox.is_empty() {
            return Ok(Work::Talk(std::mem::take(&mut stream.flow.outbox)));
        }
        let rest = &mut stream.flow.segment;
        let mut part = Segment(rest.0.start..rest.0.end.min(rest.0.start + BATCH_LEN as u64));
        let Range { start, end } = part.sectors();
        if self.play_fails_at(&stream.disc, start) {
            return Err(Sense::UNRECOVERED_READ_ERROR.at_sector(start.0));
        }
        let end = self.faults.first_obstacle(&stream.disc, &(start + 1..end)).unwrap_or(end);
        part.0.end = part.0.end.min(end.0 as u64 * BLOCK_LEN as u64);
        (rest.0.start, self.position) = (part.0.end, end - 1);
        self.log.reading.count_bytes(part.len());
        Ok(Work::Fetch(
            stream.disc.clone(),
            start..end,
            part.offset()..part.offset() + part.len() as usize,
        ))
    }

    fn store(&mut self, stream: &mut Stream) -> Result<Option<Work>, Sense> {
        let (blocks, is_last) = (stream.take_blocks(stream.is_ending), stream.is_ending);
        if !blocks.bytes.is_empty() {
            if let Some(lba) = self.write_fault(Effect::WriteError, None, &blocks.sectors) {
                return Err(Sense::WRITE_ERROR.at_sector(lba.0));
            }
            self.position = blocks.sectors.end - 1;
            self.log.writing.count_bytes(blocks.bytes.len() as u64);
        } else if !is_last {
            return Ok(None);
        }
        let mut is_taken = false;
        let change = self.record(&stream.disc, |burn, settings| {
            let len = blocks.write(burn, settings)?;
            is_taken = len == blocks.bytes.len();
            if is_last {
                burn.flush();
            }
            Ok(len)
        });
        let change = change.map_err(|sense| sense.at_sector(blocks.sectors.start.0))?;
        if is_taken {
            Ok(Some(Work::Store(Response::change(change))))
        } else {
            Err(Sense::LOSS_OF_STREAMING)
        }
    }

    pub(crate) fn take_report(&mut self, Report { stream, finding }: Report) {
        let Some(stream) = self.streamer.stream.as_mut().filter(|own| own.number == stream) else {
            return;
        };
        match finding {
            Finding::Done => {}
            Finding::Input(bytes) => stream.flow.feed(&bytes),
            Finding::SilentUntil(cycle) => stream.flow.silent_until = cycle,
            Finding::Failure(sense) => {
                self.streamer.stream = None;
                self.fail_stream(sense);
                self.announce_stream();
                self.settle_pending();
            }
        }
    }

    /// PLAY and RECORD have had their status, so this is a deferred error.
    fn fail_stream(&mut self, sense: Sense) {
        self.note_failed_writes();
        self.attentions.raise(sense.deferred());
        self.restart_power_timers();
    }

    /// Ends a stream where it is, with no errand. What a recording has received is flushed.
    pub(in crate::drive) fn end_stream(&mut self) {
        let Some(mut stream) = self.streamer.stream.take() else { return };
        if stream.flow.mode == Mode::Record {
            let (blocks, settings) = (stream.take_blocks(true), self.write_settings());
            let finish = |burn: &mut Burn| {
                let mut written = burn.clone();
                if blocks.write(&mut written, &settings).is_ok() {
                    *burn = written;
                }
                burn.flush();
            };
            self.flushes.start(&stream.disc, finish);
        }
        self.restart_power_timers();
        self.announce_stream();
    }

    pub(in crate::drive) fn end_recording_stream(&mut self) {
        if self.streamer.is_recording() {
            self.end_stream();
        }
    }
}
