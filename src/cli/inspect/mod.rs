//! `vhost-cdrom inspect IMAGE [--json]`.

mod report;
mod text;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde_json::{Value, json};

use super::{images, print};
use crate::image::link::shown_path;

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// A disc image of any format, its URL, or a folder
    image: PathBuf,
    /// Print JSON, for scripts
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    access: images::Access,
}

pub(super) fn main(arguments: &Arguments) -> Result<ExitCode> {
    let images = arguments.access.options_for(&arguments.image)?.open_all(&arguments.image)?;
    let mut reports = images.into_iter().map(report::describe).collect::<Result<Vec<Value>>>()?;
    if !arguments.json {
        return print(&reports.iter().map(text::render).collect::<Vec<String>>().join("\n\n"));
    }
    let path = shown_path(&arguments.image).to_string_lossy().into_owned();
    let report = match &mut reports[..] {
        [only] => {
            only["image"] = path.into();
            only.take()
        }
        _ => json!({ "image": path, "format": "disc playlist", "discs": reports }),
    };
    print(&format!("{report:#}"))
}
