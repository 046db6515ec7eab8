//! `vhost-cdrom manual FOLDER` and `vhost-cdrom completions SHELL`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;

pub(super) fn write_pages(command: Command, folder: &Path) -> Result<ExitCode> {
    clap_mangen::generate_to(command, folder).with_context(|| {
        format!("cannot write to {folder:?}, which must be a folder that exists")
    })?;
    Ok(ExitCode::SUCCESS)
}

pub(super) fn print_completions(mut command: Command, shell: Shell) -> Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, env!("CARGO_PKG_NAME"), &mut script);
    super::print(&String::from_utf8(script)?)
}
