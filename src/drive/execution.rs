//! A command's way through the drive: from its arrival, past the fault rules and its handler, to
//! its end.

use std::ops::Range;
use std::time::Duration;

use super::commands::{self, Action, Call, Command, Handled, describe, is_repeatable};
use super::faults::{CommandInfo, Injection};
use super::model::Quirk;
use super::pickup::Mechanics;
use super::read::{Transfer, apply_scratches};
use super::tasks::Awaited;
use super::unit::UnitEvent;
use super::write::Change;
use super::{Completion, Drive, Outcome, Request, Response, TaskId, Time};
use crate::disc::{BLOCK_LEN, Lba};
use crate::scsi::{Sense, Status};

impl Drive {
    /// Starts a command.
    pub fn submit(&mut self, request: Request<'_>, now: Time) -> Outcome {
        self.advance(now);
        self.faults.begin_command();
        let injection = self.command_info(request.cdb).map(|info| self.faults.on_arrival(&info));
        let outcome = match injection.filter(Injection::holds_command) {
            Some(injection) => self.hold(request, injection),
            None => self.execute(request),
        };
        self.finish_resolved_commands();
        outcome
    }

    /// Moves a response's data to `data_in`, and so ends its command. This may read the image, or
    /// write and sync a recordable disc's file.
    pub fn deliver(&mut self, response: Response, mut data_in: &mut [u8]) -> Completion {
        let completion = response.run_to_end(&mut data_in);
        self.complete(&completion);
        completion
    }

    /// Records the end of a command whose data was moved with [`Response::step`], for REQUEST SENSE
    /// and the log. It may be left out for a completion that has no sense.
    pub fn complete(&mut self, completion: &Completion) {
        self.unit.attentions.set_last_sense(completion.sense);
        if completion.sense.is_some_and(|sense| sense.is_write_error()) {
            self.note_failed_writes();
            self.unit.attentions.forget_write_error();
        }
        completion.sense.into_iter().for_each(|sense| self.unit.log.note(sense, self.now));
    }

    /// Keeps a command's sense for REQUEST SENSE, on a bus that sends none with the status.
    #[cfg(feature = "backend")]
    pub(crate) fn hold_sense(&mut self, sense: Sense) {
        self.unit.attentions.hold_sense(sense);
    }

    /// Queues a condition anew, as a reset has kept its sense from the guest.
    #[cfg(feature = "backend")]
    pub(crate) fn report_again(&mut self, sense: Sense) {
        self.unit.attentions.raise(if sense.is_attention() { sense } else { sense.deferred() });
    }

    /// The next pending command that has ended. Any call that is given the time may end one.
    pub fn take_finished(&mut self) -> Option<(TaskId, Response)> {
        self.tasks.take_finished()
    }

    /// Aborts a pending command. Its audio stops, but a tray that it set moving keeps moving.
    ///
    /// If the command had ended but was not yet collected, this returns its response.
    pub fn abort(&mut self, task: TaskId) -> Option<Response> {
        match self.tasks.remove(task) {
            Some(Awaited::PlayEnd) => self.stop_play(),
            Some(Awaited::Stream(ticket)) => self.streamer.withdraw(Some(ticket)),
            _ => {}
        }
        self.release_pickup();
        self.tasks.take_response_of(task)
    }

    /// As [`Self::abort`], but a command that has changed a disc is not forgotten: it ends now, and
    /// its response is returned. Use this with recordable discs, and see [`Response::must_finish`].
    pub fn abort_unless_recorded(&mut self, task: TaskId, now: Time) -> Option<Response> {
        if self.tasks.that_changed_disc().contains(&task) {
            self.finish_now(task, now);
        }
        self.abort(task)
    }

    /// Ends a pending command now, with the status that it would have had, as a VMM needs before it
    /// pauses. A play or a stream goes on, as if the command had set Immed. A command that hangs,
    /// or waits for an event, stays pending: it has done nothing, and can be aborted.
    pub fn finish_now(&mut self, task: TaskId, now: Time) {
        self.advance(now);
        self.tasks.end_delay(task, self.now);
        self.start_held_commands();
        match self.tasks.awaited_by(task) {
            None | Some(Awaited::Event { .. }) => return,
            Some(Awaited::Motion) => self.loader.finish_motion(self.now),
            Some(Awaited::Pickup(time, _)) => {
                self.pickup.finish_spin_up(std::mem::replace(time, self.now), self.now)
            }
            Some(awaited @ (Awaited::PlayEnd | Awaited::Stream(_))) => {
                *awaited = Awaited::good_at(self.now)
            }
        }
        self.propagate();
        self.finish_resolved_commands();
        self.release_pickup();
    }

    /// Describes a command to the fault rules. `None` if no rule covers the opcode, or if the
    /// command will only report a unit attention.
    #[inline]
    fn command_info(&self, cdb: &[u8]) -> Option<CommandInfo> {
        let opcode = cdb.first().copied();
        let may_run =
            || self.unit.attentions.is_empty() || commands::passes_attention(commands::find(cdb));
        let (model, mechanism) = (&self.config.model, self.loader.mechanism());
        (self.faults.concerns_opcode(opcode) && may_run()).then(|| CommandInfo {
            opcode,
            traits: opcode.map(|opcode| commands::traits_of(opcode, model)).unwrap_or_default(),
            sectors: describe(cdb).and_then(|command| {
                command.sectors(self.pickup.position(), self.unit.mode.current().block_len)
            }),
            slot: mechanism.current(),
            disc: mechanism.readable(model).ok().cloned(),
            is_failure_predicted: self.unit.exceptions.is_failure_predicted(),
        })
    }

    fn hold(&mut self, request: Request<'_>, injection: Injection) -> Outcome {
        self.propagate();
        self.refuse_if_full().unwrap_or_else(|| {
            self.tasks.hold(request, injection.hangs, self.now + injection.delay);
            Outcome::Pending
        })
    }

    pub(super) fn start_held_commands(&mut self) {
        while let Some(held) = self.tasks.advance(self.now) {
            self.faults.begin_command();
            if let Outcome::Ready(response) = self.execute(held.request()) {
                self.tasks.finish(held.request().task, response, self.now);
            }
        }
    }

    /// Runs a command, and attaches any injected faults and the flushes that it awaits to its
    /// response.
    fn execute(&mut self, request: Request<'_>) -> Outcome {
        let (command, mut injection) = (commands::find(request.cdb), None);
        self.recorder.flushes().begin_command();
        let outcome = self.run(command, request, &mut injection).unwrap_or_else(|refusal| {
            if let Some(sense) = refusal.sense {
                let name = command.map_or("an unknown command", |command| command.name);
                log::debug!("{name} {:02x?} failed with {sense} ({})", request.cdb, sense.name());
            }
            Outcome::Ready(Response::without_data(refusal))
        });
        self.unit.attentions.set_last_sense(None);
        self.propagate();
        let flushes = self.recorder.flushes().end_command();
        if injection.is_none() && self.faults.latest().is_empty() && flushes.is_empty() {
            return outcome;
        }
        let Injection { mut response, removes_disc, .. } = injection.unwrap_or_default();
        response.firings = self.faults.latest().into();
        let has_fault = !response.firings.is_empty() || response.sense.is_some();
        let outcome = self.tasks.attach(outcome, has_fault.then(|| response.into()), flushes);
        if removes_disc {
            self.pickup.lose_disc_when_free();
            self.advance_pickup();
        }
        outcome
    }

    #[inline]
    fn run(
        &mut self,
        command: Option<&Command>,
        request: Request<'_>,
        injection: &mut Option<Injection>,
    ) -> Result<Outcome, Completion> {
        // With a full task set, refuse a command that has side effects before it starts. A retry is
        // no longer safe afterwards.
        if self.tasks.is_full() && !is_repeatable(request.cdb) {
            return Err(Completion::with_status(Status::TaskSetFull));
        }
        let info = self.command_info(request.cdb);
        info.as_ref().map_or(Ok(()), |info| self.inject_at_start(info))?;
        let (command, call) = commands::admit(&mut self.parts().0, command, request)?;

        if command.awaits_flushes {
            self.recorder.flushes().await_unfinished();
        }
        let origin = self.pickup.position();
        let prediction = self.unit.exceptions.due_report(&self.mode().reporting, self.now);
        let mut action = self.handle(command, &call)?;
        let moves_pickup = command.stops_play && !matches!(action, Action::ReadWithoutSeek(_));
        let turns_disc = moves_pickup && command.needs_disc();
        if moves_pickup {
            self.stop_play();
        }
        if turns_disc {
            self.wake();
        }
        *injection = info.map(|info| self.inject_at_success(info, action.read()));
        let (read, position) = (action.read().map(|read| &*read), self.pickup.position());
        let will_succeed = read.and_then(Transfer::end_sense).is_none();
        let sectors = read.map_or(position..position, Transfer::sectors);
        if turns_disc {
            self.loader.fetch_deferred_disc(self.now);
            self.propagate();
        }
        let done = match &action {
            Action::Record(change) => self.schedule_change(change),
            _ if turns_disc => self.schedule_read(&call, origin, sectors.clone())?,
            _ => self.now,
        };
        let count = sectors.end.sectors_after(sectors.start);
        self.unit.log.reading().count_bytes(u64::from(count) * BLOCK_LEN as u64);
        // A fault rule's sense takes priority. The informational exception then stays due.
        if let Some(sense) = prediction.filter(|_| will_succeed && !command.passes_attention)
            && *injection.get_or_insert_default().response.sense.get_or_insert(sense) == sense
        {
            self.unit.exceptions.count_report(self.now);
        }
        Ok(self.respond(request.task, action, &call, done))
    }

    /// Calls the handler, and makes the changes that it has asked for.
    #[inline]
    fn handle(&mut self, command: &Command, call: &Call<'_>) -> Handled {
        let mut action = commands::handle(&mut self.parts().0, command, call);
        match &action {
            Ok(Action::Read { transfer, end }) => {
                self.unit.events.media.guest_uses_disc();
                self.loader.note_read(&(transfer.sectors().start..*end), self.pickup.position());
                self.pickup.move_to(*end - 1);
            }
            Ok(Action::Record(change)) => {
                if let Some(last) = change.last_sector {
                    self.pickup.move_to(last);
                    self.unit.log.writing().count_bytes(change.completion.data_out_len as u64);
                }
                self.unit
                    .events
                    .raise_if_any(change.changes_features.then_some(UnitEvent::FeaturesChanged));
            }
            _ => {}
        }
        if let Ok(Action::Control(control)) = action {
            action = self.control(*control);
        }
        self.propagate();
        action
    }

    fn inject_at_start(&mut self, info: &CommandInfo) -> Result<(), Completion> {
        let injection = self.faults.on_start(info);
        self.propagate();
        injection.attentions.into_iter().for_each(|sense| self.unit.attentions.raise(sense));
        if injection.removes_disc {
            self.lose_disc();
        }
        injection.refusal.map_or(Ok(()), Err)
    }

    fn inject_at_success(
        &mut self,
        info: CommandInfo,
        mut read: Option<&mut Transfer>,
    ) -> Injection {
        let injection = self.faults.on_success(info, read.as_deref_mut());
        self.propagate();
        injection.attentions.iter().for_each(|&sense| self.unit.attentions.raise(sense));
        if injection.predicts_failure {
            self.unit.exceptions.predict_failure(self.now);
        }
        if let Some(read) = read.filter(|_| !injection.scratches.is_empty()) {
            apply_scratches(
                read,
                &injection.scratches,
                self.unit.mode.current(),
                self.unit.log.reading(),
            );
        }
        injection
    }

    /// When the pickup, coming from `origin`, will have passed `sectors`.
    fn schedule_read(
        &mut self,
        call: &Call<'_>,
        origin: Lba,
        sectors: Range<Lba>,
    ) -> Result<Time, Sense> {
        let mechanics = Mechanics::new(&self.config, self.loader.mechanism());
        let done = self.pickup.schedule_read(mechanics, origin, sectors, self.now);
        let has_time_out =
            self.mode().heeds_time_out || self.config.model.has(Quirk::AlwaysHeedsTimeOut);
        // A command with parameters has started a stream by now, so it cannot be sent again.
        if has_time_out && call.parameters.is_empty() {
            let limit = Duration::from_secs(self.mode().time_out.into());
            self.pickup.check_time_out(call.cdb, done.since(self.now), limit).inspect_err(
                |_| {
                    self.release_pickup();
                    self.pickup.move_to(origin);
                },
            )?;
        }
        Ok(done)
    }

    /// Schedules the pickup for a change, and returns when its command ends.
    fn schedule_change(&mut self, change: &Change) -> Time {
        let mechanics = Mechanics::new(&self.config, self.loader.mechanism());
        let writing = mechanics.transfer_time(change.sectors_passed(), self.recorder.speed_limit());
        let end = self.pickup.schedule_write(mechanics, writing, self.now);
        let Some(sense) = change.in_progress else { return end };
        if end > self.now && self.config.timing.limits_rate {
            self.recorder.begin_long_operation(sense, self.now, end);
            self.report_long_operation();
        }
        self.now
    }

    fn respond(&mut self, task: TaskId, action: Action, call: &Call<'_>, done: Time) -> Outcome {
        let response = match action {
            Action::Good | Action::Control(_) => Response::without_data(Completion {
                data_out_len: call.parameters.len(),
                ..Completion::GOOD
            }),
            Action::Reply(reply) => Response::reply(reply.cut_to(call.length)),
            Action::Read { transfer, .. } | Action::ReadWithoutSeek(transfer) => {
                Response::sectors(transfer)
            }
            Action::Record(change) => Response::change(change),
            Action::Wait(awaited) => return self.wait_for(task, awaited),
        };
        match done <= self.now {
            true => Outcome::Ready(response),
            false => self.wait_for(task, Awaited::Pickup(done, response.into())),
        }
    }

    fn wait_for(&mut self, task: TaskId, awaited: Awaited) -> Outcome {
        let awaited = match self.parts().0.resolve(awaited) {
            Ok(response) => return Outcome::Ready(response),
            Err(awaited) => awaited,
        };
        if let Some(refusal) = self.refuse_if_full() {
            self.streamer.withdraw(awaited.ticket());
            return refusal;
        }
        self.tasks.add(task, awaited);
        Outcome::Pending
    }

    fn refuse_if_full(&mut self) -> Option<Outcome> {
        self.tasks.is_full().then(|| {
            self.release_pickup();
            Outcome::Ready(Response::without_data(Completion::with_status(Status::TaskSetFull)))
        })
    }

    /// Ends every pending command whose wait is over.
    pub(super) fn finish_resolved_commands(&mut self) {
        if self.tasks.has_pending() {
            let (mut parts, tasks) = self.parts();
            tasks.finish_resolved(parts.now, |awaited| parts.resolve(awaited));
        }
    }

    /// Cancels the pickup's work that no command waits for any more.
    pub(super) fn release_pickup(&mut self) {
        self.pickup.release(self.tasks.deadlines().chain(self.recorder.next_wake()).max());
    }
}

#[cfg(feature = "backend")]
impl Drive {
    pub(crate) fn has_finished(&self) -> bool {
        self.tasks.has_finished()
    }

    /// The rules that the command just submitted has fired.
    pub(crate) fn latest_faults(&self) -> &[super::faults::Firing] {
        self.faults.latest()
    }
}

impl Response {
    /// The answer to a command that names a drive's target, but a LUN other than 0 (SAM-3 5.9.4).
    pub fn for_missing_lun(request: Request<'_>) -> Self {
        commands::answer_for_missing_lun(request, false)
    }
}
