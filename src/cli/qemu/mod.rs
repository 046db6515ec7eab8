//! Adds the drives to a QEMU command line.

mod adopt;
mod attachment;
mod boot_order;
mod default_vm;
mod host;
mod monitor;
mod options;
mod qcow2;
mod uefi;

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::size::parse_size;
use crate::staged::folder_of;
use boot_order::{BootIndex, BootPlan};
use options::Options;

pub(super) use adopt::{adopt_cdroms, adopted_boot_index};
pub(super) use attachment::{Attachment, BusOptions};
pub(super) use boot_order::BootDisc;
pub(super) use default_vm::DefaultVm;
pub(super) use monitor::{Monitor, Reordering};

const DEVICE_ID: &str = "vhost-cdrom";
/// QEMU adds an empty CD drive unless the command mentions one. This sets a default value.
const NO_DEFAULT_CDROM: [&str; 2] = ["-global", "scsi-cd.channel=0"];
/// QEMU's own default, which applies when the command has no `-m`.
const DEFAULT_MEMORY: u64 = 128 << 20;
/// QEMU rounds the size of the guest's memory up to this.
const MEMORY_ALIGNMENT: u64 = 8192;

/// `command`, changed so that it gets the drives at `socket`, and what the supervisor is to do to
/// its boot order. The socket's folder is private, and gets further files.
pub(super) fn with_drives(
    mut command: Vec<OsString>,
    attachment: Attachment,
    socket: &Path,
    discs: &[BootDisc],
    given_boot_index: Option<BootIndex>,
) -> Result<(Vec<OsString>, Option<Reordering>)> {
    let options = Options::parse(&command);
    ensure!(
        !options.has("daemonize"),
        "-daemonize would leave the VM without its drives; drop it, or serve with --socket-path"
    );

    if attachment.needs_shared_memory() {
        command.extend(shared_memory(&options)?.into_iter().map(Into::into));
    }
    command.extend(accelerators(&options).iter().map(Into::into));
    let BootPlan { index, reordering } =
        boot_order::arrange(&options, attachment, discs, given_boot_index);
    command.extend(attachment.devices(&options, socket, index)?);
    if let Some(reordering) = reordering {
        command.extend(reordering.options(folder_of(socket))?);
    }
    Ok((command, reordering))
}

/// vhost-user and vfio-user need all of the guest's memory to be shared with the backend.
fn shared_memory(options: &Options) -> Result<Vec<String>> {
    const ID: &str = "vhost-cdrom-memory";

    let base_memory = || options.values("numa", "memdev").chain(options.machine("memory-backend"));
    let mut all_memory = base_memory().chain(options.values("device", "memdev"));
    if let Some(id) = all_memory.find(|id| options.is_private_memory(id)) {
        bail!(
            "the drives cannot reach the memory backend {id:?}; make its -object a memory-backend-memfd or memory-backend-file with share=on"
        );
    }
    if base_memory().next().is_some() {
        return Ok(Vec::new());
    }
    ensure!(
        !options.has("numa"),
        "the drives cannot reach this -numa node's memory; give each node a memdev= that is a memory-backend-memfd with share=on"
    );
    ensure!(
        !options.has("readconfig") || options.memory_size().is_some(),
        "the memory's size in a -readconfig file cannot be seen from here; give it with -m too"
    );
    ensure!(
        !options.has("mem-path"),
        "-mem-path makes memory that the drives cannot reach; use \
         `-object memory-backend-file,id=ram,size=SIZE,mem-path=PATH,share=on \
         -machine memory-backend=ram` instead"
    );

    let size = match options.memory_size() {
        None => DEFAULT_MEMORY,
        Some(text) => parse_size(text)
            .and_then(|size| size.checked_next_multiple_of(MEMORY_ALIGNMENT))
            .with_context(|| {
                format!("cannot read {text:?} as the size in -m; write it like 512M or 2G")
            })?,
    };
    Ok(vec![
        "-object".into(),
        format!("memory-backend-memfd,id={ID},size={size},share=on"),
        "-machine".into(),
        format!("memory-backend={ID}"),
    ])
}

fn accelerators(options: &Options) -> &'static [&'static str] {
    let is_chosen =
        options.has("accel") || options.has("enable-kvm") || options.machine("accel").is_some();
    if is_chosen {
        &[]
    } else if host::kvm_works_for(options.program()) {
        &["-accel", "kvm", "-accel", "tcg"]
    } else {
        &["-accel", "tcg"]
    }
}

/// An option's argument that ends with a path, in which a single comma would end the value.
fn with_path(start: &str, path: &Path) -> OsString {
    let parts: Vec<&[u8]> = path.as_os_str().as_bytes().split(|&byte| byte == b',').collect();
    OsString::from_vec([start.as_bytes(), &parts.join(&b",,"[..])].concat())
}
