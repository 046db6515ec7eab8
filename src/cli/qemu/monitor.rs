//! Changes QEMU's boot order through a monitor of our own. Only the supervisor runs this, as a
//! monitor can start programs.

use std::ffi::OsString;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::{fs, io, thread};

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde_json::{Value, json};

use super::options::Options;
use super::{DEVICE_ID, with_path};
use crate::cli::wording::list;
use crate::control::{Client, ClientError};

const SOCKET: &str = "monitor";
const CONFIG_FILE: &str = "monitor.cfg";
const CHARDEV_ID: &str = "vhost-cdrom-monitor";

/// The value of `bootindex` for a device that is not in the order.
const UNLISTED: i64 = -1;
/// Our controller has index 0 at the start, and this one after the first boot.
const AFTER_DISKS: i64 = 1000;
const FIRST_DISK: i64 = 1;
/// For `-boot order`: c is the disk, d the CD drives and n the network.
const DISC_FIRST: &str = "dcn";
const DISK_FIRST: &str = "cdn";
/// Where the devices of a command line are in QEMU's object tree.
const CONTAINERS: [&str; 3] =
    ["/machine/peripheral", "/machine/peripheral-anon", "/machine/unattached"];

/// Which devices are given a `bootindex`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(in crate::cli) enum Reordering {
    /// Only our controller, until the guest has booted. SeaBIOS's own order has the disk before any
    /// disc.
    Disc,
    /// All devices, as edk2 boots no device that the order leaves out.
    AllDevices,
    /// None. The order is that of `-boot order`, in which each kind of device has a letter.
    Letters,
}

impl Reordering {
    pub(in crate::cli) fn name(self) -> String {
        self.to_possible_value().unwrap_or_default().get_name().into()
    }

    /// The options that give QEMU the monitor. `-mon` would take away its default one, and with it
    /// Ctrl-A X, which a monitor in a config file does not.
    pub(super) fn options(self, folder: &Path) -> io::Result<Vec<OsString>> {
        let config = folder.join(CONFIG_FILE);
        let section = format!("[mon \"{CHARDEV_ID}\"]\nchardev = \"{CHARDEV_ID}\"\n");
        fs::write(&config, section + "mode = \"control\"\n")?;
        let chardev = with_path(&format!("socket,id={CHARDEV_ID},path="), &folder.join(SOCKET));
        let mut words = vec!["-chardev".into(), chardev, "-readconfig".into(), config.into()];
        words.extend((self == Self::AllDevices).then(|| "-S".into()));
        if self == Self::Letters {
            words.extend(["-boot".into(), format!("order={DISC_FIRST}").into()]);
        }
        Ok(words)
    }
}

enum Event {
    Connected(UnixStream),
    GuestBooted,
}

pub(in crate::cli) struct Monitor(Sender<Event>);

impl Monitor {
    /// `command` is QEMU's, with the words of [`Reordering::options`] added.
    pub(in crate::cli) fn listen(
        folder: &Path,
        reordering: Reordering,
        command: &[OsString],
    ) -> Result<Self> {
        let listener = UnixListener::bind(folder.join(SOCKET))
            .context("cannot listen for QEMU's monitor; set TMPDIR to a shorter path")?;
        let options = Options::parse(command);
        let mut order = BootOrder {
            reordering,
            stays_paused: options.named("S").count() > 1,
            ends_at_reset: options.has("no-reboot")
                || options.values("action", "reboot").last() == Some("shutdown"),
            qemu: None,
        };
        let (sender, events) = mpsc::channel();
        let for_connections = sender.clone();
        // A wrapper script may start QEMU more than once.
        thread::Builder::new().spawn(move || {
            listener
                .incoming()
                .flatten()
                .try_for_each(|qemu| for_connections.send(Event::Connected(qemu)))
        })?;
        thread::Builder::new()
            .spawn(move || events.into_iter().for_each(|event| order.handle(event)))?;
        Ok(Self(sender))
    }

    pub(in crate::cli) fn guest_booted(&self) {
        // The receiver lasts as long as the process.
        _ = self.0.send(Event::GuestBooted);
    }
}

struct BootOrder {
    reordering: Reordering,
    /// The user has given `-S` too.
    stays_paused: bool,
    ends_at_reset: bool,
    /// Connected until the guest has booted.
    qemu: Option<Client>,
}

impl BootOrder {
    fn handle(&mut self, event: Event) {
        let result = match event {
            Event::Connected(stream) => self.start(stream),
            Event::GuestBooted => self.put_disc_after_disks(),
        };
        match result {
            Ok(()) | Err(ClientError::Closed) => {}
            Err(error) => log::warn!("cannot set QEMU's boot order: {error}"),
        }
    }

    fn start(&mut self, stream: UnixStream) -> Result<(), ClientError> {
        let qemu = self.qemu.insert(Client::over(stream)?);
        if self.reordering != Reordering::AllDevices {
            return Ok(());
        }
        let result = list_all_devices(qemu).and_then(|()| reset(qemu, self.ends_at_reset));
        if !self.stays_paused {
            qemu.execute("cont", json!({}))?;
        }
        result
    }

    /// QEMU gives the firmware the new order at the next reset.
    fn put_disc_after_disks(&mut self) -> Result<(), ClientError> {
        let Some(qemu) = &mut self.qemu.take() else { return Ok(()) };
        match self.reordering {
            Reordering::Disc => set_boot_index(qemu, DEVICE_ID, UNLISTED),
            Reordering::AllDevices => set_boot_index(qemu, DEVICE_ID, AFTER_DISKS),
            Reordering::Letters => {
                let line = json!({ "command-line": format!("boot_set {DISK_FIRST}") });
                qemu.execute("human-monitor-command", line).map(drop)
            }
        }
    }
}

/// The disks come first, then the other CD drives, and then the network.
fn list_all_devices(qemu: &mut Client) -> Result<(), ClientError> {
    let block_devices = qemu.execute("query-block", json!({}))?;
    let path_of = |device: &Value| device["qdev"].as_str().map(String::from);
    let (removable, disks): (Vec<_>, Vec<_>) =
        list(&block_devices).partition(|device| device["removable"] == true);
    let mut disks: Vec<String> = disks.into_iter().filter_map(path_of).collect();
    let mut later: Vec<String> = removable.into_iter().filter_map(path_of).collect();
    // Add the network cards, and devices with no block backend in QEMU, such as a vhost-user disk.
    for path in all_devices(qemu)? {
        if property(qemu, &path, "mac")?.is_some() {
            later.push(path);
        } else if !later.iter().any(|other| is_same_device(other, &path)) {
            disks.push(path);
        }
    }
    for (paths, mut index) in [(disks, FIRST_DISK), (later, AFTER_DISKS + 1)] {
        for path in paths {
            if property(qemu, &path, "bootindex")? == Some(json!(UNLISTED)) {
                set_boot_index(qemu, &path, index)?;
                index += 1;
            }
        }
    }
    Ok(())
}

/// `query-block` names a device by its id, if it has one.
fn is_same_device(qdev: &str, path: &str) -> bool {
    qdev == path || path == format!("{}/{qdev}", CONTAINERS[0])
}

fn all_devices(qemu: &mut Client) -> Result<Vec<String>, ClientError> {
    let mut paths = Vec::new();
    for container in CONTAINERS {
        let members = qemu.execute("qom-list", json!({ "path": container }))?;
        let is_child = |member: &&Value| {
            let kind = member["type"].as_str().unwrap_or_default();
            kind.starts_with("child<") && !matches!(kind, "child<irq>" | "child<memory-region>")
        };
        let mut names: Vec<&str> =
            list(&members).filter(is_child).filter_map(|member| member["name"].as_str()).collect();
        // This puts device[2] before device[10].
        names.sort_by_key(|name| (name.len(), *name));
        paths.extend(names.into_iter().map(|name| format!("{container}/{name}")));
    }
    Ok(paths)
}

/// `None` if the device has no such property.
fn property(qemu: &mut Client, path: &str, name: &str) -> Result<Option<Value>, ClientError> {
    match qemu.execute("qom-get", json!({ "path": absolute(path), "property": name })) {
        Err(ClientError::Refused(_)) => Ok(None),
        result => result.map(Some),
    }
}

fn set_boot_index(qemu: &mut Client, path: &str, index: i64) -> Result<(), ClientError> {
    let arguments = json!({ "path": absolute(path), "property": "bootindex", "value": index });
    qemu.execute("qom-set", arguments).map(drop)
}

fn absolute(path_or_id: &str) -> String {
    match path_or_id.starts_with('/') {
        true => path_or_id.into(),
        false => format!("{}/{path_or_id}", CONTAINERS[0]),
    }
}

/// Puts the order into effect in a VM that has not run yet.
fn reset(qemu: &mut Client, ends_at_reset: bool) -> Result<(), ClientError> {
    if ends_at_reset {
        qemu.execute("set-action", json!({ "reboot": "reset" }))?;
    }
    qemu.execute("system_reset", json!({}))?;
    while qemu.next_event(None)?["event"] != "RESET" {}
    if ends_at_reset {
        qemu.execute("set-action", json!({ "reboot": "shutdown" }))?;
    }
    Ok(())
}
