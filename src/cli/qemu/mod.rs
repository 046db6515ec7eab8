//! Adds the drives to a QEMU command line.

mod host;
mod options;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::size::parse_size;
use options::Options;

pub(super) use host::default_command;

/// QEMU's own default, which applies when the command has no `-m`.
const DEFAULT_MEMORY: u64 = 128 << 20;
/// QEMU rounds the size of the guest's memory up to this.
const MEMORY_ALIGNMENT: u64 = 8192;

/// The arguments to append to `command`, so that it gets the drives at `socket`.
pub(super) fn additions(command: &[OsString], socket: &Path) -> Result<Vec<OsString>> {
    let options = Options::parse(command);
    ensure!(
        !options.has("daemonize"),
        "-daemonize would leave the VM without its drives; drop it, or serve with --socket-path"
    );

    let mut words: Vec<OsString> = shared_memory(&options)?.into_iter().map(Into::into).collect();
    words.extend(accelerators(&options).iter().map(Into::into));
    let mut chardev = OsString::from("socket,id=vhost-cdrom,path=");
    chardev.push(escape_commas(socket.as_os_str()));
    words.extend(["-chardev".into(), chardev, "-device".into(), device(&options).into()]);
    Ok(words)
}

/// vhost-user needs all of the guest's memory to be shared with the backend.
fn shared_memory(options: &Options) -> Result<Vec<String>> {
    const ID: &str = "vhost-cdrom-memory";

    let base_memory = || options.values("numa", "memdev").chain(options.machine("memory-backend"));
    let mut all_memory = base_memory().chain(options.values("device", "memdev"));
    if let Some(id) = all_memory.find(|id| options.is_private_memory(id)) {
        bail!("the drives cannot reach the memory backend {id:?}; add share=on to its -object");
    }
    if base_memory().next().is_some() {
        return Ok(Vec::new());
    }
    ensure!(
        !options.has("numa"),
        "the drives cannot reach this -numa node's memory; give each node a memdev= with share=on"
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

/// QEMU would make a request queue for each vCPU, which fails beyond 62. One thread serves them
/// all, so one queue is enough.
fn device(options: &Options) -> String {
    let is_microvm = options.machine("type").is_some_and(|machine| machine == "microvm");
    let kind = if is_microvm { "vhost-user-scsi" } else { "vhost-user-scsi-pci" };
    let has_boot_order =
        options.has_boot_order() || options.has("kernel") || options.has_key("bootindex");
    let boot = if has_boot_order { "" } else { ",bootindex=0" };
    format!("{kind},chardev=vhost-cdrom,num_queues=1{boot}")
}

/// A single comma would end the option's value.
fn escape_commas(text: &OsStr) -> OsString {
    let parts: Vec<&[u8]> = text.as_bytes().split(|&byte| byte == b',').collect();
    OsString::from_vec(parts.join(&b",,"[..]))
}
