//! How the parts affect each other: all that time, a swap, a reset, a play or new mode values
//! cause.

use super::audio::{PlayEnd, PlayMode, PlayRequest};
use super::av::{self, StreamEvent};
use super::commands::{self, Action, Control, Handled};
use super::completion::{Completion, TransportFailure};
use super::loader::{LoaderEvent, RemovalReason, SlotNumber};
use super::model::Quirk;
use super::pickup::Mechanics;
use super::tasks::Awaited;
use super::unit::mode::ModeValues;
use super::unit::{Button, Condition, MediaEvent, UnitEvent};
use super::{Drive, DriveEvent, Reset, Time};
use crate::disc::Disc;
use crate::disc::recording::Burn;
use crate::scsi::Sense;

/// A part that acts by itself when its time has come.
struct Timed {
    next_wake: fn(&Drive) -> Option<Time>,
    advance: fn(&mut Drive),
}

/// In the order in which they act at the same moment.
const TIMED: [Timed; 6] = [
    Timed { next_wake: |drive| drive.loader.next_wake(), advance: Drive::advance_loader },
    Timed {
        next_wake: |drive| drive.player.next_wake(&drive.faults),
        advance: Drive::advance_player,
    },
    Timed { next_wake: |drive| drive.recorder.next_wake(), advance: Drive::advance_recorder },
    Timed {
        next_wake: |drive| drive.unit.power.next_wake(drive.mode(), drive.pickup.free_at()),
        advance: Drive::advance_power,
    },
    Timed { next_wake: |drive| drive.tasks.next_wake(), advance: Drive::advance_tasks },
    Timed { next_wake: |drive| drive.pickup.next_wake(), advance: Drive::advance_pickup },
];

/// Time.
impl Drive {
    /// Lets time pass. A time before the last one given changes nothing.
    pub fn advance(&mut self, now: Time) {
        self.note_failed_writes();
        // This is the usual state, and every read comes through here.
        if self.next_wake().is_none() && !self.is_in_use() && !self.tasks.has_pending() {
            self.now = self.now.max(now);
            return;
        }
        // Each thing happens at its own time, however long the step.
        loop {
            let wake = self.next_wake().filter(|&wake| self.now < wake && wake < now);
            self.now = wake.unwrap_or(self.now.max(now));
            TIMED.iter().for_each(|part| (part.advance)(self));
            if wake.is_none() {
                break;
            }
        }
        self.streamer.advance();
        self.propagate();
    }

    /// When the drive next has something to do by itself.
    pub fn next_wake(&self) -> Option<Time> {
        TIMED.iter().filter_map(|part| (part.next_wake)(self)).min()
    }

    fn advance_loader(&mut self) {
        self.loader.advance(self.now);
        self.propagate();
    }

    fn advance_player(&mut self) {
        while let Some(progress) =
            self.player.advance(self.unit.mode.current(), &self.faults, self.now)
        {
            self.pickup.move_to(progress.position);
            self.emit(DriveEvent::Played(progress.played));
            if progress.is_over {
                self.end_play(PlayEnd::Completed);
            } else if let Some((track, lba)) = progress.new_track {
                self.emit(DriveEvent::PlayTrackChanged { track: track.0, lba: lba.0 });
            }
            if progress.is_at_boundary {
                self.fail_play_if_scratched();
            }
        }
    }

    fn advance_recorder(&mut self) {
        if self.recorder.advance(self.now) {
            self.report_long_operation();
        }
    }

    fn advance_power(&mut self) {
        if self.is_in_use() {
            self.wake();
        }
        while let Some(condition) =
            self.unit.power.advance(self.unit.mode.current(), self.pickup.free_at(), self.now)
        {
            self.on_power_condition(condition);
        }
    }

    fn advance_tasks(&mut self) {
        self.start_held_commands();
        self.finish_resolved_commands();
    }

    pub(super) fn advance_pickup(&mut self) {
        if self.pickup.advance(self.now) {
            self.lose_disc();
        }
    }
}

/// A swap, and all else that the loader does.
impl Drive {
    /// Dispatches the events that the parts have queued. Call it after anything that can queue an
    /// event.
    #[inline]
    pub(super) fn propagate(&mut self) {
        if self.faults.has_fired() || self.loader.has_events() || self.streamer.has_event() {
            self.drain_events();
        }
    }

    #[cold]
    fn drain_events(&mut self) {
        while let Some(id) = self.faults.take_fired() {
            self.emit(DriveEvent::FaultFired(id));
        }
        while let Some(event) = self.loader.take_event() {
            self.on_loader_event(event);
        }
        self.report_stream();
    }

    fn on_loader_event(&mut self, event: LoaderEvent) {
        match event {
            LoaderEvent::Unmounted(slot) => self.on_unmount(slot),
            LoaderEvent::Mounted { slot, disc, is_from_slot } => {
                self.on_mount(slot, &disc, is_from_slot)
            }
            LoaderEvent::OtherSlotChanged { slot, has_disc } => self.on_other_slot(slot, has_disc),
            LoaderEvent::MotionInterrupted => {
                let failure = Completion::failed(Sense::PROCESS_TERMINATED);
                self.tasks.finish_with(|own| matches!(own, Awaited::Motion), failure, self.now);
            }
            LoaderEvent::EjectRequested(slot) => {
                if self.guest_knows_disc()
                    || !self.config.model.has(Quirk::EjectRequestNeedsKnownDisc)
                {
                    self.raise_media_event(MediaEvent::EjectRequest, slot);
                }
                self.emit(DriveEvent::EjectRequested(slot));
            }
            LoaderEvent::EjectRequestWithdrawn => {
                self.unit.events.media.withdraw(MediaEvent::EjectRequest)
            }
            LoaderEvent::Inserted(slot, disc) => {
                self.emit(DriveEvent::Inserted { slot, name: disc.name().into() })
            }
            LoaderEvent::Removed(slot, disc, reason) => {
                self.emit(DriveEvent::Removed { slot, name: disc.name().into(), reason })
            }
            LoaderEvent::TrayMoved { is_open } => self.emit(DriveEvent::TrayMoved { is_open }),
            LoaderEvent::SlotSelected(slot) => self.emit(DriveEvent::SlotSelected(slot)),
            LoaderEvent::LockChanged { is_locked } => {
                self.emit(DriveEvent::LockChanged { is_locked })
            }
            LoaderEvent::FirstRead(slot) => self.emit(DriveEvent::FirstRead(slot)),
            LoaderEvent::BootLoaderRead => self.emit(DriveEvent::BootLoaderRead),
        }
    }

    fn on_unmount(&mut self, slot: SlotNumber) {
        self.unit.events.raise(UnitEvent::FeaturesChanged);
        self.keys.invalidate_all();
        self.stop_play();
        self.end_stream();
        self.recorder.unmount();
        let failure = Completion::failed(Sense::NO_MEDIUM);
        self.tasks.finish_with(|own| matches!(own, Awaited::Pickup(..)), failure, self.now);
        self.pickup.unmount();
        self.unit.events.media.forget_unread();
        self.raise_media_event(MediaEvent::MediaRemoval, slot);
    }

    fn on_mount(&mut self, slot: SlotNumber, disc: &Disc, is_from_slot: bool) {
        self.unit.events.raise(UnitEvent::FeaturesChanged);
        self.keys.invalidate_all();
        self.pickup.mount();
        self.recorder.mount(Some(disc).filter(|disc| self.config.model.can_read(disc)));
        if !self.unit.power.is_asleep() {
            self.wake();
        }
        // Without an attention for a change of slot, Linux would keep the old disc's cache.
        if !(is_from_slot && self.config.model.has(Quirk::SilentSlotChange)) {
            self.unit.attentions.raise(Sense::MEDIUM_MAY_HAVE_CHANGED);
        }
        self.raise_media_event(MediaEvent::NewMedia, slot);
    }

    /// Linux applies any attention, arrival or removal to the current disc, and fails its reads.
    /// While that disc is locked, the guest therefore gets only the Media Changed event, which
    /// Linux ignores.
    fn on_other_slot(&mut self, slot: SlotNumber, has_disc: bool) {
        let mechanism = self.loader.mechanism();
        if mechanism.is_locked(mechanism.current())
            && !self.config.model.has(Quirk::AnnouncesOtherSlots)
        {
            self.raise_media_event(MediaEvent::MediaChanged, slot);
        } else {
            let event = if has_disc { MediaEvent::NewMedia } else { MediaEvent::MediaRemoval };
            self.raise_media_event(event, slot);
            self.unit.attentions.raise(Sense::MEDIUM_MAY_HAVE_CHANGED);
        }
    }

    pub(super) fn raise_media_event(&mut self, event: MediaEvent, slot: SlotNumber) {
        self.unit.events.media.push(event, self.loader.mechanism().event_slots(slot));
        self.emit(DriveEvent::MediaEvent);
    }

    pub(super) fn guest_knows_disc(&self) -> bool {
        self.loader.mechanism().mounted().is_ok()
            && !self.unit.events.media.contains(MediaEvent::NewMedia)
    }

    pub(super) fn lose_disc(&mut self) {
        self.loader.remove_disc(self.loader.mechanism().current(), RemovalReason::Fault);
        self.propagate();
    }
}

/// A reset (MMC-2 4.1.3).
impl Drive {
    /// Resets the drive. Pending commands end with TASK ABORTED, except that one which has changed
    /// a recordable disc gets its own status.
    pub fn reset(&mut self, reset: Reset, now: Time) {
        self.advance(now);
        self.emit(DriveEvent::Reset(reset));
        self.abort_all();
        self.keys.invalidate_all();
        self.unit.attentions.set_last_sense(None);
        let saved = *self.unit.mode.saved();
        match reset {
            Reset::Device => {}
            Reset::Nexus => self.lose_nexus(Sense::NEXUS_LOST),
            Reset::LogicalUnit => {
                self.unit.events.clear_all_but_media();
                self.lose_nexus(Sense::LOGICAL_UNIT_RESET);
                let ModeValues { is_write_protected, is_disabled, .. } = *self.mode();
                self.restart(ModeValues { is_write_protected, is_disabled, ..saved });
            }
            Reset::PowerOn => {
                self.unit.events.clear_all_but_media();
                self.lose_nexus(Sense::POWER_ON_OR_RESET);
                self.restart(saved);
                self.unit.log.clear_all();
            }
        }
    }

    pub(super) fn abort_all(&mut self) {
        // A command that has changed a disc gets its own status, or it would be sent again.
        for task in self.tasks.that_changed_disc() {
            self.finish_now(task, self.now);
        }
        self.tasks.tickets().for_each(|ticket| self.streamer.withdraw(Some(ticket)));
        self.tasks.finish_all(Completion::lost(TransportFailure::Reset), self.now);
        self.release_pickup();
    }

    fn lose_nexus(&mut self, attention: Sense) {
        self.stop_play();
        self.end_stream();
        // This leaves a track that was being written damaged.
        self.recorder.flush(Burn::interrupt);
        self.wake();
        self.unit.attentions.forget_deferred_errors();
        self.unit.events.raise_if_any(self.unit.reservation.set(None));
        self.loader.release_locks();
        self.propagate();
        self.unit.attentions.raise(attention);
    }

    fn restart(&mut self, mode: ModeValues) {
        self.set_mode(mode);
        self.unit.exceptions.restart_reports(self.now);
        self.unit.firmware.reset();
        self.streamer.forget_configuration();
        self.pickup.set_speed_limit(None);
        self.pickup.set_read_ahead(None);
        self.recorder.set_speed_limit(None);
        self.loader.set_jammed(false);
        if self.loader.mechanism().changer().is_some() {
            self.loader.load_slot(SlotNumber(0), self.now);
            self.propagate();
        }
    }
}

/// What handlers and buttons ask for: mode values, power, play and streams.
impl Drive {
    pub(super) fn control(&mut self, control: Control) -> Handled {
        match control {
            Control::SetMode { values, saves } => {
                values.into_iter().for_each(|values| self.set_mode(values));
                if saves {
                    self.unit.mode.save();
                }
            }
            Control::SetPower(condition) => self.set_power(condition),
            // A stopped disc spins up by itself when it is next read (MMC-2 4.3.8).
            Control::StopDisc => {
                self.end_stream();
                self.pickup.stop_disc();
            }
            Control::StartDisc { is_immediate } => {
                self.wake();
                let ready = self.pickup.start_unit(&self.config.timing, self.now);
                if !is_immediate {
                    return Ok(Action::Wait(Awaited::good_at(ready)));
                }
            }
            Control::Play(request) => {
                let origin = request.trajectory.origin;
                self.start_play(request);
                return commands::status_after_start(&self.player, self.mode(), origin);
            }
            Control::Scan(request) => self.start_play(request),
            Control::Press(button) => self.act_on(button)?,
            Control::StartStream(disc, mode, list) => self.start_stream(&disc, mode, list)?,
        }
        Ok(Action::Good)
    }

    /// Does what new mode values ask for at once (MMC-2 7.1.3 to 7.1.7).
    fn set_mode(&mut self, new: ModeValues) {
        let old = self.unit.mode.replace(new);
        if (old.idle, old.standby) != (new.idle, new.standby) {
            self.unit.power.restart_timers(self.now);
        }
        if old.reporting != new.reporting {
            self.unit.exceptions.restart_reports(self.now);
        }
        if old.write.is_test() && !new.write.is_test() {
            self.recorder.flush(Burn::end_test);
        }
        if new.is_write_protected && !old.is_write_protected {
            if self.streamer.is_recording() {
                self.end_stream();
            }
            self.recorder.flush(Burn::flush);
        }
    }

    fn set_power(&mut self, condition: Condition) {
        if condition != Condition::Active {
            self.end_stream();
        }
        self.stop_play();
        self.unit.power.restart_timers(self.now);
        self.unit.power.enter(condition);
        self.on_power_condition(condition);
    }

    /// Makes the drive active, for a command that needs the disc to turn.
    pub(super) fn wake(&mut self) {
        let (power, mode) = (&self.unit.power, self.mode());
        if power.has_left_hold_track_state(mode, self.pickup.free_at(), self.now)
            && !self.is_in_use()
        {
            self.pickup.stop_disc();
        }
        self.unit.power.restart_timers(self.now);
        if self.unit.power.condition() != Condition::Active {
            self.unit.power.enter(Condition::Active);
            self.on_power_condition(Condition::Active);
        }
    }

    fn on_power_condition(&mut self, condition: Condition) {
        if condition >= Condition::Standby {
            self.pickup.stop_disc();
        }
        self.unit.events.raise(UnitEvent::Power(condition));
    }

    fn is_in_use(&self) -> bool {
        self.player.is_busy() || self.streamer.is_active()
    }

    pub(super) fn act_on(&mut self, button: Button) -> Result<(), Sense> {
        let (disc, position) = (self.parts().0.ready_disc()?, self.pickup.position());
        let scan = |mode: PlayMode| PlayRequest::unbounded(&disc, position, mode);
        match (button, self.player.is_busy()) {
            (Button::Play, false) => {
                let first = disc.tracks().find(|(_, track)| track.is_audio());
                let origin = first.ok_or(Sense::ILLEGAL_MODE_FOR_TRACK)?.1.start;
                self.start_play(PlayRequest::unbounded(&disc, origin, PlayMode::Play)?);
            }
            (_, false) => return Err(Sense::COMMAND_SEQUENCE_ERROR),
            (Button::Rewind, true) => self.start_play(scan(PlayMode::ScanReverse)?),
            (Button::FastForward, true) => self.start_play(scan(PlayMode::ScanForward)?),
            (Button::Play, true) => self.player.resume(position, self.now),
            (Button::Pause, true) => self.player.pause(position),
            (Button::Stop, true) => self.stop_play(),
        }
        Ok(())
    }

    fn start_play(&mut self, request: PlayRequest) {
        let origin = request.trajectory.origin;
        let Some(track) = request.disc.track_at(origin).map(|track| track.number) else { return };
        let play_end = self.player.play_end_for(&request);
        self.stop_play();
        self.wake();
        self.loader.fetch_deferred_disc(self.now);
        self.propagate();
        let mechanics = Mechanics::new(&self.config, self.loader.mechanism());
        let start =
            self.pickup.schedule_read(mechanics, self.pickup.position(), origin..origin, self.now);
        self.player.start(request, track, play_end, start);
        self.pickup.move_to(origin);
        self.emit(DriveEvent::PlayStarted { track: track.0, lba: origin.0 });
        self.fail_play_if_scratched();
    }

    fn fail_play_if_scratched(&mut self) {
        let position = self.pickup.position();
        if self.player.playing_disc().is_some_and(|disc| self.faults.fails_play_at(disc, position))
        {
            self.propagate();
            self.end_play(PlayEnd::Failed);
        }
    }

    /// Stops any play, and discards an audio status that has not been reported yet.
    pub(super) fn stop_play(&mut self) {
        if self.player.is_busy() {
            self.end_play(PlayEnd::Stopped);
        }
        self.player.forget_end();
    }

    pub(super) fn end_play(&mut self, end: PlayEnd) {
        let lba = self.pickup.position().0;
        self.player.end(end);
        self.unit.power.restart_timers(self.now);
        if end == PlayEnd::Failed
            && self.mode().immediate_play
            && self.config.model.has(Quirk::DeferredPlayError)
        {
            self.unit.attentions.raise(Sense::UNRECOVERED_READ_ERROR.at_sector(lba).deferred());
        }
        let completion = match end {
            PlayEnd::Completed => Completion::GOOD,
            PlayEnd::Stopped => Completion::failed(Sense::PROCESS_TERMINATED),
            PlayEnd::Failed => Completion::failed(Sense::UNRECOVERED_READ_ERROR),
        };
        self.tasks.finish_with(|own| matches!(own, Awaited::PlayEnd), completion, self.now);
        self.emit(DriveEvent::PlayEnded { end, lba });
    }

    /// The stream takes the place of any other, once the disc is up to speed.
    fn start_stream(
        &mut self,
        disc: &Disc,
        mode: av::Mode,
        list: Vec<av::Element>,
    ) -> Result<(), Sense> {
        self.streamer.check_mode(mode)?;
        self.end_stream();
        self.wake();
        let start = self.pickup.spin_up(&self.config.timing, self.now).max(self.now);
        self.streamer.start(disc, mode, list, start);
        Ok(())
    }

    pub(super) fn end_stream(&mut self) {
        if self.streamer.end(&mut self.recorder, self.unit.mode.current()) {
            self.unit.power.restart_timers(self.now);
            self.report_stream();
        }
    }

    fn report_stream(&mut self) {
        while let Some(event) = self.streamer.take_event() {
            self.emit(match event {
                StreamEvent::Changed(state) => DriveEvent::StreamChanged(state),
                StreamEvent::IoDue => DriveEvent::StreamDue,
            });
        }
    }

    /// DVD+R 4.1 wants an event when the drive stops being ready, and when it is ready again.
    pub(super) fn report_long_operation(&mut self) {
        self.unit.events.raise(UnitEvent::FeaturesChanged);
        self.unit.events.raise(UnitEvent::Busy);
    }

    pub(super) fn mode(&self) -> &ModeValues {
        self.unit.mode.current()
    }

    fn emit(&mut self, event: DriveEvent) {
        self.events.push(self.now, event);
    }
}
