//! What a command handler can use. It knows neither the command table nor the server.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::descriptors::{Collector, PassedFiles};
use super::error::{QmpError, QmpResult};
use super::forwarding::EventCounter;
use super::outbox::{self, Outbox};
use super::services::Services;
use crate::bus::events::names;
use crate::bus::{Bus, Models};
use crate::image::link::{Activity, Progress, as_url};
use crate::image::{Image, OpenOptions};
use crate::state::StateStore;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);

/// The backend's services, and the connection of the client that sent the command.
pub(super) struct Context<'a> {
    services: &'a Services,
    outbox: &'a Arc<Outbox>,
    descriptors: &'a Collector,
}

impl<'a> Context<'a> {
    pub(super) fn new(
        services: &'a Services,
        outbox: &'a Arc<Outbox>,
        descriptors: &'a Collector,
    ) -> Self {
        Self { services, outbox, descriptors }
    }

    pub(super) fn bus(&self) -> &Bus {
        self.services.bus()
    }

    pub(super) fn state_store(&self) -> &StateStore {
        self.services.state_store()
    }

    pub(super) fn open_options(&self) -> &OpenOptions {
        &self.state_store().open_options
    }

    pub(super) fn models(&self) -> &Models {
        &self.services.settings().models
    }

    pub(super) fn drive_events(&self) -> &EventCounter {
        self.services.forwarder().counter()
    }

    /// Sends an event to every client.
    pub(super) fn broadcast(&self, name: &str, data: Value) {
        self.services.clients().broadcast(name, data);
    }

    pub(super) fn is_client_gone(&self) -> bool {
        self.outbox.is_abandoned()
    }

    /// Whether the backend is sandboxed, so that clients have to open files for it.
    pub(super) fn needs_descriptors(&self) -> bool {
        self.services.settings().descriptor_limit.is_some()
    }

    /// Fails if the backend could not keep every descriptor that the client has passed.
    pub(super) fn check_passed_files(&self) -> Result<(), String> {
        self.descriptors.check()
    }

    /// Takes the files that the client has passed for this command.
    pub(super) fn take_passed_files(&self) -> PassedFiles {
        self.descriptors.take()
    }

    /// Opens an image, or the images of a playlist. This runs on the client's thread with no lock
    /// held, so slow storage delays nobody else. A download is cancelled if the client leaves.
    pub(super) fn open_images(&self, name: &Path, options: OpenOptions) -> QmpResult<Vec<Image>> {
        let (outbox, due) = (Arc::clone(self.outbox), Mutex::new(Instant::now()));
        let report = move |activity: Activity, done: u64, total: Option<u64>| {
            let mut due = due.lock();
            if *due <= Instant::now() || total == Some(done) {
                *due = Instant::now() + PROGRESS_INTERVAL;
                let mut data = json!({ "done": done, "total": total });
                if activity != Activity::Download {
                    data["activity"] = json!(activity);
                }
                outbox.post_event(&outbox::event(names::DOWNLOAD_PROGRESS, data));
            }
            !outbox.is_abandoned()
        };
        let options = options.with_files(self.take_passed_files().into_files());
        let images = options.reporting_to(Progress(Arc::new(report))).open_all(name);
        if as_url(name).is_some() && self.is_client_gone() {
            return Err(QmpError::generic("The client has gone"));
        }
        images.map_err(QmpError::generic)
    }
}
