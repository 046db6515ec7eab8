//! `ctl wait STATE`.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde_json::Value;

use super::{Address, Slot, query_drive, seconds};
use crate::bus::events::names as event_names;
use crate::control::ClientError;

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Arguments {
    /// The state to wait for
    #[arg(ignore_case = true, value_name = "STATE")]
    state: State,
    #[command(flatten)]
    slot: Slot,
    /// Fail after this many seconds. With a timeout, also wait for a backend that has not started
    /// yet
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum State {
    /// The tray is open
    #[value(aliases = ["tray-open", "ejected"])]
    Open,
    /// The tray is closed
    #[value(alias = "tray-closed")]
    Closed,
    /// The slot holds a disc
    #[value(alias = event_names::INSERTED)]
    Inserted,
    /// The slot is empty
    #[value(aliases = ["empty", event_names::REMOVED])]
    Removed,
    /// The guest holds a lock
    Locked,
    /// The guest holds no lock
    Unlocked,
    /// The guest has been asked to eject the disc, and has not done so yet
    #[value(alias = event_names::EJECT_REQUESTED)]
    EjectRequest,
    /// An operating system's driver has taken the drive from the firmware
    #[value(alias = event_names::BOOTED)]
    Booted,
    /// The slot's disc has been read. The firmware's probe counts too
    #[value(alias = event_names::FIRST_READ)]
    FirstRead,
    /// Audio is playing
    #[value(aliases = ["play-start", event_names::PLAY_STARTED])]
    Playing,
    /// The last play has ended
    #[value(alias = event_names::PLAY_ENDED)]
    PlayEnd,
    /// The next time that audio play enters another track
    #[value(alias = event_names::PLAY_TRACK_CHANGED)]
    TrackChange,
    /// One of the drive's fault rules has fired
    #[value(alias = event_names::FAULT_FIRED)]
    Fault,
    /// The next time that the tray moves
    #[value(alias = event_names::TRAY_MOVED)]
    TrayMoved,
}

impl State {
    fn holds(self, drive: &Value, slot: &Value) -> bool {
        let is_audio =
            |states: &[&str]| states.iter().any(|&state| drive["audio"]["state"] == state);
        match self {
            Self::Open => drive["tray-open"] == true,
            Self::Closed => drive["tray-open"] == false,
            Self::Inserted => !slot["medium"].is_null(),
            Self::Removed => slot["medium"].is_null(),
            Self::Locked => slot["locked"] == true,
            Self::Unlocked => slot["locked"] == false,
            Self::EjectRequest => drive["eject-requested"] == true,
            Self::Booted => drive["booted"] == true,
            Self::FirstRead => slot["medium"]["read"] == true,
            Self::Playing => is_audio(&["playing", "scanning"]),
            Self::PlayEnd => is_audio(&["completed", "stopped", "failed"]),
            Self::Fault => drive["faults-fired"] != 0,
            Self::TrackChange | Self::TrayMoved => false,
        }
    }

    /// The state may be over before the next query, so its event counts too.
    fn begins_with(self, event: &Value, drive: &Value, slot: &Value) -> bool {
        let (name, data) = (&event["event"], &event["data"]);
        let is_about_slot = data["slot"] == slot["slot"];
        let is_current = drive["current-slot"] == slot["slot"];
        let lock = |is_locked: bool| {
            name == event_names::LOCK_CHANGED && is_current && data["locked"] == is_locked
        };
        match self {
            Self::Open => name == event_names::TRAY_MOVED && data["tray-open"] == true,
            Self::Closed => name == event_names::TRAY_MOVED && data["tray-open"] == false,
            Self::Inserted => name == event_names::INSERTED && is_about_slot,
            Self::Removed => name == event_names::REMOVED && is_about_slot,
            Self::Locked => lock(true),
            Self::Unlocked => lock(false),
            Self::EjectRequest => name == event_names::EJECT_REQUESTED,
            Self::Booted => name == event_names::BOOTED,
            Self::FirstRead => name == event_names::FIRST_READ && is_about_slot,
            Self::Playing => name == event_names::PLAY_STARTED,
            Self::PlayEnd => name == event_names::PLAY_ENDED,
            Self::TrackChange => name == event_names::PLAY_TRACK_CHANGED,
            Self::Fault => name == event_names::FAULT_FIRED,
            Self::TrayMoved => name == event_names::TRAY_MOVED,
        }
    }
}

impl Arguments {
    /// Returns the drive's status once the wait is over.
    pub(super) fn run(&self, address: &Address, id: Option<&str>) -> Result<Value> {
        let deadline = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let mut client = address.connect(deadline)?;
        // Events are kept from the moment of connection, so no change is missed before this query.
        let mut drive = query_drive(&mut client, id)?;
        let id = drive["id"].as_str().unwrap_or_default().to_owned();
        let mut has_begun = false;
        while !has_begun && !self.state.holds(&drive, self.slot_of(&drive)?) {
            let event = client.next_event(deadline).with_context(|| self.describe(&id))?;
            if event["data"]["id"] == id || event["event"] == event_names::BOOTED {
                has_begun = self.state.begins_with(&event, &drive, self.slot_of(&drive)?);
                match query_drive(&mut client, Some(&id)) {
                    Err(ClientError::Closed) => {}
                    newer => drive = newer?,
                }
            }
        }
        Ok(drive)
    }

    fn slot_of<'a>(&self, drive: &'a Value) -> Result<&'a Value> {
        let number = self.slot.slot.map(u64::from).or(drive["current-slot"].as_u64()).unwrap_or(0);
        let slot = drive["slots"].get(number as usize);
        slot.with_context(|| {
            format!("drive {} has no slot {number}; see `ctl status`", drive["id"])
        })
    }

    fn describe(&self, id: &str) -> String {
        let state = self.state.to_possible_value().unwrap_or_default();
        let limit = self.timeout.map(|timeout| format!(" up to {timeout:?}")).unwrap_or_default();
        format!("waiting{limit} for \"{}\" on {id}", state.get_name())
    }
}
