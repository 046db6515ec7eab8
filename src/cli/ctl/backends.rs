//! Finds the backend that a command is for, and `ctl list`.

use std::env;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use crate::cli::{logging, registry, urls};
use crate::control::{Client, ClientError};

const VARIABLE: &str = "VHOST_CDROM_CONTROL";
/// A script may run `ctl` right after it has started the backend in the background.
const START_TIMEOUT: Duration = Duration::from_secs(3);
const RETRY_INTERVAL: Duration = Duration::from_millis(10);
/// A backend gets this long past a timeout to answer, so that `--timeout 0` can test a state.
const ANSWER_GRACE: Duration = Duration::from_secs(2);

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Address {
    /// The backend's control socket. The default is $VHOST_CDROM_CONTROL, or else the only running
    /// backend
    #[arg(long, value_name = "SOCK", global = true, conflicts_with = "name")]
    control: Option<PathBuf>,
    /// The backend's name, as `ctl list` shows it
    #[arg(long, global = true)]
    name: Option<String>,
}

/// There is no such backend yet.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct NotRunning(String);

impl Address {
    /// Waits for the backend to start: until `deadline`, or else briefly.
    pub(super) fn connect(&self, deadline: Option<Instant>) -> Result<Client> {
        let is_starting = |error: &anyhow::Error| match error.downcast_ref() {
            Some(ClientError::Unreachable(cause)) => {
                matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused)
            }
            _ => error.is::<NotRunning>(),
        };
        let last_try = deadline.unwrap_or_else(|| Instant::now() + START_TIMEOUT);
        loop {
            match self.connect_now(deadline.and_then(|time| time.checked_add(ANSWER_GRACE))) {
                Err(error) if is_starting(&error) && Instant::now() < last_try => {
                    thread::sleep(RETRY_INTERVAL);
                }
                Err(error) if is_starting(&error) && deadline.is_some() => {
                    return Err(ClientError::TimedOut).context(format!("{error:#}"));
                }
                result => return result,
            }
        }
    }

    pub(super) fn connect_now(&self, deadline: Option<Instant>) -> Result<Client> {
        let from_variable =
            || env::var_os(VARIABLE).filter(|path| !path.is_empty()).map(Into::into);
        let given = self.control.clone().or_else(from_variable).filter(|_| self.name.is_none());
        let is_registered = given.is_none();
        let socket = given.map_or_else(|| self.look_up(), Ok)?;
        let client = match Client::connect(&socket, false, deadline) {
            Err(ClientError::Silent) if is_registered => {
                logging::report(
                    "waiting for the backend, which is opening its images or is stopped",
                );
                Client::connect(&socket, true, deadline)
            }
            result => result,
        };
        client
            .map(|client| client.reporting_to(urls::progress_bar()))
            .with_context(|| format!("cannot use {socket:?} as the control socket"))
    }

    fn look_up(&self) -> Result<PathBuf> {
        let backends = registry::running()?;
        let names = backends.iter().map(|(name, _)| &**name).collect::<Vec<&str>>().join(", ");
        let is_wanted = |name: &String| self.name.as_ref().is_none_or(|wanted| wanted == name);
        let mut wanted = backends.iter().filter(|(name, _)| is_wanted(name));
        match (wanted.next(), wanted.next(), &self.name) {
            (Some((_, socket)), None, _) => Ok(socket.clone()),
            (Some(_), Some(_), _) => bail!("several backends run; choose one with --name: {names}"),
            (None, _, Some(name)) if !backends.is_empty() => {
                bail!(NotRunning(format!("no backend is named {name:?}; those that run are: {names}")))
            }
            (None, ..) => bail!(NotRunning(
                "no backend of this user is running; start one with `run` or with --name, or give its --control socket".into()
            )),
        }
    }
}

/// What `ctl list` shows. A backend that is still opening its images has no `pid` or `drives`.
pub(super) fn list() -> Result<Value> {
    let describe = |(name, socket): (String, PathBuf)| {
        let ask = || -> Result<(Value, Value), ClientError> {
            let mut client = Client::connect(&socket, true, Some(Instant::now() + ANSWER_GRACE))?;
            let pid = client.execute("query-backend", json!({}))?["pid"].take();
            Ok((pid, client.execute("query-drives", json!({}))?))
        };
        let (pid, drives) = ask().unwrap_or_default();
        json!({ "name": name, "socket": socket.to_string_lossy(), "pid": pid, "drives": drives })
    };
    Ok(registry::running()?.into_iter().map(describe).collect())
}
