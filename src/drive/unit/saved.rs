//! The logical unit's parts in format version 1.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::media_events::QueuedEvent;
use super::mode::ModePages;
use super::mode::saved::ModeV1;
use super::{
    Attentions, Button, Condition, Counters, Events, Firmware, Holder, InformationalExceptions,
    Log, MediaEvent, MediaEvents, Power, Reservation, Unit, UnitEvent,
};
use crate::drive::model::Model;
use crate::drive::stored::stored_enum;
use crate::drive::time::Time;
use crate::scsi::Sense;

#[derive(Serialize, Deserialize)]
pub(crate) struct UnitV1 {
    attentions: VecDeque<Sense>,
    held_sense: Option<Sense>,
    media_events: MediaEventsV1,
    #[serde(default)]
    events: Vec<UnitEventV1>,
    power: PowerV1,
    mode: ModeV1,
    #[serde(default)]
    saved_mode: ModeV1,
    #[serde(default)]
    reservation: Option<HolderV1>,
    #[serde(default)]
    firmware: FirmwareV1,
    #[serde(default)]
    prediction: ExceptionsV1,
    #[serde(default)]
    log: LogV1,
}

stored_enum!(MediaEventV1 for MediaEvent {
    EjectRequest = "eject-request",
    NewMedia = "new-media",
    MediaRemoval = "media-removal",
    MediaChanged = "media-changed",
});

stored_enum!(ConditionV1 for Condition {
    Active = "active",
    Idle = "idle",
    Standby = "standby",
    Sleep = "sleep",
});

#[derive(Serialize, Deserialize)]
struct MediaEventsV1 {
    queue: Vec<QueuedEventV1>,
    host_saw_removal: bool,
    keeps_overtaken: bool,
}

#[derive(Serialize, Deserialize)]
struct QueuedEventV1 {
    event: MediaEventV1,
    slots: RangeInclusive<u8>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum UnitEventV1 {
    FeaturesChanged,
    Power(ConditionV1),
    Request(Button),
    ControlGranted,
    ControlReleased,
    Busy,
}

#[derive(Serialize, Deserialize)]
struct PowerV1 {
    condition: ConditionV1,
    last_use: Time,
    #[serde(default)]
    is_by_timer: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum HolderV1 {
    Host,
    ThirdParty(u64),
}

#[derive(Default, Serialize, Deserialize)]
struct FirmwareV1 {
    trial_revision: Option<String>,
    is_scsi_2: bool,
    #[serde(with = "hex")]
    buffer: Vec<u8>,
    diagnostic_page: u8,
    failed_parts: Vec<u8>,
}

#[derive(Default, Serialize, Deserialize)]
struct ExceptionsV1 {
    is_failing: bool,
    reports: u32,
    since: Time,
}

#[derive(Default, Serialize, Deserialize)]
struct LogV1 {
    reading: CountersV1,
    writing: CountersV1,
    underruns: u64,
    drive_errors: u64,
    events: VecDeque<(Time, Sense)>,
}

#[derive(Default, Serialize, Deserialize)]
struct CountersV1 {
    corrected: u64,
    reread: u64,
    retries: u64,
    bytes: u64,
    lost: u64,
}

impl UnitV1 {
    pub(crate) fn of(unit: &Unit) -> Self {
        let Unit { attentions, events, mode, power, reservation, firmware, exceptions, log } = unit;
        let Power { condition, last_use, is_by_timer } = *power;
        let InformationalExceptions { is_failing, reports, since } = *exceptions;
        Self {
            attentions: attentions.queue.clone(),
            held_sense: attentions.last_sense,
            media_events: (&events.media).into(),
            events: events.others.iter().map(|&event| event.into()).collect(),
            power: PowerV1 { condition: condition.into(), last_use, is_by_timer },
            mode: mode.current.into(),
            saved_mode: mode.saved.into(),
            reservation: reservation.0.map(|holder| match holder {
                Holder::Initiator => HolderV1::Host,
                Holder::ThirdParty(id) => HolderV1::ThirdParty(id),
            }),
            firmware: firmware.into(),
            prediction: ExceptionsV1 { is_failing, reports, since },
            log: log.into(),
        }
    }

    pub(crate) fn restore(self, model: &Model) -> Result<Unit, &'static str> {
        let mut events = Events::new(model);
        events.media = self.media_events.into();
        events.others = self.events.into_iter().map(Into::into).collect();
        let PowerV1 { condition, last_use, is_by_timer } = self.power;
        let FirmwareV1 { trial_revision, is_scsi_2, buffer, diagnostic_page, failed_parts } =
            self.firmware;
        let ExceptionsV1 { is_failing, reports, since } = self.prediction;
        Ok(Unit {
            attentions: Attentions {
                queue: self.attentions,
                last_sense: self.held_sense,
                is_sense_held: false,
            },
            events,
            mode: ModePages { current: self.mode.try_into()?, saved: self.saved_mode.try_into()? },
            power: Power { condition: condition.into(), last_use, is_by_timer },
            reservation: Reservation(self.reservation.map(|holder| match holder {
                HolderV1::Host => Holder::Initiator,
                HolderV1::ThirdParty(id) => Holder::ThirdParty(id),
            })),
            firmware: Firmware { trial_revision, is_scsi_2, buffer, diagnostic_page, failed_parts },
            exceptions: InformationalExceptions { is_failing, reports, since },
            log: self.log.into(),
        })
    }
}

impl From<&MediaEvents> for MediaEventsV1 {
    fn from(MediaEvents { queue, guest_saw_removal, keeps_obsolete }: &MediaEvents) -> Self {
        let save = |queued: &QueuedEvent| QueuedEventV1 {
            event: queued.event.into(),
            slots: queued.slots.clone(),
        };
        Self {
            queue: queue.iter().map(save).collect(),
            host_saw_removal: *guest_saw_removal,
            keeps_overtaken: *keeps_obsolete,
        }
    }
}

impl From<MediaEventsV1> for MediaEvents {
    fn from(MediaEventsV1 { queue, host_saw_removal, keeps_overtaken }: MediaEventsV1) -> Self {
        let restore =
            |saved: QueuedEventV1| QueuedEvent { event: saved.event.into(), slots: saved.slots };
        Self {
            queue: queue.into_iter().map(restore).collect(),
            guest_saw_removal: host_saw_removal,
            keeps_obsolete: keeps_overtaken,
        }
    }
}

impl From<UnitEvent> for UnitEventV1 {
    fn from(event: UnitEvent) -> Self {
        match event {
            UnitEvent::FeaturesChanged => Self::FeaturesChanged,
            UnitEvent::Power(condition) => Self::Power(condition.into()),
            UnitEvent::Request(button) => Self::Request(button),
            UnitEvent::ControlGranted => Self::ControlGranted,
            UnitEvent::ControlReleased => Self::ControlReleased,
            UnitEvent::Busy => Self::Busy,
        }
    }
}

impl From<UnitEventV1> for UnitEvent {
    fn from(saved: UnitEventV1) -> Self {
        match saved {
            UnitEventV1::FeaturesChanged => Self::FeaturesChanged,
            UnitEventV1::Power(condition) => Self::Power(condition.into()),
            UnitEventV1::Request(button) => Self::Request(button),
            UnitEventV1::ControlGranted => Self::ControlGranted,
            UnitEventV1::ControlReleased => Self::ControlReleased,
            UnitEventV1::Busy => Self::Busy,
        }
    }
}

impl From<&Firmware> for FirmwareV1 {
    fn from(firmware: &Firmware) -> Self {
        let Firmware { trial_revision, is_scsi_2, buffer, diagnostic_page, failed_parts } =
            firmware;
        Self {
            trial_revision: trial_revision.clone(),
            is_scsi_2: *is_scsi_2,
            buffer: buffer.clone(),
            diagnostic_page: *diagnostic_page,
            failed_parts: failed_parts.clone(),
        }
    }
}

impl From<&Log> for LogV1 {
    fn from(Log { reading, writing, underruns, drive_errors, events }: &Log) -> Self {
        let save = |&Counters { corrected, reread, retries, bytes, lost }: &Counters| CountersV1 {
            corrected,
            reread,
            retries,
            bytes,
            lost,
        };
        Self {
            reading: save(reading),
            writing: save(writing),
            underruns: *underruns,
            drive_errors: *drive_errors,
            events: events.clone(),
        }
    }
}

impl From<LogV1> for Log {
    fn from(LogV1 { reading, writing, underruns, drive_errors, events }: LogV1) -> Self {
        let restore = |CountersV1 { corrected, reread, retries, bytes, lost }: CountersV1| {
            Counters { corrected, reread, retries, bytes, lost }
        };
        Self {
            reading: restore(reading),
            writing: restore(writing),
            underruns,
            drive_errors,
            events,
        }
    }
}
