//! `vhost-cdrom cdb`: sends commands to a drive in this process, with no VM.

mod command;
mod decode;
mod host;
mod report;
mod script;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::plan::{DrivePlan, Source, apply_label_and_media};
use super::{config, images, logging, print};
use crate::bus::{Models, Overrides};
use crate::drive::describe;
use host::Host;
use script::Step;

const EXAMPLES: &str = "\
Examples:
  vhost-cdrom cdb disc.iso -c inquiry -c 'read (10) lba=16'
  vhost-cdrom cdb disc.iso -c '43 00 00 00 00 00 00 03 24 00'
  vhost-cdrom cdb disc.iso <script

A line is a command in hex, or a command's name with FIELD=VALUE words. It may add:
  out=HEX, out=@FILE   the data to send
  expect=RESULT        fail unless the result is this status, sense code or `timeout`
  timeout=SECONDS      how long to wait on the drive's clock (default 30)

Other lines: fault add OPTIONS, fault clear, advance SECONDS, insert IMAGE, eject, reset";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The disc image. If none is given, the drive is empty
    image: Option<PathBuf>,
    /// Run this line. May be repeated. Without it, lines are read from standard input
    #[arg(short, long = "command", value_name = "LINE")]
    commands: Vec<String>,
    /// Print one line of JSON for each command
    #[arg(long)]
    json: bool,
    /// List the commands with their fields
    #[arg(long, exclusive = true)]
    list: bool,
    /// Start at power-on, with its unit attention, instead of with a drive that is ready
    #[arg(long)]
    power_on: bool,
    /// The kind of drive: default, cd-rom, dvd-rom, draft-1997, atapi, av, or one from the config file
    #[arg(long, value_name = "NAME", default_value = "default")]
    model: String,
    /// Simulate how long a real drive takes to load, spin up, seek and read
    #[arg(long)]
    timing: bool,
    /// Read models from this TOML file. With no IMAGE, its first drive or changer is used
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    access: images::Access,
}

pub(super) fn main(arguments: &Arguments) -> Result<ExitCode> {
    if arguments.list {
        return print(&command_list());
    }
    let steps = match &arguments.commands[..] {
        [] if io::stdin().is_terminal() => None,
        [] => Some(script::read(io::stdin())?),
        lines => Some(script::parse(lines.iter().map(String::as_str))?),
    };
    let mut host = arguments.host()?;
    let result = match steps {
        Some(steps) => steps.into_iter().try_for_each(|(number, step)| {
            arguments.run(&mut host, step).with_context(|| format!("line {number}"))
        }),
        None => arguments.converse(&mut host),
    };
    // What has been burnt is kept, even if the script has failed.
    let stored = host.finish();
    result.and(stored).map(|()| ExitCode::SUCCESS)
}

impl Arguments {
    fn host(&self) -> Result<Host> {
        let overrides = Overrides { takes_time: self.timing, ..Overrides::default() };
        let mut models = Models::built_in(&self.model, overrides);
        let read = |path: &PathBuf| config::read(path, &mut models);
        let config = self.config.as_ref().map(read).transpose()?.unwrap_or_default();
        let mut plan = match config.drives.into_iter().next().filter(|_| self.image.is_none()) {
            Some(plan) => plan,
            None => DrivePlan {
                slots: vec![self.image.clone().map(|path| Source::new(path, None))],
                ..DrivePlan::at(0, models.for_drive(None, 0).map_err(anyhow::Error::msg)?)
            },
        };
        let options = self.access.options_for_all(plan.images())?.allow_recording();
        let options = config::apply_lead_ins(options, config.lead_ins);
        apply_label_and_media(&mut plan.slots, &self.access)?;
        // The config file's rules are for the script's commands, so they come after the wait.
        let faults = std::mem::take(&mut plan.faults);
        let mut host = Host::new(plan.build(&options)?);
        if !self.power_on {
            host.await_ready();
        }
        faults.into_iter().try_for_each(|(origin, rule)| host.add_fault(rule).context(origin))?;
        Ok(host)
    }

    /// At a terminal, each line runs as it is typed, and a mistake does not end the session.
    fn converse(&self, host: &mut Host) -> Result<()> {
        logging::report("type a command on each line, and Ctrl-D to end; --list shows them all");
        for line in io::stdin().lines() {
            let step = Step::parse(&line?);
            if let Err(error) = step.and_then(|step| step.map_or(Ok(()), |own| self.run(host, own)))
            {
                logging::report(&format!("error: {error:#}"));
            }
        }
        Ok(())
    }

    fn run(&self, host: &mut Host, step: Step) -> Result<()> {
        match step {
            Step::Send(command) => {
                let answer = host.send(&command.cdb, &command.data_out()?, command.timeout);
                let render = if self.json { report::json } else { report::text };
                print(&render(&command.cdb, &answer, host.model()))?;
                match command.expected {
                    Some(expected) if !expected.matches(&answer) => {
                        bail!("expected {expected}, and got {}", report::result(&answer))
                    }
                    _ => {}
                }
            }
            Step::AddFault(rule) => host.add_fault(rule)?,
            Step::ClearFaults => host.clear_faults(),
            Step::Advance(duration) => host.advance(duration),
            Step::Insert(path) => {
                let options = self.access.options_for(&path)?.allow_recording();
                let mut images = options.open_all(&path)?;
                ensure!(images.len() == 1, "{path:?} has several discs; name one of them");
                let image = images.remove(0);
                images::report_warnings(&image.warnings);
                host.insert(image.disc).map_err(|why| anyhow!("cannot insert the disc: {why}"))?;
            }
            Step::Eject => host.eject().map_err(|why| anyhow!("cannot eject the disc: {why}"))?,
            Step::Reset => host.reset(),
        }
        Ok(())
    }
}

fn command_list() -> String {
    let row = |opcode: u8| {
        let command = describe(&[opcode])?;
        let fields: Vec<&str> = command.all_fields().map(|(name, _)| name).collect();
        Some(
            format!("{opcode:02X}h  {:<30} {}", command.name(), fields.join(" ")).trim_end().into(),
        )
    };
    (0..=u8::MAX).filter_map(row).collect::<Vec<String>>().join("\n")
}
