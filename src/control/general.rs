//! The commands that concern no drive.

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::context::Context;
use super::error::{QmpError, QmpResult};
use super::protocol::version;
use crate::bus::events::names;

/// The session accepts other commands once this one has succeeded.
pub(super) fn negotiate(_: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let wanted: Vec<String> = arguments.optional("enable")?.unwrap_or_default();
    arguments.finish()?;
    if let Some(capability) = wanted.first() {
        return Err(QmpError::generic(format!("Capability {capability} not available")));
    }
    Ok(json!({}))
}

pub(super) fn query_version(_: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish().map(|()| version())
}

pub(super) fn query_backend(context: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    let store = context.open_options().store();
    let allowed = context.open_options().allowed_folders().iter();
    let allowed = allowed.filter_map(|folder| folder.canonicalize().ok());
    Ok(json!({
        "pid": std::process::id(),
        "needs-descriptors": context.needs_descriptors(),
        "cache": store.and_then(|store| store.location()?.to_str()),
        "cache-size": store.map(|store| store.limit()),
        "allow-paths": allowed.map(|folder| folder.to_string_lossy().into_owned()).collect::<Value>(),
    }))
}

/// The descriptors were collected while the request was read, so this only reports a failure.
pub(super) fn pass_files(context: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    context.check_passed_files().map(|()| json!({})).map_err(QmpError::generic)
}

/// The session ends the program once it has sent the reply.
pub(super) fn quit(context: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    context.broadcast(names::SHUTDOWN, json!({ "guest": false, "reason": "host-qmp-quit" }));
    Ok(json!({}))
}
