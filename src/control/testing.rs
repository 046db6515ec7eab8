//! The commands of the test bench: faults, the trace and the manual clock.

use std::path::PathBuf;

use serde::Deserialize;
use serde_json::{Value, json};

use super::arguments::Arguments;
use super::context::Context;
use super::error::{QmpError, QmpResult};
use super::fault_spec::FaultSpec;
use crate::drive::Drive;
use crate::drive::fault::{Fault, FaultId};

pub(super) fn fault_add(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let bus = context.bus();
    let target = arguments.drive(bus)?;
    let spec = FaultSpec::deserialize(Value::Object(arguments.0)).map_err(QmpError::generic)?;
    let rule = spec.to_rule().map_err(QmpError::generic)?;
    let id =
        bus.with(target, |drive, now| drive.add_fault(rule, now)).map_err(QmpError::generic)?;
    Ok(json!({ "fault": id.0 }))
}

pub(super) fn query_faults(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let bus = context.bus();
    let target = arguments.drive(bus)?;
    arguments.finish()?;
    let describe = |fault: &Fault| {
        let rule = FaultSpec::of(&fault.rule).to_json();
        json!({ "fault": fault.id.0, "matched": fault.matched, "fired": fault.fired, "rule": rule })
    };
    Ok(bus.with(target, |drive, _| drive.faults().to_vec()).iter().map(describe).collect())
}

pub(super) fn fault_clear(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let bus = context.bus();
    let (target, chosen) = (arguments.drive(bus)?, arguments.optional("fault")?.map(FaultId));
    arguments.finish()?;
    bus.with(target, |drive, now| match chosen {
        Some(id) if drive.faults().iter().all(|fault| fault.id != id) => {
            Err(QmpError::generic(format!("Device '{}' has no fault {}", bus.id(target), id.0)))
        }
        _ => {
            drive.clear_faults(chosen, now);
            Ok(json!({}))
        }
    })
}

pub(super) fn fault_release(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let bus = context.bus();
    let target = arguments.drive(bus)?;
    arguments.finish()?;
    bus.with(target, Drive::release_hung_commands);
    Ok(json!({}))
}

pub(super) fn trace_start(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let path: PathBuf = arguments.required("filename")?;
    arguments.finish()?;
    let opened = context.take_passed_files().take_writable(&path);
    context.bus().start_trace(&path, opened).map_err(QmpError::generic)?;
    Ok(json!({}))
}

pub(super) fn trace_stop(context: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    context.bus().stop_trace().map_err(QmpError::generic)?;
    Ok(json!({}))
}

/// Returns once the drives have done all work that falls due, and their output is written.
pub(super) fn clock_advance(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let duration = arguments.seconds("seconds")?;
    let duration = duration.ok_or(QmpError::generic("Parameter 'seconds' is missing"))?;
    arguments.finish()?;
    let bus = context.bus();
    let now = bus.advance_clock(duration).ok_or_else(|| {
        QmpError::generic("The clock is real; start the backend with --clock manual")
    })?;
    bus.catch_up(None);
    Ok(json!({ "now": now.since_power_on().as_secs_f64() }))
}
