//! `vhost-cdrom manual FOLDER` and `vhost-cdrom completions SHELL`.

use std::path::Path;
use std::process::ExitCode;
use std::{fs, io};

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

pub(super) fn write_pages(command: Command, folder: &Path) -> Result<ExitCode> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    write_page_tree(&command, folder).with_context(|| {
        format!("cannot write to {folder:?}, which must be a folder that exists")
    })?;
    Ok(ExitCode::SUCCESS)
}

fn write_page_tree(command: &Command, folder: &Path) -> io::Result<()> {
    let mut subcommands = command.get_subcommands().filter(|own| !own.is_hide_set());
    subcommands.try_for_each(|own| write_page_tree(own, folder))?;

    let (man, mut page) = (Man::new(command.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    // clap_mangen's own synopsis leaves out the values of options, and the `--` before a command.
    let usage = command.clone().render_usage().to_string();
    verbatim("SYNOPSIS", usage.trim_start_matches("Usage:").lines().map(str::trim))
        .to_writer(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut page)?;
    }
    if let Some(text) = command.get_after_help().map(ToString::to_string) {
        verbatim("EXAMPLES", text.trim_start_matches("Examples:\n").lines())
            .to_writer(&mut page)?;
    }
    if command.get_version().is_some() {
        man.render_version_section(&mut page)?;
    }
    fs::write(folder.join(man.get_filename()), page)
}

/// A section whose lines are not filled.
fn verbatim<'a>(heading: &str, lines: impl Iterator<Item = &'a str>) -> Roff {
    let mut roff = Roff::new();
    roff.control("SH", [heading]).control("nf", []);
    lines.for_each(|line| _ = roff.text([roman(line)]));
    roff.control("fi", []);
    roff
}

pub(super) fn print_completions(mut command: Command, shell: Shell) -> Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, env!("CARGO_PKG_NAME"), &mut script);
    super::print(&String::from_utf8(script)?)
}
