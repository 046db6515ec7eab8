//! Adds the drives to a cloud-hypervisor command line.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::buses::{BusKind, Interface};

const VHOST_USER: &str = "--generic-vhost-user";
const VFIO_USER: &str = "--user-device";
/// cloud-hypervisor's own default.
const DEFAULT_MEMORY: &str = "size=512M";

pub(super) fn is_cloud_hypervisor(command: &[OsString]) -> bool {
    let program = command.first().and_then(|program| Path::new(program).file_name());
    program.is_some_and(|name| name.as_encoded_bytes().starts_with(b"cloud-hypervisor"))
}

/// `command`, changed so that it gets the drives at `socket`, and what that has to speak.
pub(super) fn with_drives(
    command: &[OsString],
    bus: Option<BusKind>,
    socket: &Path,
) -> Result<(Vec<OsString>, Interface)> {
    let mut words: Vec<OsString> = command.iter().flat_map(split_at_equals).collect();
    ensure!(
        !words.iter().any(|word| word == "--restore"),
        "a snapshot names its own socket; serve at that one with --socket-path"
    );
    share_memory(&mut words)?;
    let socket =
        socket.to_str().context("the socket's path is not UTF-8; set TMPDIR to one that is")?;
    let socket = format!("socket=\"{}\"", socket.replace('"', "\"\""));
    let (name, device, interface) = match bus {
        Some(BusKind::Sata) => (VFIO_USER, socket, Interface::Sata),
        // The control, event and one request queue.
        _ => (
            VHOST_USER,
            socket + ",device_type=8,queue_sizes=[128,128,128]",
            Interface::VirtioScsi { offers_config_space: true },
        ),
    };
    match words.iter().position(|word| word == name) {
        Some(option) => words.insert(option + 1, device.into()),
        None => words.extend([name.into(), device.into()]),
    }
    Ok((words, interface))
}

fn split_at_equals(word: &OsString) -> Vec<OsString> {
    let parts = word.to_str().and_then(|word| word.split_once('='));
    match parts.filter(|(option, _)| {
        ["--memory", "--memory-zone", "--restore", VHOST_USER, VFIO_USER].contains(option)
    }) {
        Some((option, value)) => vec![option.into(), value.into()],
        None => vec![word.clone()],
    }
}

/// Either protocol needs all of the guest's memory to be shared with the backend.
fn share_memory(words: &mut Vec<OsString>) -> Result<()> {
    let find = |words: &[OsString], option: &str| words.iter().position(|word| word == option);
    let option = find(words, "--memory-zone").or(find(words, "--memory")).unwrap_or_else(|| {
        words.extend(["--memory".into(), DEFAULT_MEMORY.into()]);
        words.len() - 2
    });
    let is_value = |word: &&mut OsString| !word.as_encoded_bytes().starts_with(b"-");
    for value in words[option + 1..].iter_mut().take_while(is_value) {
        let text = value.to_string_lossy().into_owned();
        match text.split(',').find_map(|part| part.trim().strip_prefix("shared=")) {
            Some(shared) => ensure!(
                ["on", "true"].contains(&&*shared.to_lowercase()),
                "the drives cannot reach the memory {text:?}; give it shared=on"
            ),
            None => value.push(",shared=on"),
        }
    }
    Ok(())
}
