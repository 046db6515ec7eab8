//! `ctl add`, `ctl remove`, `ctl save` and `ctl restore`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use serde_json::json;

use super::descriptors::{FilePasser, prepare_image};
use super::{Arguments, absolute, query_drive, report_warnings, without_nulls};
use crate::cli::{outputs, print};
use crate::control::Client;
use crate::disc::Media;
use crate::image::Label;
use crate::state;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Verb {
    /// Add a drive, and print its name. To choose the name, give --drive
    Add {
        /// The path or URL of its disc image
        image: Option<PathBuf>,
        /// The volume name to use when a folder is served as a disc. The default is the folder's
        /// name
        #[arg(long, value_name = "TEXT", requires = "image")]
        label: Option<Label>,
        /// Present an ISO or a folder as a CD or as a DVD. By default, its size decides
        #[arg(long, value_name = "MEDIA", requires = "image")]
        media: Option<Media>,
        /// Its SCSI target. The default is the lowest that is free
        #[arg(long, value_name = "N")]
        target: Option<u8>,
        /// The kind of drive. The default is the backend's
        #[arg(long, value_name = "NAME")]
        model: Option<String>,
        /// Make it a changer with this many slots
        #[arg(long, value_name = "N")]
        slots: Option<usize>,
    },
    /// Remove the drive that --drive names, without asking the guest
    Remove,
    /// Write the state of all drives to a file
    Save {
        #[arg(value_parser = outputs::file())]
        file: PathBuf,
    },
    /// Replace all drives with those of a saved state
    Restore {
        file: PathBuf,
        /// Do not report a disc change to the guest. Use this if the guest has not run since the
        /// save
        #[arg(long)]
        paused: bool,
    },
}

impl Verb {
    pub(super) fn run(&self, client: &mut Client, common: &Arguments) -> Result<ExitCode> {
        let id = &common.drive;
        let (command, arguments) = match self {
            Self::Add { image, label, media, target, model, slots } => {
                let filename = image
                    .as_deref()
                    .map(|image| prepare_image(client, image, label.clone()))
                    .transpose()?;
                let arguments = json!({
                    "driver": "scsi-cd", "id": id, "scsi-id": target, "model": model, "slots": slots,
                    "filename": filename, "label": label, "media": media,
                });
                ("device_add", arguments)
            }
            Self::Remove => {
                ensure!(id.is_some(), "name the drive to remove with --drive");
                query_drive(client, id.as_deref())?;
                ("device_del", json!({ "id": id }))
            }
            _ if id.is_some() => bail!("a saved state holds all drives; leave --drive out"),
            Self::Save { file } if FilePasser::if_needed(client)?.is_some() => {
                let document = client.execute("query-state", json!({}))?;
                state::save(file, &serde_json::from_value(document)?)?;
                return common.show_if_json(&json!({}));
            }
            Self::Save { file } => ("state-save", json!({ "filename": absolute(file)? })),
            Self::Restore { file, paused } => {
                FilePasser::if_needed(client)?
                    .iter_mut()
                    .try_for_each(|own| own.pass_state(file))?;
                ("state-restore", json!({ "filename": absolute(file)?, "paused": paused }))
            }
        };
        let result = client.execute(command, without_nulls(arguments))?;
        report_warnings(&result);
        match result["id"].as_str() {
            Some(id) if common.json => print(&query_drive(client, Some(id))?.to_string()),
            Some(id) => print(id),
            None => common.show_if_json(&result),
        }
    }
}
