//! The commands that move trays and discs.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::error::{QmpError, QmpResult};
use super::patience::{Patience, explain, perform};
use super::session::Session;
use crate::bus::{Bus, TargetId};
use crate::drive::{Operation, Refusal, SlotNumber};
use crate::image::Image;

pub(super) fn eject(session: &mut Session<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let target = arguments.drive(&session.server.bus)?;
    let (slot, patience) = (arguments.slot()?, Patience::take(&mut arguments)?);
    arguments.finish()?;
    perform(session, target, &Operation::Eject { slot }, &patience)
}

pub(super) fn change_medium(
    session: &mut Session<'_>,
    mut arguments: Arguments,
) -> QmpResult<Value> {
    let target = arguments.drive(&session.server.bus)?;
    let filename: PathBuf = arguments.required("filename")?;
    let (slot, patience) = (arguments.slot()?, Patience::take(&mut arguments)?);
    if let Some(format) = arguments.optional::<String>("format")?.filter(|format| format != "raw") {
        return Err(QmpError::generic(format!("Unknown driver '{format}'; leave 'format' out")));
    }
    let mode = arguments.optional::<String>("read-only-mode")?;
    let options = match mode.as_deref() {
        None | Some("retain" | "read-write") => session.server.state_store.open_options.clone(),
        Some("read-only") => session.server.state_store.open_options.without_recording(),
        Some(mode) => {
            let message = format!("Parameter 'read-only-mode' does not accept value '{mode}'");
            return Err(QmpError::generic(message));
        }
    };
    let options = options.with_label(arguments.optional("label")?);
    arguments.finish()?;

    let images = session.open(&filename, options)?;
    if mode.as_deref() == Some("read-write") && !images.iter().all(|image| image.disc.is_writable())
    {
        return Err(QmpError::generic("The disc is read-only, and cannot be 'read-write'"));
    }
    let slots = match images.len() {
        1 => vec![slot],
        count => slots_for_list(&session.server.bus, target, slot, count)?,
    };
    let result = warnings_of(&images);
    for (slot, image) in slots.into_iter().zip(images) {
        perform(session, target, &Operation::Insert { slot, disc: image.disc }, &patience)?;
    }
    Ok(result)
}

/// The result of a command that has opened these.
pub(super) fn warnings_of(images: &[Image]) -> Value {
    let warnings: Vec<&String> = images.iter().flat_map(|image| &image.warnings).collect();
    if warnings.is_empty() { json!({}) } else { json!({ "warnings": warnings }) }
}

/// A list of discs fills a changer from slot 0, or from the slot that was named.
fn slots_for_list(
    bus: &Bus,
    target: TargetId,
    first: Option<SlotNumber>,
    count: usize,
) -> QmpResult<Vec<Option<SlotNumber>>> {
    let first = first.unwrap_or_default().0;
    let room =
        bus.with(target, |drive, _| drive.snapshot()).slots.len().saturating_sub(first.into());
    if count > room {
        return Err(QmpError::generic(format!(
            "The list has {count} discs, and device '{}' has room for {room}; insert one of them, \
             or use a larger changer",
            bus.id(target)
        )));
    }
    Ok((first..).take(count).map(|slot| Some(SlotNumber(slot))).collect())
}

/// As in QEMU, a locked tray only gets an eject request, unless the client asks to wait.
pub(super) fn open_tray(session: &mut Session<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let bus = &session.server.bus;
    let (target, patience) = (arguments.drive(bus)?, Patience::take(&mut arguments)?);
    arguments.finish()?;
    if patience.was_given() {
        return perform(session, target, &Operation::OpenTray, &patience);
    }
    match bus.with_flush(target, |drive, now| {
        (drive.operate(&Operation::OpenTray, now), drive.snapshot())
    })? {
        (Ok(()) | Err(Refusal::Locked), _) => Ok(json!({})),
        (Err(refusal), state) => Err(explain(bus, target, refusal, &state, Duration::ZERO)),
    }
}

pub(super) fn close_tray(session: &mut Session<'_>, arguments: Arguments) -> QmpResult<Value> {
    perform_unhindered(session, arguments, &Operation::CloseTray)
}

pub(super) fn remove_medium(session: &mut Session<'_>, arguments: Arguments) -> QmpResult<Value> {
    perform_unhindered(session, arguments, &Operation::Remove)
}

pub(super) fn select_slot(session: &mut Session<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let target = arguments.drive(&session.server.bus)?;
    let (slot, patience) =
        (SlotNumber(arguments.required("slot")?), Patience::take(&mut arguments)?);
    arguments.finish()?;
    perform(session, target, &Operation::Select(slot), &patience)
}

/// For the operations that no lock stops.
fn perform_unhindered(
    session: &Session<'_>,
    mut arguments: Arguments,
    operation: &Operation,
) -> QmpResult<Value> {
    let target = arguments.drive(&session.server.bus)?;
    arguments.finish()?;
    perform(session, target, operation, &Patience::default())
}
