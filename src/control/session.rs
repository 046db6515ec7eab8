//! One client's conversation: the greeting, the negotiation and then commands.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::{Map, Value, json};

use super::arguments::Arguments;
use super::commands;
use super::descriptors::Collector;
use super::error::{QmpError, QmpResult};
use super::framing::Requests;
use super::outbox::{self, Outbox};
use super::server::Server;
use crate::bus::events::names;
use crate::image::link::{Progress, as_url};
use crate::image::{Image, OpenOptions};

pub(super) const NEGOTIATE: &str = "qmp_capabilities";
const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);

pub(super) struct Session<'a> {
    pub(super) server: &'a Server,
    pub(super) outbox: &'a Arc<Outbox>,
    pub(super) descriptors: &'a Collector,
    pub(super) has_negotiated: bool,
    pub(super) wants_to_quit: bool,
}

/// Returns when the client has gone.
pub(super) fn converse(server: &Server, outbox: &Arc<Outbox>) {
    let descriptors = &Collector::new(server.settings.descriptor_limit);
    let mut session =
        Session { server, outbox, descriptors, has_negotiated: false, wants_to_quit: false };
    let mut requests = Requests::new(descriptors.reader(outbox.stream()));
    let mut message = json!({ "QMP": { "version": commands::version(), "capabilities": [] } });
    // A client that sends its commands and leaves without reading still gets them done.
    loop {
        let _ = outbox.reply(&message, session.has_negotiated);
        if session.wants_to_quit {
            // The connection stays open, so that its end tells the client of the backend's.
            server.quit();
            session.wants_to_quit = false;
        }
        let Some(request) = requests.next() else { return };
        message = session.answer(request);
    }
}

impl Session<'_> {
    /// On this client's thread and with no lock, so that slow storage delays nobody else. A URL may
    /// take long, and is given up if the client leaves meanwhile.
    pub(super) fn open(&self, name: &Path, options: OpenOptions) -> QmpResult<Vec<Image>> {
        let (outbox, due) = (Arc::clone(self.outbox), Mutex::new(Instant::now()));
        let report = move |done: u64, total: Option<u64>| {
            let mut due = due.lock();
            if *due <= Instant::now() || total == Some(done) {
                *due = Instant::now() + PROGRESS_INTERVAL;
                let data = json!({ "done": done, "total": total });
                outbox.post_event(&outbox::event(names::DOWNLOAD_PROGRESS, data));
            }
            !outbox.is_abandoned()
        };
        let options = options.with_files(self.descriptors.take().into_files());
        let images = options.reporting_to(Progress(Arc::new(report))).open_all(name);
        if as_url(name).is_some() && self.outbox.is_abandoned() {
            return Err(QmpError::generic("The client has gone"));
        }
        images.map_err(QmpError::generic)
    }

    pub(super) fn answer(&mut self, request: QmpResult<Value>) -> Value {
        let id = request.as_ref().ok().and_then(|request| request.get("id").cloned());
        let mut answer = match request.and_then(|request| self.execute(request)) {
            Ok(value) => json!({ "return": value }),
            Err(error) => json!({ "error": error }),
        };
        if let Some(id) = id {
            answer["id"] = id;
        }
        answer
    }

    fn execute(&mut self, request: Value) -> QmpResult<Value> {
        let (name, arguments) = parse(request)?;
        match (self.has_negotiated, name == NEGOTIATE) {
            (false, false) => Err(QmpError::command_not_found(format!(
                "Expecting capabilities negotiation with '{NEGOTIATE}'"
            ))),
            (true, true) => Err(QmpError::command_not_found(
                "Capabilities negotiation is already complete, command ignored",
            )),
            _ => {
                let result = commands::find(&name)?(self, arguments);
                let saved = self.update_state_file(&name);
                result.and_then(|value| saved.map(|()| value))
            }
        }
    }

    /// A command is in the state file before its reply, or else the reply says that it is not.
    fn update_state_file(&self, command: &str) -> QmpResult<()> {
        match self.server.state_store.update_file() {
            Err(error) if commands::changes_drives(command) => {
                Err(QmpError::generic(format!("The command has been carried out, but {error:#}")))
            }
            _ => Ok(()),
        }
    }
}

fn parse(request: Value) -> QmpResult<(String, Arguments)> {
    let refuse = |what: &str| Err(QmpError::generic(format!("QMP input {what}")));
    let Value::Object(members) = request else { return refuse("must be a JSON object") };
    let (mut name, mut arguments) = (None, Map::new());
    for (key, value) in members {
        match (key.as_str(), value) {
            ("execute", Value::String(text)) => name = Some(text),
            ("execute", _) => return refuse("member 'execute' must be a string"),
            ("arguments", Value::Object(object)) => arguments = object,
            ("arguments", _) => return refuse("member 'arguments' must be an object"),
            ("id", _) => {}
            _ => return refuse(&format!("member '{key}' is unexpected")),
        }
    }
    name.map_or_else(|| refuse("lacks member 'execute'"), |name| Ok((name, Arguments(arguments))))
}
