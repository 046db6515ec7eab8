//! The lines of a script.

use std::io::Read;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Parser;

use super::command::Command;
use crate::cli::seconds;
use crate::control::FaultSpec;
use crate::drive::fault::Rule;
use crate::image::link::as_url;
use crate::image::{ImageName, Text};

const MAX_SCRIPT_LEN: u64 = 16 << 20;

pub(super) enum Step {
    Send(Command),
    AddFault(Rule),
    ClearFaults,
    Advance(Duration),
    Insert(PathBuf),
    Eject,
    Reset,
}

#[derive(Parser)]
#[command(name = "fault add", no_binary_name = true, disable_help_flag = true)]
struct FaultOptions {
    #[command(flatten)]
    spec: FaultSpec,
}

impl Step {
    /// `None` for an empty line or a comment.
    pub(super) fn parse(line: &str) -> Result<Option<Self>> {
        let line = line.replace(char::is_whitespace, " ");
        let words = shlex::split(&line).context("a quotation mark is not closed")?;
        let folded: Vec<String> = words.iter().map(|word| word.to_lowercase()).collect();
        Ok(Some(match folded.iter().map(String::as_str).collect::<Vec<&str>>()[..] {
            [] => return Ok(None),
            ["fault", "add", ..] => Self::AddFault(rule(&folded[2..])?),
            ["fault", "clear"] => Self::ClearFaults,
            ["advance", time] => Self::Advance(seconds(time)?),
            ["insert", _] => Self::Insert(existing_image(words[1].clone().into())?),
            ["eject"] => Self::Eject,
            ["reset"] => Self::Reset,
            ["fault", ..] => bail!("write `fault add OPTIONS` or `fault clear`"),
            ["advance", ..] => bail!("write `advance SECONDS`"),
            ["insert", ..] => bail!("write `insert IMAGE`, with quotes around a name with spaces"),
            _ => Self::Send(Command::parse(&words)?),
        }))
    }
}

fn existing_image(name: PathBuf) -> Result<PathBuf> {
    let image = ImageName::parse(&name).image;
    ensure!(as_url(image).is_some() || image.exists(), "{image:?} does not exist; check the path");
    Ok(name)
}

fn rule(options: &[String]) -> Result<Rule> {
    let options = FaultOptions::try_parse_from(options).map_err(|error| {
        let message = error.to_string();
        let cause = message.lines().next().unwrap_or_default().trim_start_matches("error: ");
        anyhow!("{cause}; `vhost-cdrom ctl fault add --help` lists the options")
    })?;
    options.spec.to_rule().map_err(anyhow::Error::msg)
}

pub(super) fn read(source: impl Read) -> Result<Vec<(usize, Step)>> {
    let mut bytes = Vec::new();
    source.take(MAX_SCRIPT_LEN + 1).read_to_end(&mut bytes).context("cannot read the script")?;
    ensure!(
        bytes.len() as u64 <= MAX_SCRIPT_LEN,
        "a script has at most {} MiB; send large data with out=@FILE",
        MAX_SCRIPT_LEN >> 20
    );
    parse(Text::decode(&bytes).content.lines())
}

/// Returns each step with its line number. All lines are checked before any runs, so that a typing
/// mistake cannot leave a disc half burnt.
pub(super) fn parse<'a>(lines: impl Iterator<Item = &'a str>) -> Result<Vec<(usize, Step)>> {
    let numbered = |(number, line): (usize, &str)| {
        let step = Step::parse(line).with_context(|| format!("line {number}")).transpose()?;
        Some(step.map(|step| (number, step)))
    };
    (1..).zip(lines).filter_map(numbered).collect()
}
