//! The I/O that a drive leaves to its owner: flushes, played audio and AV streams.

use std::io::{Read, Write};

use super::av::{DiscAccess, IoCompletion, IoRequest, StreamStep};
use super::{Drive, Flush, PlayEnd, PlayId, Time};
use crate::disc::recording::Burn;
use crate::scsi::Sense;

impl Drive {
    /// From now on, no call but [`Drive::deliver`] and [`Drive::carry_stream`] waits for storage.
    /// The owner has to run what [`Drive::take_flushes`] gives it.
    ///
    /// Without this, an eject, a swap or a reset syncs a recordable disc before it returns.
    pub fn defer_flushes(&mut self) {
        self.recorder.flushes().leave_to_worker();
    }

    /// The flushes that have been caused since the last call.
    pub fn take_flushes(&mut self) -> Vec<Flush> {
        self.recorder.flushes().collect()
    }

    /// Finishes and flushes what has been written to the disc, as when it is taken out. Call it
    /// before dropping a drive that holds a recordable disc.
    pub fn finish_recording(&mut self) {
        self.end_stream();
        self.recorder.flush(Burn::release);
    }

    /// Turns a failure of the storage into a deferred error, which the next command gets.
    pub(super) fn note_failed_writes(&mut self) {
        if self.recorder.flushes().take_failure() {
            self.unit.attentions.raise_write_error();
        }
    }

    /// Reports that the samples of a play could not be read. The play then fails, unless the guest
    /// has already been told that it completed.
    pub fn fail_play(&mut self, play: PlayId, now: Time) {
        self.advance(now);
        if self.player.can_still_fail(play) {
            self.end_play(PlayEnd::Failed);
        }
    }

    /// Lets time pass, and does the I/O of an AV stream up to then: a RECORD takes packets from
    /// `input`, and a PLAY gives them to `output`. While there is a stream, its commands end and
    /// its data moves only here. `input` counts as silent for as long as it has nothing to read.
    pub fn carry_stream(&mut self, input: &mut dyn Read, output: &mut dyn Write, now: Time) {
        self.advance(now);
        while let Some(request) = self.next_stream_io() {
            self.complete_stream_io(request.run(input, output));
        }
    }

    /// `None` once the stream has caught up with the drive's time.
    pub(crate) fn next_stream_io(&mut self) -> Option<IoRequest> {
        if !self.streamer.is_active() {
            return None;
        }
        let access = DiscAccess {
            pickup: &mut self.pickup,
            recorder: &self.recorder,
            mode: self.unit.mode.current(),
            faults: &mut self.faults,
            log: &mut self.unit.log,
            slot: self.loader.mechanism().current(),
        };
        let step = self.streamer.step(access, self.now);
        match step {
            StreamStep::Failed(sense) => self.fail_stream(sense),
            StreamStep::Ended => self.unit.power.restart_timers(self.now),
            StreamStep::Wait | StreamStep::Io(_) => {}
        }
        self.propagate();
        self.finish_resolved_commands();
        if let StreamStep::Io(request) = step { Some(request) } else { None }
    }

    pub(crate) fn complete_stream_io(&mut self, completion: IoCompletion) {
        if let Err(sense) = self.streamer.complete_io(completion) {
            self.fail_stream(sense);
            self.propagate();
            self.finish_resolved_commands();
        }
    }

    /// PLAY and RECORD have had their status, so this is a deferred error.
    fn fail_stream(&mut self, sense: Sense) {
        self.note_failed_writes();
        self.unit.attentions.raise(sense.deferred());
        self.unit.power.restart_timers(self.now);
    }
}

#[cfg(feature = "backend")]
impl Drive {
    /// Like [`Self::take_flushes`], but also returns the flushes that other threads are still
    /// running.
    pub(crate) fn take_all_flushes(&mut self) -> Vec<Flush> {
        let mut all = self.take_flushes();
        let others: Vec<Flush> = self
            .recorder
            .flushes()
            .unfinished()
            .iter()
            .filter(|own| !all.contains(own))
            .cloned()
            .collect();
        all.extend(others);
        all
    }

    /// Writes have been lost, and the guest has not been told yet.
    pub(crate) fn owes_write_error(&self) -> bool {
        self.unit.attentions.has_write_error()
    }

    pub(crate) fn is_playing(&self) -> bool {
        matches!(self.player.state(), super::PlayState::Playing | super::PlayState::Scanning)
    }

    pub(crate) fn is_streaming(&self) -> bool {
        self.streamer.is_active()
    }
}
