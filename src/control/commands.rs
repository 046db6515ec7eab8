//! The table of QMP commands, and those that concern no drive.

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::error::{QmpError, QmpResult};
use super::session::{NEGOTIATE, Session};
use super::{lifecycle, media, panel, status, testing};
use crate::bus::events::names;

pub(super) const PASS_FILES: &str = "pass-files";

type Handler = fn(&mut Session<'_>, Arguments) -> QmpResult<Value>;

const COMMANDS: &[(&str, Handler)] = &[
    // QEMU's
    (NEGOTIATE, negotiate),
    ("query-commands", query_commands),
    ("query-version", query_version),
    ("quit", quit),
    ("query-block", status::query_block),
    ("eject", media::eject),
    ("blockdev-change-medium", media::change_medium),
    ("blockdev-open-tray", media::open_tray),
    ("blockdev-close-tray", media::close_tray),
    ("blockdev-remove-medium", media::remove_medium),
    ("device_add", lifecycle::device_add),
    ("device_del", lifecycle::device_del),
    // Ours
    ("query-backend", query_backend),
    (PASS_FILES, pass_files),
    ("query-state", lifecycle::query_state),
    ("state-save", lifecycle::save),
    ("state-restore", lifecycle::restore),
    ("query-drives", status::query_drives),
    ("select-slot", media::select_slot),
    ("reset-drive", panel::reset_drive),
    ("press-button", panel::press_button),
    ("clock-advance", testing::clock_advance),
    ("fault-add", testing::fault_add),
    ("query-faults", testing::query_faults),
    ("fault-clear", testing::fault_clear),
    ("fault-release", testing::fault_release),
    ("trace-start", testing::trace_start),
    ("trace-stop", testing::trace_stop),
];

pub(super) fn find(name: &str) -> QmpResult<Handler> {
    let found = COMMANDS.iter().find(|(other, _)| *other == name);
    let missing = || QmpError::command_not_found(format!("The command {name} has not been found"));
    found.map(|&(_, handler)| handler).ok_or_else(missing)
}

pub(super) fn changes_drives(name: &str) -> bool {
    let is_about_files = ["trace-", "state-save"].iter().any(|start| name.starts_with(start));
    !(name.starts_with("query-")
        || is_about_files
        || [NEGOTIATE, PASS_FILES, "quit"].contains(&name))
}

/// Clients expect the numbers under the key `qemu`.
pub(super) fn version() -> Value {
    let number = |text: &str| text.parse::<u32>().unwrap_or(0);
    json!({
        "qemu": {
            "major": number(env!("CARGO_PKG_VERSION_MAJOR")),
            "minor": number(env!("CARGO_PKG_VERSION_MINOR")),
            "micro": number(env!("CARGO_PKG_VERSION_PATCH")),
        },
        "package": concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION")),
    })
}

fn negotiate(session: &mut Session<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let wanted: Vec<String> = arguments.optional("enable")?.unwrap_or_default();
    arguments.finish()?;
    if let Some(capability) = wanted.first() {
        return Err(QmpError::generic(format!("Capability {capability} not available")));
    }
    session.has_negotiated = true;
    Ok(json!({}))
}

fn query_commands(_: &mut Session<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    Ok(COMMANDS.iter().map(|(name, _)| json!({ "name": name })).collect())
}

fn query_version(_: &mut Session<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish().map(|()| version())
}

fn query_backend(session: &mut Session<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    let allowed = session.server.state_store.open_options.allowed_folders().iter();
    let allowed = allowed.filter_map(|folder| folder.canonicalize().ok());
    Ok(json!({
        "pid": std::process::id(),
        "needs-descriptors": session.server.settings.descriptor_limit.is_some(),
        "allow-paths": allowed.map(|folder| folder.to_string_lossy().into_owned()).collect::<Value>(),
    }))
}

/// The descriptors have come with the request, and have been collected already.
fn pass_files(session: &mut Session<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    session.descriptors.check().map(|()| json!({})).map_err(QmpError::generic)
}

fn quit(session: &mut Session<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    session.server.broadcast(names::SHUTDOWN, json!({ "guest": false, "reason": "host-qmp-quit" }));
    session.wants_to_quit = true;
    Ok(json!({}))
}
