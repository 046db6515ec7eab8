//! The commands that move trays and discs, and their wait for a guest that holds the lock.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::error::{QmpError, QmpResult};
use super::session::Session;
use crate::bus::{Bus, Target};
use crate::drive::{Drive, Operation, Refusal, SlotNumber, Snapshot, Time};
use crate::image::Image;

/// Linux polls for an eject request every two seconds.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
/// A guest that obeys an eject request unlocks and then ejects. A new disc that went in between
/// the two would be the one ejected, so the second step is given this long.
const EJECT_GRACE: Duration = Duration::from_secs(1);

/// What to do about a lock.
struct Patience {
    force: bool,
    timeout: Option<Duration>,
}

impl Patience {
    fn take(arguments: &mut Arguments) -> QmpResult<Self> {
        let force = arguments.optional("force")?.unwrap_or(false);
        let timeout = arguments.seconds("timeout")?;
        if timeout > Some(MAX_TIMEOUT) {
            let most = MAX_TIMEOUT.as_secs();
            return Err(QmpError::generic(format!("Parameter 'timeout' expects at most {most}")));
        }
        Ok(Self { force, timeout })
    }
}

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
        None | Some("retain" | "read-write") => session.open_options(),
        Some("read-only") => session.open_options().without_recording(),
        Some(mode) => {
            let message = format!("Parameter 'read-only-mode' does not accept value '{mode}'");
            return Err(QmpError::generic(message));
        }
    };
    arguments.finish()?;

    // On this client's thread and with no lock, so that slow storage delays nobody else.
    let images = options.open_all(&filename).map_err(QmpError::generic)?;
    let is_read_only =
        |image: &Image| image.disc.recording().is_none_or(|disc| disc.is_write_protected());
    if mode.as_deref() == Some("read-write") && images.iter().any(is_read_only) {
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
    target: Target,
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
    if patience.force || patience.timeout.is_some() {
        return perform(session, target, &Operation::OpenTray, &patience);
    }
    let _locked_or_done = bus.with(target, |drive, now| drive.operate(&Operation::OpenTray, now));
    Ok(json!({}))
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
    perform(session, target, operation, &Patience { force: false, timeout: None })
}

fn perform(
    session: &Session<'_>,
    target: Target,
    operation: &Operation,
    patience: &Patience,
) -> QmpResult<Value> {
    let bus = &session.server.bus;
    let operate = if patience.force { Drive::force } else { Drive::operate };
    // The snapshot holds the old disc, so that its file is closed outside the drive's lock.
    let (mut before, mut result) =
        bus.with(target, |drive, now| (drive.snapshot(), operate(drive, operation, now)));
    let timeout = patience.timeout.unwrap_or(DEFAULT_TIMEOUT);
    if result == Err(Refusal::Locked) {
        (before, result) = perform_once_unlocked(session, target, operation, timeout);
        bus.with(target, |drive, _| drive.stop_awaiting_eject());
    }
    result.map(|()| json!({})).map_err(|refusal| explain(bus, target, refusal, &before, timeout))
}

fn perform_once_unlocked(
    session: &Session<'_>,
    target: Target,
    operation: &Operation,
    timeout: Duration,
) -> (Snapshot, Result<(), Refusal>) {
    let deadline = Instant::now() + timeout;
    let mut end_of_grace = None;
    loop {
        let seen = session.server.changes();
        let is_abandoned = session.outbox.is_abandoned();
        let attempt = |drive: &mut Drive, now: Time| {
            let before = drive.snapshot();
            if is_abandoned || drive.slot_to_unlock(operation) != Ok(None) {
                end_of_grace = None;
                return (before, Err(Refusal::Locked));
            }
            let grace = end_of_grace.get_or_insert(deadline.min(Instant::now() + EJECT_GRACE));
            let may_still_eject = !before.is_open && !before.is_eject_request_unread;
            if may_still_eject && Instant::now() < *grace {
                return (before, Err(Refusal::Locked));
            }
            (before, drive.operate(operation, now))
        };
        let is_last_attempt = is_abandoned || Instant::now() >= deadline;
        let (before, result) = session.server.bus.with(target, attempt);
        if result != Err(Refusal::Locked) || is_last_attempt {
            return (before, result);
        }
        session.server.wait_for_change(seen, end_of_grace.unwrap_or(deadline));
    }
}

fn explain(
    bus: &Bus,
    target: Target,
    refusal: Refusal,
    state: &Snapshot,
    waited: Duration,
) -> QmpError {
    let id = bus.id(target);
    QmpError::generic(match refusal {
        Refusal::TrayClosed => format!("Tray of device '{id}' is not open"),
        Refusal::NoSuchSlot if state.changer.is_none() => {
            format!("Device '{id}' is not a changer, so it has only slot 0")
        }
        Refusal::NoSuchSlot => format!("Device '{id}' has slots 0 to {}", state.slots.len() - 1),
        Refusal::Stuck => format!("Device '{id}' is stuck because of a fault rule; clear it"),
        Refusal::OtherSlotLocked => format!(
            "That slot of '{id}' is locked by the guest, which has loaded another since; have the \
             guest load and unlock it, or use force"
        ),
        Refusal::Locked => {
            let lock = if state.has_persistent_lock { "persistent prevent" } else { "prevent" };
            let reaction = match (bus.has_vmm(), state.is_eject_request_unread) {
                (false, _) => "its VMM is no longer connected".into(),
                (true, true) => format!("it did not look for an eject request within {waited:?}"),
                (true, false) => format!("it read the eject request, but held on for {waited:?}"),
            };
            format!(
                "Device '{id}' is locked by the guest ({lock} medium removal), and {reaction}; \
                 unmount or eject the disc in the guest, or use force"
            )
        }
    })
}
