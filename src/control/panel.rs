//! The commands that stand for a drive's buttons and its power switch.

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::context::Context;
use super::error::{QmpError, QmpResult};
use crate::drive::{Button, Reset};
use crate::names::named;

pub(super) fn reset_drive(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let bus = context.bus();
    let target = arguments.drive(bus)?;
    let kind = match arguments.optional::<String>("kind")? {
        Some(name) => named(&Reset::ALL, "kind of reset", &name).map_err(QmpError::generic)?,
        None => Reset::PowerOn,
    };
    arguments.finish()?;
    bus.with_flush(target, |drive, now| drive.reset(kind, now))?;
    Ok(json!({}))
}

pub(super) fn press_button(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let bus = context.bus();
    let (target, name) = (arguments.drive(bus)?, arguments.required::<String>("button")?);
    let button = named(&Button::ALL, "button", &name).map_err(QmpError::generic)?;
    arguments.finish()?;
    if bus.with_flush(target, |drive, now| drive.press(button, now))? {
        return Ok(json!({}));
    }
    Err(QmpError::generic(format!(
        "Device '{}' has no audio for that button to act on; play needs an audio CD, and the others a play",
        bus.id(target)
    )))
}
