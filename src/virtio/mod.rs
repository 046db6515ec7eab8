//! Serves the drives as a virtio-scsi device over vhost-user.
//!
//! One worker thread serves every queue and never waits for storage. What the page cache cannot
//! answer at once goes to a reader thread that belongs to the drive.

mod backend;
mod chain;
mod config;
mod control;
mod copier;
mod device;
mod diagnosis;
mod dirty_log;
mod events;
mod exchange;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod in_flight;
mod inbox;
mod loan;
mod memory;
mod polling;
mod positions;
mod reader;
mod regions;
mod relay;
mod requests;
mod rings;
mod run;
mod server;
mod state_transfer;
mod stopping;
mod tasks;
mod tracing;
mod vring;
mod wire;

#[cfg(feature = "fuzzing")]
pub(crate) use fuzzing::fuzz;
pub(crate) use relay::Relay;
pub(crate) use server::Server;
