//! `--adopt-cdroms`: takes the CD drives out of a QEMU command, for ours to replace.

use std::ffi::OsString;
use std::path::PathBuf;

use super::NO_DEFAULT_CDROM;
use super::boot_order::BootIndex;
use super::options::{Entry, Options};

pub(in crate::cli) struct AdoptedDrive {
    pub(in crate::cli) image: Option<PathBuf>,
    boot_index: Option<u32>,
}

/// The drives are in the order of the command line.
pub(in crate::cli) fn adopt_cdroms(command: &mut Vec<OsString>) -> Vec<AdoptedDrive> {
    let options = Options::parse(command);
    let (mut drives, mut taken) = (Vec::new(), Vec::new());
    for option in options.entries() {
        let device = options.named("device").find(|device| is_attached_to(option, device));
        let image = match option.name() {
            "cdrom" => command.get(option.position() + 1).map(PathBuf::from),
            "drive" if option.value("media") == Some("cdrom") || device.is_some_and(is_cd) => {
                taken.extend(device.map(Entry::position));
                option.file().map(PathBuf::from)
            }
            _ => continue,
        };
        taken.push(option.position());
        drives.push(AdoptedDrive {
            image: image.filter(|path| !path.as_os_str().is_empty()),
            boot_index: device.and_then(|device| device.value("bootindex")?.parse().ok()),
        });
    }
    let is_taken = |at: usize| taken.iter().any(|&option| at == option || at == option + 1);
    let rest = command.drain(..).enumerate().filter(|&(at, _)| !is_taken(at));
    *command = rest.map(|(_, word)| word).collect();
    if !drives.is_empty() {
        command.extend(NO_DEFAULT_CDROM.map(Into::into));
    }
    drives
}

fn is_attached_to(drive: &Entry, device: &Entry) -> bool {
    drive.name() == "drive" && drive.value("id").is_some_and(|id| device.value("drive") == Some(id))
}

fn is_cd(device: &Entry) -> bool {
    matches!(device.value_or_first("driver"), Some("ide-cd" | "scsi-cd"))
}

/// The place in the boot order that the user gave to one of these drives, which are the last of
/// `drive_count`. Our controller has one place, so the earliest counts.
pub(in crate::cli) fn adopted_boot_index(
    adopted: &[AdoptedDrive],
    drive_count: usize,
) -> Option<BootIndex> {
    let first = drive_count.saturating_sub(adopted.len());
    let places = adopted.iter().zip(first..).filter_map(|(drive, target)| {
        Some(BootIndex { index: drive.boot_index?, target: target.min(drive_count - 1) as u8 })
    });
    places.min_by_key(|place| place.index)
}
