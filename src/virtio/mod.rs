//! Serves the drives as a virtio-scsi device over vhost-user.
//!
//! One worker thread serves every queue and never waits for storage. What the page cache cannot
//! answer at once goes to a reader thread that belongs to the drive.

mod backend;
mod chain;
mod config;
mod control;
mod device;
mod events;
mod exchange;
mod inbox;
mod memory;
mod polling;
mod reader;
mod relay;
mod requests;
mod rings;
mod server;
mod tasks;
mod tracing;
mod vring;
mod wire;

pub(crate) use server::Server;
