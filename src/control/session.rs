//! One client's QMP session: the greeting, capabilities negotiation and then commands.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::arguments::Arguments;
use super::commands;
use super::context::Context;
use super::descriptors::Collector;
use super::error::{QmpError, QmpResult};
use super::framing::Requests;
use super::outbox::Outbox;
use super::protocol::{self, NEGOTIATE, QUIT};
use super::services::Services;

/// The protocol state of one connection. Command handlers cannot change it.
pub(super) struct Session<'a> {
    context: Context<'a>,
    has_negotiated: bool,
    wants_to_quit: bool,
}

/// Answers the client's requests until it disconnects.
pub(super) fn run(services: &Services, outbox: &Arc<Outbox>) {
    let descriptors = &Collector::new(services.settings().descriptor_limit);
    let mut session = Session::new(Context::new(services, outbox, descriptors));
    let mut requests = Requests::new(descriptors.reader(outbox.stream()));
    let mut message = json!({ "QMP": { "version": protocol::version(), "capabilities": [] } });
    loop {
        // The commands of a client that leaves without reading its replies are still executed.
        let _ = outbox.reply(&message, session.has_negotiated);
        if std::mem::take(&mut session.wants_to_quit) {
            // The connection stays open, so that it closes only when the backend has ended.
            services.quit();
        }
        let Some(request) = requests.next() else { return };
        message = session.answer(request);
    }
}

impl<'a> Session<'a> {
    pub(super) fn new(context: Context<'a>) -> Self {
        Self { context, has_negotiated: false, wants_to_quit: false }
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
                let result = commands::find(&name)?(&self.context, arguments);
                self.has_negotiated |= result.is_ok() && name == NEGOTIATE;
                self.wants_to_quit |= result.is_ok() && name == QUIT;
                let saved = self.update_state_file(&name);
                let synced = if self.wants_to_quit { self.sync_discs() } else { Ok(()) };
                result.and_then(|value| synced.and(saved).map(|()| value))
            }
        }
    }

    /// The client that ends the program has to learn of lost writes before its reply.
    fn sync_discs(&self) -> QmpResult<()> {
        let synced = self.context.bus().checkpoint();
        synced.map_err(|error| QmpError::generic(format!("The backend is ending, but {error}")))
    }

    /// Saves a command's effect before its reply is sent. If saving fails, the reply says so.
    fn update_state_file(&self, command: &str) -> QmpResult<()> {
        match self.context.state_store().update_file() {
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
