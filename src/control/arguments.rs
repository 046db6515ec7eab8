//! The arguments of a command, taken one by one.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::error::{QmpError, QmpResult};
use crate::bus::{Bus, TargetId};
use crate::drive::SlotNumber;

pub(super) struct Arguments(pub(super) Map<String, Value>);

impl Arguments {
    pub(super) fn optional<T: DeserializeOwned>(&mut self, name: &str) -> QmpResult<Option<T>> {
        let invalid = |error| QmpError::generic(format!("Invalid parameter '{name}': {error}"));
        self.0.shift_remove(name).map(|value| T::deserialize(value).map_err(invalid)).transpose()
    }

    pub(super) fn required<T: DeserializeOwned>(&mut self, name: &str) -> QmpResult<T> {
        self.optional(name)?
            .ok_or_else(|| QmpError::generic(format!("Parameter '{name}' is missing")))
    }

    pub(super) fn seconds(&mut self, name: &str) -> QmpResult<Option<Duration>> {
        let invalid =
            |_| QmpError::generic(format!("Parameter '{name}' expects seconds, 0 or more"));
        self.optional(name)?
            .map(|value| Duration::try_from_secs_f64(value).map_err(invalid))
            .transpose()
    }

    pub(super) fn slot(&mut self) -> QmpResult<Option<SlotNumber>> {
        Ok(self.optional("slot")?.map(SlotNumber))
    }

    /// QEMU names a drive by `id` or by the older `device`. This backend uses one name for both.
    pub(super) fn drive(&mut self, bus: &Bus) -> QmpResult<TargetId> {
        match (self.optional::<String>("id")?, self.optional::<String>("device")?) {
            (Some(id), None) | (None, Some(id)) => {
                bus.find(&id).ok_or_else(|| QmpError::device_not_found(&id))
            }
            _ => Err(QmpError::generic("Need exactly one of 'device' and 'id'")),
        }
    }

    /// Refuses any argument that has not been taken. A command calls this before it acts.
    pub(super) fn finish(self) -> QmpResult<()> {
        match self.0.keys().next() {
            Some(name) => Err(QmpError::generic(format!("Parameter '{name}' is unexpected"))),
            None => Ok(()),
        }
    }
}
