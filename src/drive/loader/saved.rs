//! The loader in format version 1.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::slot::{History, Slot};
use super::{
    EjectRequest, HostStage, Loader, Mechanism, Motion, PlayPosition, Reported, SlotNumber,
};
use crate::disc::Disc;
use crate::drive::model::{ChangerConfig, Timing};
use crate::drive::stored::{DiscName, stored_enum};
use crate::drive::time::Time;

#[derive(Serialize, Deserialize)]
pub(crate) struct LoaderV1 {
    mechanism: MechanismV1,
    announced: ReportedV1,
    eject_request: Option<EjectRequestV1>,
    host_stage: HostStage,
}

stored_enum!(PlayPositionV1 for PlayPosition {
    Empty = "empty",
    Deferred = "deferred",
    Loaded = "loaded",
});

stored_enum!(MotionV1 for Motion {
    Tray = "tray",
    Load = "load",
    DeferredLoad = "deferred-load",
    Unload = "unload",
    SpinUp = "spin-up",
});

#[derive(Serialize, Deserialize)]
struct MechanismV1 {
    changer: Option<ChangerConfig>,
    slots: Vec<SlotV1>,
    current: SlotNumber,
    is_ejected: bool,
    play_position: PlayPositionV1,
    motion: Option<(MotionV1, Time)>,
    persistent_prevent: bool,
    is_jammed: bool,
    is_from_slot: bool,
}

#[derive(Serialize, Deserialize)]
struct SlotV1 {
    disc: Option<DiscName>,
    history: HistoryV1,
    prevent: bool,
}

#[derive(Serialize, Deserialize)]
struct HistoryV1 {
    is_changed: bool,
    was_loaded: bool,
    was_read: bool,
    was_read_by_firmware: bool,
}

#[derive(Serialize, Deserialize)]
struct ReportedV1 {
    mounted: Option<SlotNumber>,
    current: SlotNumber,
    is_open: bool,
    is_locked: bool,
}

#[derive(Serialize, Deserialize)]
struct EjectRequestV1 {
    keeps_disc: bool,
}

impl LoaderV1 {
    pub(crate) fn of(loader: &Loader) -> Self {
        let Loader { mechanism, timing: _, reported, eject_request, host_stage, events: _ } =
            loader;
        let Reported { mounted, current, is_open, is_locked } = *reported;
        Self {
            mechanism: MechanismV1 {
                changer: mechanism.changer.clone(),
                slots: mechanism.slots.iter().map(SlotV1::of).collect(),
                current: mechanism.current,
                is_ejected: mechanism.is_ejected,
                play_position: mechanism.play_position.into(),
                motion: mechanism.motion.map(|(motion, arrival)| (motion.into(), arrival)),
                persistent_prevent: mechanism.persistent_prevent,
                is_jammed: mechanism.is_jammed,
                is_from_slot: mechanism.is_from_slot,
            },
            announced: ReportedV1 { mounted, current, is_open, is_locked },
            eject_request: eject_request
                .map(|EjectRequest { keeps_disc }| EjectRequestV1 { keeps_disc }),
            host_stage: *host_stage,
        }
    }

    /// `None` if no loader can be in this state. Its discs are placeholders until
    /// [`Loader::reopen_discs`].
    pub(crate) fn restore(self, timing: Timing) -> Option<Loader> {
        let saved = self.mechanism;
        let mechanism = Mechanism {
            changer: saved.changer,
            slots: saved.slots.into_iter().map(SlotV1::restore).collect(),
            current: saved.current,
            is_ejected: saved.is_ejected,
            play_position: saved.play_position.into(),
            motion: saved.motion.map(|(motion, arrival)| (motion.into(), arrival)),
            persistent_prevent: saved.persistent_prevent,
            is_jammed: saved.is_jammed,
            is_from_slot: saved.is_from_slot,
        };
        let ReportedV1 { mounted, current, is_open, is_locked } = self.announced;
        let has_its_slots = match &mechanism.changer {
            Some(changer) => changer.check_slot_count(mechanism.slots.len()).is_ok(),
            None => mechanism.slots.len() == 1,
        };
        let is_valid = has_its_slots
            && mechanism.has_slot(mechanism.current)
            && mounted.is_none_or(|slot| mechanism.has_slot(slot));
        is_valid.then_some(Loader {
            mechanism,
            timing,
            reported: Reported { mounted, current, is_open, is_locked },
            eject_request: self
                .eject_request
                .map(|EjectRequestV1 { keeps_disc }| EjectRequest { keeps_disc }),
            host_stage: self.host_stage,
            events: VecDeque::new(),
        })
    }
}

impl SlotV1 {
    fn of(Slot { disc, history, prevent }: &Slot) -> Self {
        let History { is_changed, was_loaded, was_read, was_booted } = *history;
        Self {
            disc: disc.as_ref().map(DiscName::of),
            history: HistoryV1 {
                is_changed,
                was_loaded,
                was_read,
                was_read_by_firmware: was_booted,
            },
            prevent: *prevent,
        }
    }

    fn restore(self) -> Slot {
        let HistoryV1 { is_changed, was_loaded, was_read, was_read_by_firmware } = self.history;
        Slot {
            disc: self.disc.as_ref().map(DiscName::to_placeholder),
            history: History { is_changed, was_loaded, was_read, was_booted: was_read_by_firmware },
            prevent: self.prevent,
        }
    }
}

impl Loader {
    /// Replaces each placeholder by the disc that `open` gives for its name. Returns the slots for
    /// which `open` gave none.
    pub(crate) fn reopen_discs<E>(
        &mut self,
        mut open: impl FnMut(&str) -> Result<Option<Disc>, E>,
    ) -> Result<Vec<SlotNumber>, E> {
        let mut missing = Vec::new();
        for slot in self.mechanism.slot_numbers() {
            let Some(disc) = &mut self.mechanism.slots[slot.index()].disc else { continue };
            match open(disc.name())? {
                Some(opened) => *disc = opened,
                None => missing.push(slot),
            }
        }
        Ok(missing)
    }
}
