//! The table of QMP commands.

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::context::Context;
use super::error::{QmpError, QmpResult};
use super::protocol::{NEGOTIATE, PASS_FILES, QUIT};
use super::{general, lifecycle, media, panel, status, testing};

type Handler = fn(&Context<'_>, Arguments) -> QmpResult<Value>;

const COMMANDS: &[(&str, Handler)] = &[
    // The commands that QEMU has too.
    (NEGOTIATE, general::negotiate),
    ("query-commands", query_commands),
    ("query-version", general::query_version),
    (QUIT, general::quit),
    ("query-block", status::query_block),
    ("eject", media::eject),
    ("blockdev-change-medium", media::change_medium),
    ("blockdev-open-tray", media::open_tray),
    ("blockdev-close-tray", media::close_tray),
    ("blockdev-remove-medium", media::remove_medium),
    ("device_add", lifecycle::device_add),
    ("device_del", lifecycle::device_del),
    // The commands that only this backend has.
    ("query-backend", general::query_backend),
    (PASS_FILES, general::pass_files),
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
    !(name.starts_with("query-") || is_about_files || [NEGOTIATE, PASS_FILES, QUIT].contains(&name))
}

fn query_commands(_: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    Ok(COMMANDS.iter().map(|(name, _)| json!({ "name": name })).collect())
}
