//! The logical unit: a state machine that is given commands and told the time.
//!
//! A [`Drive`] starts no thread, never sleeps and reads no clock. Its owner does three things:
//!
//! 1. passes each command to [`Drive::submit`], and each [`Response`] to [`Drive::deliver`];
//! 2. calls [`Drive::advance`] when the time that [`Drive::next_wake`] names has come;
//! 3. collects the pending commands that have ended from [`Drive::take_finished`].

mod attention;
mod commands;
mod config;
mod events;
pub mod fault;
mod features;
mod firmware;
mod flush;
pub mod keys;
mod loading;
mod log;
mod mechanism;
mod mixer;
mod mode;
mod model;
mod mounting;
mod notice;
mod operation;
mod panel;
mod pending;
mod playback;
mod player;
mod policy;
mod power;
mod prediction;
mod profile;
mod read_ahead;
mod recorder;
mod request;
mod reservation;
mod reset;
mod response;
mod saved;
mod shape;
mod slot;
mod snapshot;
mod speed;
mod stream;
mod time;
mod timing;
mod transfer;

use std::collections::VecDeque;

use crate::disc::{Disc, Lba};
use crate::scsi::Sense;

use self::log::Log;
use attention::Attentions;
use events::{MediaEvents, UnitEvents};
use fault::{Faults, Held};
use firmware::Firmware;
use flush::Flushes;
use keys::{Keys, Region};
use loading::Announced;
use mechanism::Mechanism;
use mode::ModeValues;
use operation::EjectRequest;
use pending::PendingTask;
use player::Player;
use power::Power;
use prediction::Prediction;
use recorder::Recorder;
use reservation::Holder;
use stream::Streamer;
use time::tenths;
use timing::Pickup;

pub(crate) use commands::{Description, answer_for_missing_lun, describe, is_repeatable};
pub use config::{ChangerConfig, ChangerKind, DriveConfig, SlotCountError};
pub(crate) use features::Feature;
pub(crate) use flush::{Flush, FlushError};
pub(crate) use mixer::Mixer;
pub(crate) use model::Model;
pub use model::ModelName;
pub(crate) use notice::{DriveEvent, RemovalReason};
pub use operation::{Operation, Refusal};
pub use panel::Button;
pub(crate) use playback::PlayedRange;
pub(crate) use player::{PlayEnd, PlayState};
pub use policy::HostStage;
pub(crate) use profile::Profile;
pub(crate) use read_ahead::ReadAhead;
pub use request::{Outcome, Request, TaskId};
pub use reset::Reset;
pub use response::{Completion, Response};
pub use slot::SlotNumber;
pub(crate) use snapshot::{SlotSnapshot, Snapshot};
pub(crate) use stream::{StreamState, is_stream_start};
pub use time::Time;
pub use timing::Timing;
pub(crate) use transfer::PLAIN_STEP_SECTORS;

/// One CD/DVD drive.
#[derive(Debug)]
pub struct Drive {
    config: DriveConfig,
    now: Time,
    mechanism: Mechanism,
    announced: Announced,
    eject_request: Option<EjectRequest>,
    host_stage: HostStage,
    attentions: Attentions,
    media_events: MediaEvents,
    events: UnitEvents,
    power: Power,
    region: Region,
    recorder: Recorder,
    flushes: Flushes,
    mode: ModeValues,
    saved_mode: ModeValues,
    keys: Keys,
    reservation: Option<Holder>,
    firmware: Firmware,
    prediction: Prediction,
    log: Log,
    streamer: Streamer,
    player: Player,
    /// The last command's sense, for firmware that ignores autosense and sends REQUEST SENSE.
    held_sense: Option<Sense>,
    /// Where the pickup is.
    position: Lba,
    /// The limit from SET CD SPEED, in kB/s.
    speed_limit: Option<u16>,
    pickup: Pickup,
    faults: Faults,
    held: Vec<Held>,
    pending: Vec<PendingTask>,
    finished: VecDeque<(TaskId, Response)>,
    notices: VecDeque<(Time, DriveEvent)>,
}

impl Drive {
    /// A drive that has just been powered on, at [`Time::ZERO`], with its tray closed.
    pub fn new(config: DriveConfig, disc: Option<Disc>) -> Self {
        Self::powered_on(config, Mechanism::new(None, vec![disc]))
    }

    /// A changer with a slot for each entry of `discs`. It starts with slot 0 loaded.
    pub fn changer(
        mut config: DriveConfig,
        changer: ChangerConfig,
        discs: Vec<Option<Disc>>,
    ) -> Result<Self, SlotCountError> {
        changer.check_slot_count(discs.len())?;
        config.model.add_feature(Feature::Changer);
        Ok(Self::powered_on(config, Mechanism::new(Some(changer), discs)))
    }

    /// A changer if one is asked for, or there are several slots to fill.
    pub(crate) fn holding(
        config: DriveConfig,
        changer: Option<ChangerConfig>,
        mut discs: Vec<Option<Disc>>,
    ) -> Result<Self, SlotCountError> {
        match changer {
            None if discs.len() <= 1 => Ok(Self::new(config, discs.pop().flatten())),
            changer => Self::changer(config, changer.unwrap_or_default(), discs),
        }
    }

    fn powered_on(config: DriveConfig, mut mechanism: Mechanism) -> Self {
        mechanism.start_spin_up(Time::ZERO, config.timing.spin_up);
        let mut drive = Self {
            media_events: MediaEvents::new(config.model.follows_draft),
            config,
            now: Time::ZERO,
            mechanism,
            announced: Announced::default(),
            eject_request: None,
            host_stage: HostStage::OperatingSystem,
            attentions: Attentions::default(),
            events: UnitEvents::default(),
            power: Power::default(),
            region: Region::default(),
            recorder: Recorder::default(),
            flushes: Flushes::default(),
            mode: ModeValues::default(),
            saved_mode: ModeValues::default(),
            keys: Keys::default(),
            reservation: None,
            firmware: Firmware::default(),
            prediction: Prediction::default(),
            log: Log::default(),
            streamer: Streamer::default(),
            player: Player::default(),
            held_sense: None,
            position: Lba::ZERO,
            speed_limit: None,
            pickup: Pickup::default(),
            faults: Faults::default(),
            held: Vec::new(),
            pending: Vec::new(),
            finished: VecDeque::new(),
            notices: VecDeque::new(),
        };
        drive.announce();
        // The power-on attention stands for the disc's arrival too.
        (drive.attentions, drive.events) = Default::default();
        drive.attentions.raise(Sense::POWER_ON_OR_RESET);
        drive.notices.clear();
        drive
    }

    pub(crate) fn config(&self) -> &DriveConfig {
        &self.config
    }

    /// Starts a command.
    pub fn submit(&mut self, request: Request<'_>, now: Time) -> Outcome {
        self.advance(now);
        let outcome = commands::dispatch(self, request);
        self.settle_pending();
        outcome
    }

    /// Moves a response's data to `data_in`, and so ends its command. This may read the image, or
    /// write and sync a recordable disc's file.
    pub fn deliver(&mut self, response: Response, mut data_in: &mut [u8]) -> Completion {
        let completion = response.run_to_end(&mut data_in);
        self.complete(&completion);
        completion
    }

    /// Records the end of a command whose data was moved without the drive.
    pub(crate) fn complete(&mut self, completion: &Completion) {
        self.held_sense = completion.sense;
        if completion.sense.is_some_and(|sense| sense.is_write_error()) {
            self.note_failed_writes();
            self.attentions.forget_write_error();
        }
        completion.sense.into_iter().for_each(|sense| self.log.note(sense, self.now));
    }

    /// Lets time pass. A time before the last one given changes nothing.
    pub fn advance(&mut self, now: Time) {
        self.note_failed_writes();
        if self.is_at_rest() {
            self.now = self.now.max(now);
            return;
        }
        // Each thing happens at its own time, however long the step.
        loop {
            let wake = self.next_wake().filter(|&wake| self.now < wake && wake < now);
            self.now = wake.unwrap_or(self.now.max(now));
            self.finish_motion();
            self.follow_play();
            self.finish_long_operation();
            self.follow_power_timers();
            self.start_held_commands();
            self.settle_pending();
            self.lose_disc_if_due();
            if wake.is_none() {
                self.remind_of_stream();
                return;
            }
        }
    }

    /// When the drive next has something to do by itself.
    pub fn next_wake(&self) -> Option<Time> {
        if self.is_at_rest() {
            return None;
        }
        let arrival = self.mechanism.motion.map(|(_, arrival)| arrival);
        let starts = self.held.iter().filter_map(Held::start);
        let operation_end = self.recorder.operation.map(|operation| operation.end);
        let power_step = self.next_power_step().map(|(time, _)| time);
        [arrival, self.next_play_wake(), self.next_deadline(), self.pickup.loses_disc_at]
            .into_iter()
            .chain([operation_end, power_step])
            .flatten()
            .chain(starts)
            .min()
    }

    /// Time changes nothing. This is the usual state, and so it is checked first.
    fn is_at_rest(&self) -> bool {
        self.pending.is_empty()
            && self.held.is_empty()
            && self.mechanism.motion.is_none()
            && self.pickup.loses_disc_at.is_none()
            && !self.player.is_busy()
            && !self.streamer.is_active()
            && self.recorder.operation.is_none()
            && !(self.mode.idle.is_on || self.mode.standby.is_on)
    }
}
