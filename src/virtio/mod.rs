//! Serves the drives as a virtio-scsi device over vhost-user.
//!
//! This is vhost-user, the rings, guest memory and the wire format. One worker thread serves every
//! queue, and hands the commands to a [`Target`](crate::target::Target).

mod backend;
mod chain;
mod config;
mod control;
mod device;
mod diagnosis;
mod dirty_log;
mod events;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod in_flight;
mod inbox;
mod memory;
mod polling;
mod positions;
mod queue_index;
mod relay;
mod request;
mod rings;
mod server;
mod state_transfer;
mod vring;
mod wire;

#[cfg(feature = "fuzzing")]
pub(crate) use fuzzing::fuzz;
pub(crate) use relay::Relay;
pub(crate) use server::Server;
