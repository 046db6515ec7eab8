//! The logical unit: a state machine that is given commands and told the time.
//!
//! A [`Drive`] starts no thread, never sleeps and reads no clock. Its owner does three things:
//!
//! 1. passes each command to [`Drive::submit`], and each [`Response`] to [`Drive::deliver`];
//! 2. calls [`Drive::advance`] when the time that [`Drive::next_wake`] names has come;
//! 3. collects the pending commands that have ended from [`Drive::take_finished`].
//!
//! A VMM will also want some of these:
//!
//! | To | Use |
//! |-|-|
//! | Learn a command's direction and length before its data phase | [`describe`] |
//! | Move data on any thread, or to scattered memory | [`Response::step`], [`Drive::complete`] |
//! | Never wait for storage while holding the drive | [`Drive::defer_flushes`] |
//! | Abort a command, or reset the drive | [`Drive::abort_unless_recorded`], [`Drive::reset`] |
//! | Store a recordable disc before the drive is dropped | [`Drive::finish_recording`] |
//! | Hear of the tray, discs and locks, and get played audio | [`Drive::take_event`] |
//! | Show the drive's state | [`Drive::status`] |
//! | Pause, snapshot or migrate | [`Drive::finish_now`], [`Drive::save`], [`Drive::restore`] |
//! | Answer for a LUN that has no drive | [`Response::for_missing_lun`] |

// The `impl Drive` blocks, which connect the parts.
mod execution;
mod io;
mod operator;
mod saved;
mod wiring;

// The parts. None knows `Drive`, and tests/layers.rs keeps them free of circles.
mod audio;
mod av;
mod commands;
mod faults;
pub mod keys;
mod loader;
mod model;
mod pickup;
mod read;
mod tasks;
mod unit;
mod write;

// The values that the parts and the owner share.
mod completion;
mod event;
mod status;
mod stored;
mod time;

use std::sync::Arc;

use crate::disc::Disc;
use crate::scsi::Sense;
use audio::Player;
use av::Streamer;
use commands::Parts;
use event::EventQueue;
use faults::Faults;
use keys::{Cipher, Keys};
use loader::Loader;
use pickup::Pickup;
use tasks::TaskSet;
use unit::{Attentions, Unit};
use write::Recorder;

pub use audio::{PlayEnd, PlayId, PlayState, PlayedRange};
pub use av::StreamState;
pub use commands::{Description, Direction, describe};
pub use completion::Completion;
pub use event::{DriveEvent, Reset};
pub use loader::{HostStage, Operation, Refusal, RemovalReason, SlotNumber};
#[cfg(feature = "backend")]
pub(crate) use model::Quirk;
pub use model::{ChangerConfig, ChangerKind, DriveConfig, ModelName, SlotCountError, Timing};
pub use saved::{RestoreError, SavedDrive};
pub use status::{DriveStatus, SlotStatus};
pub use tasks::{Outcome, Request, Response, TaskId};
pub use time::Time;
pub use unit::Button;
pub use write::{Flush, FlushError};

#[cfg(feature = "backend")]
pub(crate) use {
    av::is_stream_start,
    commands::{answer_for_missing_lun, is_repeatable},
    model::{Feature, Model, Profile},
    read::{PLAIN_STEP_SECTORS, ReadAhead},
};

/// Rules that make a drive misbehave, the same way on every run.
///
/// ```
/// use vhost_cdrom::drive::fault::{Effect, Rule};
/// use vhost_cdrom::drive::{Drive, DriveConfig, Time};
/// use vhost_cdrom::scsi::Status;
///
/// let mut drive = Drive::new(DriveConfig::default(), None);
/// let mut rule = Rule::new(Effect::Status(Status::Busy));
/// (rule.opcodes, rule.count) = (vec![0x12], Some(2));
/// drive.add_fault(rule, Time::ZERO)?;
/// # Ok::<(), vhost_cdrom::drive::fault::RuleError>(())
/// ```
pub mod fault {
    pub use crate::drive::commands::opcodes_named;
    pub use crate::drive::completion::TransportFailure;
    #[cfg(feature = "backend")]
    pub(crate) use crate::drive::faults::{Argument, EFFECT_OPTIONS, EffectOption, Firing};
    pub use crate::drive::faults::{Effect, Fault, FaultId, Rule, RuleError};
    pub use crate::drive::read::Depth;
}

/// One CD/DVD drive.
#[derive(Debug)]
pub struct Drive {
    config: DriveConfig,
    now: Time,
    unit: Unit,
    loader: Loader,
    pickup: Pickup,
    recorder: Recorder,
    player: Player,
    keys: Keys,
    streamer: Streamer,
    faults: Faults,
    tasks: TaskSet,
    events: EventQueue,
}

impl Drive {
    /// A drive that has just been powered on, at [`Time::ZERO`], with its tray closed.
    pub fn new(config: DriveConfig, disc: Option<Disc>) -> Self {
        Self::powered_on(config, None, vec![disc])
    }

    /// A changer with a slot for each entry of `discs`. It starts with slot 0 loaded.
    pub fn changer(
        mut config: DriveConfig,
        changer: ChangerConfig,
        discs: Vec<Option<Disc>>,
    ) -> Result<Self, SlotCountError> {
        changer.check_slot_count(discs.len())?;
        config.model.add_feature(model::Feature::Changer);
        Ok(Self::powered_on(config, Some(changer), discs))
    }

    /// Creates a changer if one is configured or there are several discs, and otherwise a plain
    /// drive.
    #[cfg(feature = "backend")]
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

    fn powered_on(
        config: DriveConfig,
        changer: Option<ChangerConfig>,
        discs: Vec<Option<Disc>>,
    ) -> Self {
        let mut drive = Self {
            now: Time::ZERO,
            unit: Unit::new(&config.model),
            loader: Loader::new(changer, discs, config.timing),
            pickup: Pickup::default(),
            recorder: Recorder::default(),
            player: Player::default(),
            keys: Keys::default(),
            streamer: Streamer::default(),
            faults: Faults::default(),
            tasks: TaskSet::default(),
            events: EventQueue::default(),
            config,
        };
        drive.propagate();
        // The power-on attention also covers the arrival of the disc.
        drive.unit.attentions = Attentions::default();
        drive.unit.attentions.raise(Sense::POWER_ON_OR_RESET);
        drive.unit.events.clear_all_but_media();
        drive.events = EventQueue::default();
        drive
    }

    /// The settings. Only a microcode download changes them.
    pub fn config(&self) -> &DriveConfig {
        &self.config
    }

    /// Replaces the [`TestCipher`](keys::TestCipher), and ends every exchange.
    pub fn set_cipher(&mut self, cipher: Arc<dyn Cipher>) {
        self.keys.set_cipher(cipher);
    }

    /// Lends the parts to a command. The task set is returned separately, as no handler may use it.
    fn parts(&mut self) -> (Parts<'_>, &mut TaskSet) {
        let Self {
            config,
            now,
            unit,
            loader,
            pickup,
            recorder,
            player,
            keys,
            streamer,
            faults,
            tasks,
            events: _,
        } = self;
        (
            Parts {
                config,
                now: *now,
                unit,
                loader,
                pickup,
                recorder,
                player,
                keys,
                streamer,
                faults,
            },
            tasks,
        )
    }
}
