//! A drive's state as JSON, and back. Pending commands belong to their connection, and are left out.
//!
//! The names of the fields, here and in their types, are the stored format. A field that is added
//! needs `#[serde(default)]`.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::fault::Fault;
use super::*;

#[derive(Serialize, Deserialize)]
#[serde(remote = "Drive")]
struct Fields {
    config: DriveConfig,
    now: Time,
    mechanism: Mechanism,
    announced: Announced,
    eject_request: Option<EjectRequest>,
    host_stage: HostStage,
    attentions: Attentions,
    media_events: MediaEvents,
    #[serde(default)]
    events: UnitEvents,
    power: Power,
    region: Region,
    recorder: Recorder,
    mode: ModeValues,
    #[serde(default)]
    saved_mode: ModeValues,
    #[serde(default)]
    keys: Keys,
    #[serde(default)]
    reservation: Option<Holder>,
    #[serde(default)]
    firmware: Firmware,
    #[serde(default)]
    prediction: Prediction,
    #[serde(default)]
    log: Log,
    #[serde(default)]
    streamer: Streamer,
    player: Player,
    held_sense: Option<Sense>,
    position: Lba,
    speed_limit: Option<u16>,
    pickup: Pickup,
    faults: Faults,
    #[serde(skip)]
    flushes: Flushes,
    #[serde(skip)]
    held: Vec<Held>,
    #[serde(skip)]
    pending: Vec<PendingTask>,
    #[serde(skip)]
    finished: VecDeque<(TaskId, Response)>,
    #[serde(skip)]
    notices: VecDeque<(Time, DriveEvent)>,
}

/// What any read changes, and no host misses after a restart.
const FLEETING: [&str; 8] = [
    "/now",
    "/position",
    "/held_sense",
    "/pickup",
    "/power/last_use",
    "/player/operation/ticks",
    "/log/reading/bytes",
    "/log/writing/bytes",
];

/// No counter gets this far, so none that is restored can overflow.
pub(super) const MAX_COUNT: u64 = u64::MAX / 2;

impl Drive {
    pub(crate) fn save(&self) -> Value {
        Fields::serialize(self, serde_json::value::Serializer).unwrap_or_default()
    }

    /// The part of a saved drive that is worth a write. A play's position counts once a second.
    pub(crate) fn persistent_fields(mut saved: Value) -> Value {
        let is_playing = !saved["player"]["operation"]["started"].is_null();
        let second = is_playing.then(|| saved["now"]["secs"].clone());
        FLEETING.iter().for_each(|place| drop(saved.pointer_mut(place).map(Value::take)));
        json!([saved, second])
    }

    /// `open` gives the disc of a name, or none to have it removed. No time in the drive may lie after `now`.
    pub(crate) fn load(
        saved: &Value,
        now: Time,
        mut open: impl FnMut(&str) -> Result<Option<Disc>, String>,
    ) -> Result<Self, String> {
        let damaged = |cause: String| format!("it is damaged: {cause}");
        let mut drive = Fields::deserialize(saved).map_err(|error| damaged(error.to_string()))?;
        if drive.now > now || !drive.is_valid() {
            return Err(damaged("it describes a drive that cannot exist".into()));
        }
        let mut missing = Vec::new();
        for slot in drive.mechanism.slot_numbers() {
            let Some(disc) = &mut drive.mechanism.slots[slot.index()].disc else { continue };
            match open(disc.name())? {
                Some(opened) => *disc = opened,
                None => missing.push(slot),
            }
        }
        if missing.contains(&drive.mechanism.current) {
            drive.player = Player::default();
        }
        let mounted = drive.mounted().ok().map(|disc| drive.view_of(disc));
        if !drive.player.resume_on(mounted) || !drive.faults().iter().all(Fault::is_valid) {
            return Err(damaged("its play or its fault rules cannot be".into()));
        }
        drive.take_up_recordable();
        drive.report_lost_stream();
        let recordings = drive.discs().filter_map(Disc::recording);
        if recordings.filter(|recording| recording.take_has_lost_writes()).count() > 0 {
            drive.attentions.raise_write_error();
        }
        missing
            .into_iter()
            .for_each(|slot| drive.replace_disc(slot, None, RemovalReason::Operator));
        Ok(drive)
    }

    fn is_valid(&self) -> bool {
        let (mechanism, model) = (&self.mechanism, &self.config.model);
        let has_its_slots = match &mechanism.changer {
            Some(changer) => changer.check_slot_count(mechanism.slots.len()).is_ok(),
            None => mechanism.slots.len() == 1,
        };
        has_its_slots
            && mechanism.changer.is_some() == model.offers(Feature::Changer)
            && mechanism.has_slot(mechanism.current)
            && self.announced.mounted.is_none_or(|slot| mechanism.has_slot(slot))
            && model.cd_speed > 0
            && model.dvd_speed > 0
            && self.faults.last_id < MAX_COUNT
    }

    /// The discs in the slots.
    pub(crate) fn discs(&self) -> impl Iterator<Item = &Disc> {
        self.mechanism.slots.iter().filter_map(|slot| slot.disc.as_ref())
    }

    /// For a drive whose place is about to be taken by one with another guest.
    pub(crate) fn forget_failed_writes(&mut self) {
        self.flushes = Flushes::default();
        self.attentions.forget_write_error();
    }

    /// For a guest that has come from a snapshot or another backend without its drive's state.
    /// A power-on that it has yet to see tells it as much.
    pub(crate) fn report_possible_exchange(&mut self, now: Time) {
        self.advance(now);
        if !self.attentions.has_power_on() {
            self.announce_exchange();
            self.settle_pending();
        }
    }

    /// Puts another drive in this one's place, and gives the old one. Its pending commands end as
    /// at a reset. With `tells_host`, a different disc comes with an attention.
    pub(crate) fn become_other(&mut self, mut other: Self, tells_host: bool) -> Self {
        self.abort_all_pending();
        let is_same_disc = match (self.mechanism.mounted(), other.mechanism.mounted()) {
            (Ok(old), Ok(new)) => {
                old.is_same(new)
                    && old.label() == new.label()
                    && (old.recording().is_some() || old.stamp() == new.stamp())
            }
            (old, new) => old.is_err() && new.is_err(),
        };
        if !is_same_disc {
            self.park();
        }
        if tells_host && !is_same_disc {
            other.announced.mounted = self.announced.mounted.map(|_| other.mechanism.current);
            other.announce_exchange();
        }
        other.flushes.inherit(&mut self.flushes);
        if self.owes_write_error() {
            other.attentions.raise_write_error();
        }
        other.finished = std::mem::take(&mut self.finished);
        std::mem::replace(self, other)
    }
}

/// A disc is stored as its name, and comes back as a stand-in of that name.
pub(super) mod by_name {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::disc::Disc;

    pub(in crate::drive) fn stand_in() -> Disc {
        Disc::from_user_data(vec![0]).expect("one sector makes a disc")
    }

    pub(in crate::drive) fn serialize<S: Serializer>(
        disc: &Option<Disc>,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        disc.as_ref().map(Disc::name).serialize(to)
    }

    pub(in crate::drive) fn deserialize<'a, D: Deserializer<'a>>(
        from: D,
    ) -> Result<Option<Disc>, D::Error> {
        match Option::<String>::deserialize(from)? {
            Some(name) if name.is_empty() => Err(Error::custom("a disc has no name")),
            name => Ok(name.map(|name| stand_in().named(&name))),
        }
    }
}
