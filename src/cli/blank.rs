//! `vhost-cdrom blank --media KIND PATH`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use crate::disc::MediumKind;
use crate::image;
use crate::names::named;
use crate::staged::{Staged, publish};

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// cd-r, cd-rw, dvd-r, dvd+r, dvd+rw or dvd-ram
    #[arg(long, value_name = "KIND", value_parser = medium)]
    media: MediumKind,
    /// The file to create. Use it afterwards like any other image
    #[arg(value_parser = super::outputs::file())]
    path: PathBuf,
}

fn medium(name: &str) -> Result<MediumKind, String> {
    named(&MediumKind::RECORDABLE, "recordable medium", name)
}

pub(super) fn main(Arguments { media, path }: &Arguments) -> Result<ExitCode> {
    let create = || {
        ensure!(path.symlink_metadata().is_err(), "it exists; choose another name, or remove it");
        let mut disc = Staged::new(path, false)?;
        image::write_blank(*media, &mut disc.file)?;
        publish(vec![disc])
    };
    create().with_context(|| format!("cannot create {path:?}"))?;
    Ok(ExitCode::SUCCESS)
}
