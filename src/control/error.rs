//! QMP's errors, with QEMU's classes.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use crate::drive::FlushError;

#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{desc}")]
pub(crate) struct QmpError {
    class: String,
    desc: String,
}

const DEVICE_NOT_FOUND: &str = "DeviceNotFound";

pub(super) type QmpResult<T> = Result<T, QmpError>;

impl QmpError {
    pub(super) fn generic(description: impl Display) -> Self {
        Self { class: "GenericError".into(), desc: description.to_string() }
    }

    pub(super) fn command_not_found(description: impl Display) -> Self {
        Self { class: "CommandNotFound".into(), desc: description.to_string() }
    }

    pub(crate) fn is_device_not_found(&self) -> bool {
        self.class == DEVICE_NOT_FOUND
    }

    pub(crate) fn with_advice(self, advice: &str) -> Self {
        Self { desc: format!("{}; {advice}", self.desc), ..self }
    }

    pub(super) fn device_not_found(id: &str) -> Self {
        Self { class: DEVICE_NOT_FOUND.into(), desc: format!("Device '{id}' not found") }
    }
}

impl From<FlushError> for QmpError {
    fn from(error: FlushError) -> Self {
        Self::generic(format!("The command has been carried out, but the backend {error}"))
    }
}
