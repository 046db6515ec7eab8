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
mod features;
mod loading;
mod mode_pages;
mod model;
mod pending;
mod request;
mod response;
mod time;
mod transfer;
mod tray;

use std::collections::VecDeque;

use crate::disc::{Disc, Lba};
use crate::scsi::Sense;

use attention::Attentions;
use events::MediaEvents;
use mode_pages::ModeValues;
use model::Model;
use pending::PendingTask;
use tray::Tray;

pub(crate) use commands::answer_for_missing_lun;
pub use config::DriveConfig;
pub(crate) use model::Profile;
pub use request::{Outcome, Request, TaskId};
pub use response::{Completion, Response};
pub use time::Time;

/// A reset that the host asks for. None of them moves the tray or the disc.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reset {
    /// LOGICAL UNIT RESET, which is the hard reset of MMC-2 4.1.3.2.
    LogicalUnit,
    /// I_T NEXUS RESET. It gives up the host's locks, and keeps the mode pages.
    Nexus,
}

/// One CD/DVD drive.
#[derive(Debug)]
pub struct Drive {
    config: DriveConfig,
    model: Model,
    now: Time,
    tray: Tray,
    attentions: Attentions,
    media_events: MediaEvents,
    mode: ModeValues,
    /// The last command's sense, for firmware that ignores autosense and sends REQUEST SENSE.
    held_sense: Option<Sense>,
    /// Where the last read or seek left the pickup.
    position: Lba,
    /// The limit from SET CD SPEED, in kB/s.
    speed_limit: Option<u16>,
    pending: Vec<PendingTask>,
    finished: VecDeque<(TaskId, Response)>,
}

impl Drive {
    /// A drive that has just been powered on, at [`Time::ZERO`], with its tray closed.
    pub fn new(config: DriveConfig, disc: Option<Disc>) -> Self {
        let mut drive = Self {
            config,
            model: Model::DEFAULT,
            now: Time::ZERO,
            tray: Tray::closed_on(disc),
            attentions: Attentions::default(),
            media_events: MediaEvents::default(),
            mode: ModeValues::default(),
            held_sense: None,
            position: Lba::ZERO,
            speed_limit: None,
            pending: Vec::new(),
            finished: VecDeque::new(),
        };
        drive.attentions.raise(Sense::POWER_ON_OR_RESET);
        if drive.tray.mounted().is_ok() {
            drive.media_events.push(events::MediaEvent::NewMedia);
        }
        drive
    }

    /// Starts a command.
    pub fn submit(&mut self, request: Request<'_>, now: Time) -> Outcome {
        self.advance(now);
        let outcome = commands::dispatch(self, request);
        self.settle_pending();
        outcome
    }

    /// Moves a response's data to `data_in`, and so ends its command. This may read the image.
    pub fn deliver(&mut self, response: Response, mut data_in: &mut [u8]) -> Completion {
        let completion = response.run_to_end(&mut data_in);
        self.complete(&completion);
        completion
    }

    /// Records the end of a command whose data was moved without the drive.
    pub(crate) fn complete(&mut self, completion: &Completion) {
        self.held_sense = completion.sense;
    }

    /// Lets time pass. A time before the last one given changes nothing.
    pub fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
        self.finish_tray_travel();
        self.settle_pending();
    }

    /// When the drive next has something to do by itself.
    pub fn next_wake(&self) -> Option<Time> {
        self.tray.arrival()
    }

    /// Resets the drive. Pending commands end with TASK ABORTED.
    pub fn reset(&mut self, reset: Reset, now: Time) {
        self.advance(now);
        self.abort_all_pending();
        self.held_sense = None;
        self.tray.release_locks();
        match reset {
            Reset::Nexus => self.attentions.raise(Sense::NEXUS_LOST),
            Reset::LogicalUnit => {
                self.mode = ModeValues::default();
                self.speed_limit = None;
                self.attentions.raise(Sense::LOGICAL_UNIT_RESET);
            }
        }
    }

    /// Whether a media event has been raised since the last call.
    pub(crate) fn take_media_signal(&mut self) -> bool {
        self.media_events.take_signal()
    }

    fn profile(&self) -> Option<Profile> {
        self.tray.mounted().ok().map(Profile::of)
    }

    /// The top read speed for the mounted disc, in kB/s.
    fn max_speed(&self) -> u16 {
        self.model.max_speed(self.profile())
    }

    /// The selected read speed in kB/s, which is never below single speed.
    fn speed(&self) -> u16 {
        let single_speed = self.profile().unwrap_or(Profile::CdRom).single_speed();
        self.speed_limit.unwrap_or(u16::MAX).max(single_speed).min(self.max_speed())
    }
}
