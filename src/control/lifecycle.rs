//! The commands that add and remove drives, and that save and restore them all.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::context::Context;
use super::error::{QmpError, QmpResult};
use super::media::warnings_of;
use crate::bus::{AttachedDrive, MAX_DRIVES, TargetId, default_id};
use crate::drive::{ChangerConfig, Drive, DriveConfig};

const DRIVER: &str = "scsi-cd";

pub(super) fn device_add(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let (bus, driver) = (context.bus(), arguments.required::<String>("driver")?);
    if driver != DRIVER {
        return Err(QmpError::generic(format!(
            "'{driver}' is not a valid device model name; use '{DRIVER}'"
        )));
    }
    let id: Option<String> = arguments.optional("id")?;
    let free = (0..MAX_DRIVES as u8).find(|&number| {
        bus.target(number).is_none() && (id.is_some() || bus.find(&default_id(number)).is_none())
    });
    let full = || QmpError::generic(format!("A backend has at most {MAX_DRIVES} drives"));
    let target = arguments.optional("scsi-id")?.or(free).ok_or_else(full)?;
    let id = id.unwrap_or(default_id(target));
    let model: Option<String> = arguments.optional("model")?;
    let mut config =
        context.models().for_drive(model.as_deref(), target).map_err(QmpError::generic)?;
    for (name, key) in ["vendor", "product", "ver", "serial"].into_iter().zip(DriveConfig::IDENTITY)
    {
        if let Some(text) = arguments.optional::<String>(name)? {
            config.set_identity(key, &text).map_err(QmpError::generic)?;
        }
    }
    let slots: Option<usize> = arguments.optional("slots")?;
    let filename: Option<PathBuf> = arguments.optional("filename")?;
    let label = arguments.optional("label")?;
    let media = arguments.optional("media")?;
    arguments.finish()?;
    if label.is_some() && filename.is_none() {
        return Err(QmpError::generic("Parameter 'label' needs a folder in 'filename'"));
    }
    if media.is_some() && filename.is_none() {
        return Err(QmpError::generic("Parameter 'media' needs an image in 'filename'"));
    }

    let changer = ChangerConfig::default();
    slots.map_or(Ok(()), |count| changer.check_slot_count(count)).map_err(QmpError::generic)?;
    let options = context.open_options().clone().with_label(label).with_media(media);
    let open = |path: PathBuf| context.open_images(&path, options);
    let images = filename.map_or(Ok(Vec::new()), open)?;
    let mut discs: Vec<_> = images.iter().map(|image| Some(image.disc.clone())).collect();
    if slots.is_some_and(|count| count < discs.len()) {
        return Err(QmpError::generic(format!(
            "The list has {} discs; raise 'slots'",
            discs.len()
        )));
    }
    discs.resize(slots.unwrap_or(discs.len()), None);
    let drive = Drive::holding(config, None, discs).map_err(QmpError::generic)?;
    let mut result = warnings_of(&images, drive.config());
    result["id"] = json!(id);
    bus.plug(AttachedDrive { id, target, drive }).map_err(QmpError::generic)?;
    Ok(result)
}

/// As in QEMU, the guest is not asked.
pub(super) fn device_del(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let target = arguments.drive(context.bus())?;
    arguments.finish()?;
    let others = context.bus().targets().filter(|&other| other != target).map(TargetId::number);
    context.bus().check_targets(others).map_err(QmpError::generic)?;
    context.bus().unplug(target)?;
    Ok(json!({}))
}

pub(super) fn save(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let path: PathBuf = arguments.required("filename")?;
    arguments.finish()?;
    answer(context.state_store().save(&path))
}

/// Returns the document that `state-save` would write.
pub(super) fn query_state(context: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    context.state_store().capture().map(|document| json!(document)).map_err(QmpError::generic)
}

pub(super) fn restore(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let path: PathBuf = arguments.required("filename")?;
    let is_paused = arguments.optional("paused")?.unwrap_or(false);
    arguments.finish()?;
    answer(context.state_store().restore(
        &path,
        context.take_passed_files().into_files(),
        is_paused,
    ))
}

fn answer(result: anyhow::Result<()>) -> QmpResult<Value> {
    result.map(|()| json!({})).map_err(|error| QmpError::generic(format!("{error:#}")))
}
