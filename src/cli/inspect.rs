//! `vhost-cdrom inspect IMAGE [--json]`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::wording::{binary_size, printable};
use super::{logging, print};
use crate::disc::{Disc, dvd};
use crate::drive::Profile;
use crate::image::{self, BootEntry, Volume};

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// An ISO file or a block device
    image: PathBuf,
    /// Print JSON, for scripts
    #[arg(long)]
    json: bool,
}

struct Report {
    path: String,
    disc: Disc,
    volume: Volume,
    boot_entries: Vec<BootEntry>,
    warnings: Vec<String>,
}

pub(super) fn main(arguments: &Arguments) -> Result<ExitCode> {
    let path = &arguments.image;
    let image::Image { disc, mut warnings } = image::open(path)?;
    let cannot_read = || format!("cannot read {path:?}");
    let volume = Volume::read(&disc).with_context(cannot_read)?;
    let boot_entries = image::boot_entries(&disc, &volume).with_context(cannot_read)?;
    if boot_entries.is_none() {
        warnings.push(format!("{path:?} has a damaged El Torito boot catalog, so it cannot boot"));
    }
    for warning in &warnings {
        logging::report(&format!("warning: {warning}"));
    }
    let report = Report {
        path: path.to_string_lossy().into_owned(),
        disc,
        volume,
        boot_entries: boot_entries.unwrap_or_default(),
        warnings,
    };
    print(&if arguments.json { format!("{:#}", report.to_json()) } else { report.to_text() })
}

impl Report {
    fn layers(&self) -> u8 {
        dvd::Layers::holding(self.disc.sectors()).count()
    }

    fn to_json(&self) -> Value {
        let boot_entry = |entry: &BootEntry| {
            json!({
                "platform": entry.platform(),
                "bootable": entry.is_bootable,
                "emulation": entry.emulation(),
                "lba": entry.address,
                "load_sectors": entry.load_sectors,
            })
        };
        json!({
            "image": self.path,
            "size": self.disc.size(),
            "sectors": self.disc.sectors(),
            "profile": Profile::of(&self.disc).name(),
            "layers": self.layers(),
            "file_systems": self.volume.file_systems(),
            "volume_name": self.volume.name,
            "boot_entries": self.boot_entries.iter().map(boot_entry).collect::<Value>(),
            "warnings": self.warnings,
        })
    }

    fn to_text(&self) -> String {
        let (bytes, sectors) = (self.disc.size(), self.disc.sectors());
        let layers = if self.layers() > 1 { ", dual layer" } else { "" };
        let mut rows = vec![
            ("Image", self.path.clone()),
            ("Size", format!("{} ({bytes} bytes, {sectors} sectors)", binary_size(bytes))),
            ("Profile", format!("{}{layers}", Profile::of(&self.disc).name())),
            ("File system", self.volume.file_systems().join(", ")),
            ("Volume name", self.volume.name.clone().unwrap_or_default()),
        ];
        rows.extend(self.boot_entries.iter().map(|entry| ("Boot", describe(entry))));
        if self.boot_entries.is_empty() {
            rows.push(("Boot", String::new()));
        }
        let line = |(label, value): (&str, String)| {
            let value = if value.is_empty() { "none".into() } else { printable(&value) };
            format!("{label:<12} {value}")
        };
        rows.into_iter().map(line).collect::<Vec<String>>().join("\n")
    }
}

fn describe(entry: &BootEntry) -> String {
    let state = if entry.is_bootable { "" } else { ", marked not bootable" };
    format!(
        "{} at sector {}, emulation: {}{state}",
        entry.platform(),
        entry.address,
        entry.emulation()
    )
}
