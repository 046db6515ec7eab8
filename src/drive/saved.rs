//! Saves a drive, restores it, and puts one drive in another's place.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::audio::Player;
use super::audio::saved::PlayerV1;
use super::av::saved::StreamerV1;
use super::faults::saved::FaultsV1;
use super::keys::saved::KeysV1;
use super::loader::saved::LoaderV1;
use super::model::Feature;
use super::pickup::saved::PickupV1;
use super::unit::saved::UnitV1;
use super::write::saved::RecorderV1;
use super::{Drive, DriveConfig, RemovalReason, Time};
use crate::disc::Disc;
use crate::scsi::Sense;

const VERSION: u32 = 1;

/// A drive in format version 1. `drive/stored.rs` has the rules for changing it.
#[derive(Serialize, Deserialize)]
struct DriveV1 {
    config: DriveConfig,
    now: Time,
    #[serde(flatten)]
    loader: LoaderV1,
    #[serde(flatten)]
    unit: UnitV1,
    #[serde(flatten)]
    keys: KeysV1,
    #[serde(flatten)]
    pickup: PickupV1,
    recorder: RecorderV1,
    #[serde(default)]
    streamer: StreamerV1,
    player: PlayerV1,
    faults: FaultsV1,
}

/// A drive's state, from [`Drive::save`]. Store it in a self-describing format such as JSON. It
/// carries a version, and later releases restore it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedDrive {
    version: u32,
    pub(crate) state: Value,
}

/// Why a [`SavedDrive`] cannot be restored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RestoreError {
    /// A later release has saved it.
    #[error("it has format version {0}, and this program reads version {VERSION}; upgrade it")]
    Version(u32),
    /// It describes no drive that can exist.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// The callback's reason for not giving a disc.
    #[error("{0}")]
    Disc(String),
}

impl Drive {
    /// All of the drive's state but pending commands, events and a running AV stream. It holds the
    /// discs by their names, so each needs one. End pending commands with [`Drive::finish_now`]
    /// first.
    ///
    /// ```
    /// use vhost_cdrom::disc::Disc;
    /// use vhost_cdrom::drive::{Drive, DriveConfig, Operation, Time};
    ///
    /// let disc = Disc::from_user_data(vec![0; 2048])?.named("seed.iso");
    /// let mut drive = Drive::new(DriveConfig::default(), Some(disc.clone()));
    /// drive.operate(&Operation::OpenTray, Time::ZERO)?;
    /// let json = serde_json::to_string(&drive.save())?;
    ///
    /// let restored = Drive::restore(&serde_json::from_str(&json)?, Time::ZERO, |name| {
    ///     assert_eq!(name, "seed.iso");
    ///     Ok(Some(disc.clone()))
    /// })?;
    /// assert!(restored.status().is_open);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn save(&self) -> SavedDrive {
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
            tasks: _,
            events: _,
        } = self;
        let saved = DriveV1 {
            config: config.clone(),
            now: *now,
            loader: LoaderV1::of(loader),
            unit: UnitV1::of(unit),
            keys: KeysV1::of(keys),
            pickup: PickupV1::of(pickup),
            recorder: RecorderV1::of(recorder),
            streamer: StreamerV1::of(streamer),
            player: PlayerV1::of(player),
            faults: FaultsV1::of(faults),
        };
        SavedDrive { version: VERSION, state: serde_json::to_value(saved).unwrap_or_default() }
    }

    /// Restores a saved drive. The owner's clock has to continue from where it was: `now` must not
    /// be earlier than the last time that was passed to the saved drive.
    ///
    /// `open` is asked for each disc by name, in the order of the slots. With `None` the disc
    /// counts as taken out. The cipher and [`Drive::defer_flushes`] have to be set again.
    pub fn restore(
        saved: &SavedDrive,
        now: Time,
        open: impl FnMut(&str) -> Result<Option<Disc>, String>,
    ) -> Result<Self, RestoreError> {
        let damaged = |cause: &str| RestoreError::Damaged(cause.into());
        if saved.version != VERSION {
            return Err(RestoreError::Version(saved.version));
        }
        let saved =
            DriveV1::deserialize(&saved.state).map_err(|error| damaged(&error.to_string()))?;
        let (config, had_stream) = (saved.config, saved.streamer.had_stream());
        let model = &config.model;
        let is_valid = saved.now <= now && model.cd_speed > 0 && model.dvd_speed > 0;
        let mut loader = (saved.loader.restore(config.timing))
            .filter(|own| {
                is_valid && own.mechanism().changer().is_some() == model.offers(Feature::Changer)
            })
            .ok_or_else(|| damaged("it describes a drive that cannot exist"))?;
        let unit = saved.unit.restore(model).map_err(damaged)?;
        let missing = loader.reopen_discs(open).map_err(RestoreError::Disc)?;

        let mounted = loader.mechanism().readable(model).ok().cloned();
        let player = match missing.contains(&loader.mechanism().current()) {
            true => Some(Player::default()),
            false => saved.player.restore(mounted.as_ref().map(|disc| model.view_of(disc))),
        };
        let (player, faults) = player
            .zip(saved.faults.restore())
            .ok_or_else(|| damaged("its play or its fault rules cannot be"))?;
        let mut drive = Self {
            config,
            now: saved.now,
            unit,
            loader,
            pickup: saved.pickup.restore(),
            recorder: saved.recorder.restore(mounted.as_ref()),
            player,
            keys: saved.keys.restore(),
            streamer: saved.streamer.restore(),
            faults,
            tasks: Default::default(),
            events: Default::default(),
        };
        // The guest has to start its stream again.
        if had_stream {
            drive.unit.attentions.raise(Sense::PROCESS_TERMINATED.deferred());
        }
        if drive.discs().filter_map(Disc::recording).any(|own| own.has_lost_writes()) {
            drive.unit.attentions.raise_write_error();
        }
        missing
            .into_iter()
            .for_each(|slot| drive.loader.remove_disc(slot, RemovalReason::Operator));
        drive.propagate();
        Ok(drive)
    }

    /// The discs in the slots.
    pub(crate) fn discs(&self) -> impl Iterator<Item = &Disc> {
        let mechanism = self.loader.mechanism();
        mechanism.slot_numbers().filter_map(|slot| mechanism.disc_in(slot))
    }
}

#[cfg(feature = "backend")]
impl SavedDrive {
    /// The fields that any read changes. They may be stale after a restart without harm to the
    /// guest.
    const VOLATILE: [&str; 8] = [
        "/now",
        "/position",
        "/held_sense",
        "/pickup",
        "/power/last_use",
        "/player/operation/ticks",
        "/log/reading/bytes",
        "/log/writing/bytes",
    ];

    /// For the `state` member of a drive in a state file, which carries the version itself.
    pub(crate) fn from_v1(state: Value) -> Self {
        Self { version: 1, state }
    }

    /// The fields whose change causes a write of the state file. A play's position causes one write
    /// a second.
    pub(crate) fn persistent_fields(self) -> Value {
        let mut state = self.state;
        let is_playing = !state["player"]["operation"]["started"].is_null();
        let second = is_playing.then(|| state["now"]["secs"].clone());
        Self::VOLATILE.iter().for_each(|place| drop(state.pointer_mut(place).map(Value::take)));
        serde_json::json!([state, second])
    }
}

#[cfg(feature = "backend")]
impl Drive {
    /// Drops unreported write failures, so that a newly plugged drive does not inherit them.
    pub(crate) fn forget_failed_writes(&mut self) {
        self.recorder.flushes().take_failure();
        self.unit.attentions.forget_write_error();
    }

    /// Reports a possible medium change to a guest that has resumed from a snapshot or another
    /// backend. A pending power-on attention makes that unnecessary.
    pub(crate) fn report_possible_swap(&mut self, now: Time) {
        self.advance(now);
        if !self.unit.attentions.has_power_on() {
            self.report_swap(self.loader.reported_mount());
            self.finish_resolved_commands();
        }
    }

    /// `old` is the slot of the disc that the guest knows, if any.
    fn report_swap(&mut self, old: Option<super::SlotNumber>) {
        use super::unit::MediaEvent;

        old.into_iter().for_each(|slot| self.raise_media_event(MediaEvent::MediaRemoval, slot));
        if let Some(slot) = self.loader.accept_mount() {
            self.unit.attentions.raise(Sense::MEDIUM_MAY_HAVE_CHANGED);
            self.raise_media_event(MediaEvent::NewMedia, slot);
        }
    }

    /// Puts another drive in this one's place, and returns the old one. Its pending commands end as
    /// at a reset. With `tells_guest`, a different disc comes with an attention.
    pub(crate) fn replace_with(&mut self, mut other: Self, tells_guest: bool) -> Self {
        self.abort_all();
        let is_same_disc =
            match (self.loader.mechanism().mounted(), other.loader.mechanism().mounted()) {
                (Ok(old), Ok(new)) => {
                    old.is_same(new)
                        && old.label() == new.label()
                        && old.kind() == new.kind()
                        && (old.recording().is_some() || old.stamp() == new.stamp())
                }
                (old, new) => old.is_err() && new.is_err(),
            };
        if !is_same_disc {
            self.finish_recording();
        }
        if tells_guest && !is_same_disc {
            other.report_swap(
                self.loader.reported_mount().map(|_| other.loader.mechanism().current()),
            );
        }
        if is_same_disc && self.recorder.has_lost_writes() {
            other.recorder.note_lost_writes();
        }
        other.recorder.flushes().inherit(self.recorder.flushes());
        if self.owes_write_error() {
            other.unit.attentions.raise_write_error();
        }
        other.tasks = std::mem::take(&mut self.tasks);
        std::mem::replace(self, other)
    }
}
