//! The commands that move trays and discs.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::context::Context;
use super::error::{QmpError, QmpResult};
use super::locks::{LockPolicy, explain, perform};
use crate::bus::{Bus, TargetId};
use crate::drive::{DriveConfig, Operation, Refusal, SlotNumber};
use crate::image::Image;

pub(super) fn eject(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let target = arguments.drive(context.bus())?;
    let (slot, policy) = (arguments.slot()?, LockPolicy::from_arguments(&mut arguments)?);
    arguments.finish()?;
    perform(context, target, &Operation::Eject { slot }, &policy)
}

pub(super) fn change_medium(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let target = arguments.drive(context.bus())?;
    let filename: PathBuf = arguments.required("filename")?;
    let (slot, policy) = (arguments.slot()?, LockPolicy::from_arguments(&mut arguments)?);
    if let Some(format) = arguments.optional::<String>("format")?.filter(|format| format != "raw") {
        return Err(QmpError::generic(format!("Unknown driver '{format}'; leave 'format' out")));
    }
    let mode = arguments.optional::<String>("read-only-mode")?;
    let options = match mode.as_deref() {
        None | Some("retain" | "read-write") => context.open_options().clone(),
        Some("read-only") => context.open_options().without_recording(),
        Some(mode) => {
            let message = format!("Parameter 'read-only-mode' does not accept value '{mode}'");
            return Err(QmpError::generic(message));
        }
    };
    let options = options.with_label(arguments.optional("label")?);
    let options = options.with_media(arguments.optional("media")?);
    arguments.finish()?;

    let images = context.open_images(&filename, options)?;
    if mode.as_deref() == Some("read-write") && !images.iter().all(|image| image.disc.is_writable())
    {
        return Err(QmpError::generic("The disc is read-only, and cannot be 'read-write'"));
    }
    let slots = match images.len() {
        1 => vec![slot],
        count => slots_for_list(context.bus(), target, slot, count)?,
    };
    let result = context.bus().with(target, |drive, _| warnings_of(&images, drive.config()));
    for (slot, image) in slots.into_iter().zip(images) {
        perform(context, target, &Operation::Insert { slot, disc: image.disc }, &policy)?;
    }
    Ok(result)
}

/// The reply to a command that has opened these images for a drive: any warnings.
pub(super) fn warnings_of(images: &[Image], config: &DriveConfig) -> Value {
    let own = images.iter().flat_map(|image| image.warnings.iter().cloned());
    let unreadable = images.iter().filter_map(|image| config.why_unreadable(&image.disc));
    let warnings: Vec<String> = own.chain(unreadable).collect();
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
    let room = bus.with(target, |drive, _| drive.status()).slots.len().saturating_sub(first.into());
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
pub(super) fn open_tray(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let bus = context.bus();
    let (target, policy) = (arguments.drive(bus)?, LockPolicy::from_arguments(&mut arguments)?);
    arguments.finish()?;
    if policy.is_explicit() {
        return perform(context, target, &Operation::OpenTray, &policy);
    }
    match bus.with_flush(target, |drive, now| {
        (drive.operate(&Operation::OpenTray, now), drive.status())
    })? {
        (Ok(()) | Err(Refusal::Locked), _) => Ok(json!({})),
        (Err(refusal), state) => Err(explain(bus, target, refusal, &state, Duration::ZERO)),
    }
}

pub(super) fn close_tray(context: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    perform_without_lock_policy(context, arguments, &Operation::CloseTray)
}

pub(super) fn remove_medium(context: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    perform_without_lock_policy(context, arguments, &Operation::Remove)
}

pub(super) fn select_slot(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let target = arguments.drive(context.bus())?;
    let (slot, policy) =
        (SlotNumber(arguments.required("slot")?), LockPolicy::from_arguments(&mut arguments)?);
    arguments.finish()?;
    perform(context, target, &Operation::Select(slot), &policy)
}

/// Performs an operation that the guest's lock does not prevent.
fn perform_without_lock_policy(
    context: &Context<'_>,
    mut arguments: Arguments,
    operation: &Operation,
) -> QmpResult<Value> {
    let target = arguments.drive(context.bus())?;
    arguments.finish()?;
    perform(context, target, operation, &LockPolicy::default())
}
