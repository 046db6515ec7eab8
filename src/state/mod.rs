//! Saves the state of all drives, and restores it. docs/restarts.md has the format.

mod document;
mod file;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use serde_json::Value;

use crate::bus::Bus;
use crate::disc::Disc;
use crate::image::{Files, OpenOptions};
use document::Purpose;
pub(crate) use document::{Document, MissingImages};
pub(crate) use file::{is_saved_state, read, save};

/// Changes are gathered for this long before the state file is written.
const DEBOUNCE: Duration = Duration::from_millis(20);

pub(crate) struct StateStore {
    bus: Arc<Bus>,
    pub(crate) open_options: OpenOptions,
    state_file: Mutex<Option<StateFile>>,
}

/// The state file, which is rewritten whenever a drive changes.
struct StateFile {
    path: PathBuf,
    /// The state last written, to skip writes that change nothing.
    persistent_fields: Value,
    lock: Option<File>,
}

impl StateStore {
    pub(crate) fn new(bus: Arc<Bus>, open_options: OpenOptions) -> Self {
        Self { bus, open_options, state_file: Mutex::default() }
    }

    pub(crate) fn capture(&self) -> Result<Document> {
        self.bus.wait_for_flushes()?;
        // The drives learn of a flush that has failed.
        Document::of(&self.bus, Purpose::Snapshot).inspect_err(|_| self.bus.wake_drives())
    }

    /// Replaces the drives with the document's. Nothing changes unless all can be restored. It also
    /// fails, after the replacement, if an old drive's disc cannot be flushed.
    pub(crate) fn apply(&self, document: &Document, files: Files, tells_guest: bool) -> Result<()> {
        let options = self.open_options.clone().with_files(files);
        let drives = document.drives(&options, MissingImages::Refuse)?;
        self.bus
            .check_targets(drives.iter().map(|drive| drive.target))
            .map_err(anyhow::Error::msg)?;
        self.bus.note_restored();
        self.bus
            .replace_all(drives, document.now, tells_guest)
            .context("its drives are in place, but an old one has failed")
    }

    pub(crate) fn save(&self, path: &Path) -> Result<()> {
        // Our own state file has no lock for a moment, while it is replaced.
        let no_update = self.state_file.lock();
        let is_free = file::lock(path).map(drop);
        drop(no_update);
        is_free
            .and_then(|()| file::write(path, &self.capture()?))
            .with_context(|| format!("cannot save to {path:?}"))
    }

    /// `is_paused` says that the guest has not run since the state was saved.
    pub(crate) fn restore(&self, path: &Path, files: Files, is_paused: bool) -> Result<()> {
        file::read(path, &files)
            .and_then(|document| self.apply(&document, files, self.bus.has_vmm() && !is_paused))
            .with_context(|| format!("cannot restore {path:?}"))
    }

    /// Restores the state file at the start, and gives a warning for each image that is gone.
    pub(crate) fn resume(&self, path: &Path) -> Result<Vec<String>> {
        let resume = || -> Result<Vec<String>> {
            let (document, mut warnings) = (file::read(path, &Files::default())?, Vec::new());
            let drives = document.drives(
                &self.open_options.keeping_lost_writes(),
                MissingImages::LeaveOut(&mut warnings),
            )?;
            self.bus.replace_all(drives, document.now, false)?;
            self.bus.note_restored();
            Ok(warnings)
        };
        resume().with_context(|| format!("cannot restore {path:?}"))
    }

    /// Writes the state to `path` now, and again whenever a drive changes.
    pub(crate) fn persist_to(self: &Arc<Self>, path: &Path) -> Result<()> {
        let lock = file::claim(path).with_context(|| format!("cannot save to {path:?}"))?;
        *self.state_file.lock() =
            Some(StateFile { path: path.to_owned(), persistent_fields: Value::Null, lock });
        self.update_file().inspect_err(|_| *self.state_file.lock() = None)?;
        // The state file now records the unreported write errors, so the discs can drop them.
        for target in self.bus.targets() {
            let discs: Vec<Disc> = self.bus.peek(target, |drive| drive.discs().cloned().collect());
            discs
                .iter()
                .filter_map(Disc::recording)
                .try_for_each(|own| own.forget_lost_writes())?;
        }
        Ok(self.spawn_writer()?)
    }

    fn spawn_writer(self: &Arc<Self>) -> io::Result<()> {
        let state_store = Arc::clone(self);
        let follow = move || {
            loop {
                state_store.bus.activity.wait();
                thread::sleep(DEBOUNCE);
                state_store
                    .update_file()
                    .unwrap_or_else(|error| log::error!("{error:#}; the drives go on"));
            }
        };
        thread::Builder::new().name("state".into()).spawn(follow).map(drop)
    }

    /// Writes the state file for the last time, even if only volatile fields have changed.
    pub(crate) fn finish(&self) -> Result<()> {
        self.state_file
            .lock()
            .iter_mut()
            .for_each(|state_file| state_file.persistent_fields = Value::Null);
        let result = self.update_file();
        *self.state_file.lock() = None;
        result
    }

    /// Brings the state file up to date, if there is one.
    pub(crate) fn update_file(&self) -> Result<()> {
        let Some(StateFile { path, persistent_fields: written, lock }) =
            &mut *self.state_file.lock()
        else {
            return Ok(());
        };
        self.bus.activity.clear();
        let document = Document::of(&self.bus, Purpose::Restart)?;
        let persistent_fields = document.persistent_fields();
        if persistent_fields != *written {
            file::write(path, &document).with_context(|| format!("cannot save to {path:?}"))?;
            (*written, *lock) = (persistent_fields, file::lock(path)?);
        }
        Ok(())
    }
}
