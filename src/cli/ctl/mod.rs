//! `vhost-cdrom ctl VERB`: a QMP client for people and scripts.

mod backends;
mod descriptors;
mod lifecycle;
mod render;
mod testing;
mod wait;

use std::io::{self, Write};
use std::path::{self, Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde_json::{Value, json};

use super::{logging, print, seconds};
use crate::control::{Client, ClientError};
use crate::disc::Media;
use crate::image::Label;
use backends::Address;
use descriptors::prepare_image;

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    address: Address,
    /// The drive to act on, such as cd1. The default is the first drive, but `status` and `events`
    /// show all drives
    #[arg(long, value_name = "ID", global = true)]
    drive: Option<String>,
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Debug, clap::Subcommand)]
enum Verb {
    /// List the running backends
    List,
    /// Stop the backend. If `run` started it, also stop its VM
    Quit,
    /// Show the drives and their discs
    Status,
    /// Insert a disc, replacing the current one
    Insert {
        /// The path or URL of the image
        image: PathBuf,
        /// The volume name to use when a folder is served as a disc. The default is the folder's
        /// name
        #[arg(long, value_name = "TEXT")]
        label: Option<Label>,
        /// Present an ISO or a folder as a CD or as a DVD. By default, its size decides
        #[arg(long, value_name = "MEDIA")]
        media: Option<Media>,
        #[command(flatten)]
        slot: Slot,
        #[command(flatten)]
        policy: LockPolicy,
    },
    /// Open the tray and take the disc out
    Eject {
        #[command(flatten)]
        slot: Slot,
        #[command(flatten)]
        policy: LockPolicy,
    },
    /// Open the tray, and leave the disc on it
    Open(LockPolicy),
    /// Close the tray
    Close,
    /// Make a changer load a slot
    Select {
        /// The slot's number, from 0
        slot: u8,
        #[command(flatten)]
        policy: LockPolicy,
    },
    /// Reset the drive
    Reset {
        /// power-on, logical-unit, nexus or device
        #[arg(default_value = "power-on")]
        kind: String,
    },
    /// Press a button on the drive's front
    Press {
        /// play, pause, stop, rewind or fast-forward
        button: String,
    },
    #[command(flatten)]
    Testing(testing::Verb),
    #[command(flatten)]
    Lifecycle(lifecycle::Verb),
    /// Wait until the drive reaches a state. Returns at once if it is already in that state
    Wait(wait::Arguments),
    /// Print events until the backend ends
    Events,
}

#[derive(Debug, clap::Args)]
struct Slot {
    /// A changer's slot, from 0. The default is the current one
    #[arg(long, value_name = "N")]
    slot: Option<u8>,
}

#[derive(Debug, clap::Args)]
struct LockPolicy {
    /// Break the guest's lock
    #[arg(long)]
    force: bool,
    /// How long to wait for the guest to give up its lock
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds)]
    timeout: Duration,
}

pub(super) fn main(arguments: &Arguments) -> Result<ExitCode> {
    let result = arguments.run();
    if let (Err(error), true) = (&result, arguments.json) {
        let error = match error.downcast_ref() {
            Some(ClientError::Refused(error)) => json!(error),
            Some(ClientError::TimedOut) => {
                json!({ "class": "Timeout", "desc": format!("{error:#}") })
            }
            _ => json!({ "class": "GenericError", "desc": format!("{error:#}") }),
        };
        print(&json!({ "error": error }).to_string())?;
    }
    result
}

impl Arguments {
    fn run(&self) -> Result<ExitCode> {
        let client = &mut match &self.verb {
            Verb::List => return self.show_backends(),
            Verb::Wait(wait) => {
                return self.show_if_json(&wait.run(&self.address, self.drive.as_deref())?);
            }
            _ => self.address.connect(None)?,
        };
        let (command, mut arguments, policy) = match &self.verb {
            Verb::List | Verb::Wait(_) => unreachable!("these have returned above"),
            Verb::Quit => return self.quit(client),
            Verb::Status => return self.show_status(client),
            Verb::Events => return self.show_events(client),
            Verb::Testing(verb) => return verb.run(client, self),
            Verb::Lifecycle(verb) => return verb.run(client, self),
            Verb::Insert { image, label, media, slot, policy } => {
                let filename = prepare_image(client, image, label.clone())?;
                let arguments = json!({
                    "filename": filename, "label": label, "media": media, "slot": slot.slot,
                });
                ("blockdev-change-medium", arguments, Some(policy))
            }
            Verb::Eject { slot, policy } => ("eject", json!({ "slot": slot.slot }), Some(policy)),
            Verb::Open(policy) => ("blockdev-open-tray", json!({}), Some(policy)),
            Verb::Close => ("blockdev-close-tray", json!({}), None),
            Verb::Select { slot, policy } => ("select-slot", json!({ "slot": slot }), Some(policy)),
            Verb::Reset { kind } => ("reset-drive", json!({ "kind": kind }), None),
            Verb::Press { button } => ("press-button", json!({ "button": button }), None),
        };
        if let Some(policy) = policy {
            arguments["force"] = policy.force.into();
            arguments["timeout"] = policy.timeout.as_secs_f64().into();
        }
        self.act(client, command, arguments)
    }

    fn act(&self, client: &mut Client, command: &str, mut arguments: Value) -> Result<ExitCode> {
        arguments["id"] = query_drive(client, self.drive.as_deref())?["id"].take();
        let result = client.execute(command, without_nulls(arguments))?;
        report_warnings(&result);
        if !self.json {
            return Ok(ExitCode::SUCCESS);
        }
        print(&query_drive(client, self.drive.as_deref())?.to_string())
    }

    fn show_if_json(&self, result: &Value) -> Result<ExitCode> {
        if self.json { print(&result.to_string()) } else { Ok(ExitCode::SUCCESS) }
    }

    fn show_status(&self, client: &mut Client) -> Result<ExitCode> {
        let drives = query_drives(client, self.drive.as_deref())?;
        print(&if self.json { format!("{drives:#}") } else { render::status(&drives) })
    }

    fn show_backends(&self) -> Result<ExitCode> {
        let backends = backends::list()?;
        match (self.json, render::backends(&backends)) {
            (true, _) => print(&format!("{backends:#}")),
            (false, lines) if lines.is_empty() => Ok(ExitCode::SUCCESS),
            (false, lines) => print(&lines),
        }
    }

    /// Returns once the backend has ended, so that a script can use its disk next.
    fn quit(&self, client: &mut Client) -> Result<ExitCode> {
        let result = client.execute("quit", json!({}));
        while client.next_event(None).is_ok() {}
        self.show_if_json(&result?)
    }

    fn show_events(&self, client: &mut Client) -> Result<ExitCode> {
        // This refuses a drive that does not exist.
        query_drives(client, self.drive.as_deref())?;
        let backend = process_id(client);
        loop {
            let event = match client.next_event(None) {
                Err(ClientError::Closed)
                    if self
                        .address
                        .connect_now(None)
                        .is_ok_and(|mut new| process_id(&mut new) == backend) =>
                {
                    bail!("events were lost, as this output was not read fast enough")
                }
                Err(ClientError::Closed) => return Ok(ExitCode::SUCCESS),
                event => event?,
            };
            if self.drive.as_ref().is_some_and(|id| event["data"]["id"] != *id) {
                continue;
            }
            let line = if self.json { event.to_string() } else { render::event(&event) };
            if writeln!(io::stdout(), "{line}").is_err() {
                return Ok(ExitCode::SUCCESS);
            }
        }
    }
}

fn report_warnings(result: &Value) {
    for warning in result["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str) {
        logging::report(&format!("warning: {warning}"));
    }
}

fn process_id(client: &mut Client) -> Option<u64> {
    client.execute("query-backend", json!({})).ok()?["pid"].as_u64()
}

/// If the drive is unknown, the error lists the drives that exist.
fn query_drives(client: &mut Client, id: Option<&str>) -> Result<Value, ClientError> {
    match client.execute("query-drives", without_nulls(json!({ "id": id }))) {
        Err(ClientError::Refused(error)) if id.is_some() && error.is_device_not_found() => {
            let known = render::drive_names(&query_drives(client, None)?);
            Err(ClientError::Refused(error.with_advice(&known)))
        }
        result => result,
    }
}

/// The named drive, or else the first.
fn query_drive(client: &mut Client, id: Option<&str>) -> Result<Value, ClientError> {
    query_drives(client, id)?.get_mut(0).map(Value::take).ok_or(ClientError::NoDrive)
}

/// Removes null members, because QMP omits an optional argument that is not given.
fn without_nulls(mut arguments: Value) -> Value {
    if let Some(members) = arguments.as_object_mut() {
        members.retain(|_, value| !value.is_null());
    }
    arguments
}

/// Makes a path absolute, because the backend has a different working directory.
fn absolute(path: &Path) -> Result<String> {
    let absolute = path::absolute(path).with_context(|| format!("cannot use {path:?}"))?;
    absolute.into_os_string().into_string().map_err(|_| {
        anyhow!(
            "QMP cannot carry the path {path:?}, which is not UTF-8; rename the file, or link to it"
        )
    })
}
