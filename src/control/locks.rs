//! Performs a tray or slot operation, and waits while the guest prevents medium removal.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::context::Context;
use super::error::{QmpError, QmpResult};
use crate::bus::{Bus, TargetId};
use crate::drive::{Drive, DriveStatus, Operation, Refusal, Time};

/// Linux polls for an eject request every two seconds.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
/// A guest that obeys an eject request unlocks and then ejects. A disc inserted between those
/// two commands would be the one ejected, so an operation waits this long for the eject.
const EJECT_GRACE: Duration = Duration::from_secs(1);

/// What to do if the guest has locked the tray: break the lock, or wait for its release.
#[derive(Default)]
pub(super) struct LockPolicy {
    force: bool,
    timeout: Option<Duration>,
}

impl LockPolicy {
    pub(super) fn is_explicit(&self) -> bool {
        self.force || self.timeout.is_some()
    }

    pub(super) fn from_arguments(arguments: &mut Arguments) -> QmpResult<Self> {
        let force = arguments.optional("force")?.unwrap_or(false);
        let timeout = arguments.seconds("timeout")?;
        if timeout > Some(MAX_TIMEOUT) {
            let most = MAX_TIMEOUT.as_secs();
            return Err(QmpError::generic(format!("Parameter 'timeout' expects at most {most}")));
        }
        Ok(Self { force, timeout })
    }
}

pub(super) fn perform(
    context: &Context<'_>,
    target: TargetId,
    operation: &Operation,
    policy: &LockPolicy,
) -> QmpResult<Value> {
    let bus = context.bus();
    let operate = if policy.force { Drive::force } else { Drive::operate };
    // The status holds the old disc, so that its file is closed outside the drive's lock.
    let (mut before, mut result) =
        bus.with_flush(target, |drive, now| (drive.status(), operate(drive, operation, now)))?;
    let timeout = policy.timeout.unwrap_or(DEFAULT_TIMEOUT);
    if result == Err(Refusal::Locked) {
        let attempt = perform_once_unlocked(context, target, operation, timeout);
        bus.with(target, |drive, _| drive.stop_awaiting_eject());
        (before, result) = attempt?;
    }
    result.map(|()| json!({})).map_err(|refusal| explain(bus, target, refusal, &before, timeout))
}

fn perform_once_unlocked(
    context: &Context<'_>,
    target: TargetId,
    operation: &Operation,
    timeout: Duration,
) -> QmpResult<(DriveStatus, Result<(), Refusal>)> {
    let deadline = Instant::now() + timeout;
    let mut end_of_grace = None;
    loop {
        let seen = context.drive_events().count();
        let is_client_gone = context.is_client_gone();
        let attempt = |drive: &mut Drive, now: Time| {
            let before = drive.status();
            if is_client_gone || drive.slot_to_unlock(operation) != Ok(None) {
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
        let is_last_attempt = is_client_gone || Instant::now() >= deadline;
        let (before, result) = context.bus().with_flush(target, attempt)?;
        if result != Err(Refusal::Locked) || is_last_attempt {
            return Ok((before, result));
        }
        context.drive_events().wait_for_next(seen, end_of_grace.unwrap_or(deadline));
    }
}

pub(super) fn explain(
    bus: &Bus,
    target: TargetId,
    refusal: Refusal,
    state: &DriveStatus,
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
