//! `ctl fault`, `ctl trace` and `ctl clock`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::descriptors::FilePasser;
use super::{Arguments, absolute, query_drive, render, seconds, without_nulls};
use crate::cli::{outputs, print};
use crate::control::{Client, FaultSpec};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Verb {
    /// Manage the rules that inject faults
    #[command(subcommand)]
    Fault(FaultVerb),
    /// Start or stop logging every SCSI command to a file
    #[command(subcommand)]
    Trace(TraceVerb),
    /// Advance the clock of a backend that runs with `--clock manual`
    #[command(subcommand)]
    Clock(ClockVerb),
}

#[derive(Debug, clap::Subcommand)]
pub(super) enum FaultVerb {
    /// Add a rule, and print its number
    Add(Box<FaultSpec>),
    /// Show the rules, and how often each has fired
    List,
    /// Remove one rule or all rules, and resume the commands that they were holding
    Clear { number: Option<u64> },
    /// Resume the commands that are being held, but keep the rules
    Release,
}

#[derive(Debug, clap::Subcommand)]
pub(super) enum TraceVerb {
    /// Start a trace
    Start {
        #[arg(value_parser = outputs::file())]
        file: PathBuf,
    },
    /// Stop the trace. Fails if any of it could not be written
    Stop,
}

#[derive(Debug, clap::Subcommand)]
pub(super) enum ClockVerb {
    /// Advance the time of all drives
    Advance {
        #[arg(value_name = "SECONDS", value_parser = seconds)]
        duration: Duration,
    },
}

impl Verb {
    pub(super) fn run(&self, client: &mut Client, common: &Arguments) -> Result<ExitCode> {
        let (command, mut arguments) = match self {
            Self::Fault(FaultVerb::Add(spec)) => ("fault-add", spec.to_json()),
            Self::Fault(FaultVerb::List) => ("query-faults", json!({})),
            Self::Fault(FaultVerb::Clear { number }) => ("fault-clear", json!({ "fault": number })),
            Self::Fault(FaultVerb::Release) => ("fault-release", json!({})),
            Self::Trace(TraceVerb::Start { file }) => {
                FilePasser::if_needed(client)?
                    .iter_mut()
                    .try_for_each(|own| own.pass_output(file))?;
                ("trace-start", json!({ "filename": absolute(file)? }))
            }
            Self::Trace(TraceVerb::Stop) => ("trace-stop", json!({})),
            Self::Clock(ClockVerb::Advance { duration }) => {
                ("clock-advance", json!({ "seconds": duration.as_secs_f64() }))
            }
        };
        if matches!(self, Self::Fault(_)) {
            arguments["id"] = query_drive(client, common.drive.as_deref())?["id"].take();
        }
        let result = client.execute(command, without_nulls(arguments))?;
        match self {
            Self::Fault(FaultVerb::Add(_)) if !common.json => print(&result["fault"].to_string()),
            Self::Fault(FaultVerb::List) if !common.json => print(&render::faults(&result)),
            _ => common.show_if_json(&result),
        }
    }
}
