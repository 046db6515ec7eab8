//! Hands the state of the drives to a VMM that snapshots or migrates its guest, and takes it back.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::config::ConfigSpace;
use super::device::Device;
use super::events::Notifications;
use crate::state::{Document, StateStore};

/// What the guest has set outside the drives.
#[derive(Serialize, Deserialize)]
struct DeviceState {
    config: ConfigSpace,
    notifications: Notifications,
}

/// The VMM uses its end of the pipe only after our reply, so the transfer runs on its own thread.
pub(super) struct StateTransfer(JoinHandle<Result<Option<Document>>>);

impl StateTransfer {
    pub(super) fn save(
        device: &Device,
        state_store: &Arc<StateStore>,
        mut to: File,
    ) -> io::Result<Self> {
        let (config, notifications) = (device.config, device.notifications.clone());
        let state_store = Arc::clone(state_store);
        Self::spawn(move || {
            let mut document = state_store.capture()?;
            document.device = json!(DeviceState { config, notifications });
            to.write_all(&document.to_bytes()?)?;
            Ok(None)
        })
    }

    pub(super) fn load(from: File) -> io::Result<Self> {
        Self::spawn(move || Document::read(from).map(Some))
    }

    fn spawn(work: impl FnOnce() -> Result<Option<Document>> + Send + 'static) -> io::Result<Self> {
        thread::Builder::new().name("state transfer".into()).spawn(work).map(Self)
    }

    /// Waits for the transfer, and puts a state that came in into effect.
    pub(super) fn finish(self, device: &mut Device, state_store: &StateStore) -> Result<()> {
        let ended = self.0.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        let Some(document) = ended? else { return Ok(()) };
        let DeviceState { config, notifications } =
            DeviceState::deserialize(&document.device).context("it is damaged")?;
        state_store.apply(&document, Default::default(), false)?;
        (device.config, device.notifications) = (config, notifications);
        Ok(())
    }
}
