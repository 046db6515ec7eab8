//! The control socket: a server that speaks QEMU's QMP, and a client for it.

mod arguments;
mod bench;
mod client;
mod commands;
mod error;
mod fault_spec;
mod framing;
mod media;
mod outbox;
mod server;
mod session;
mod status;

pub(crate) use client::{Client, ClientError};
pub(crate) use fault_spec::FaultSpec;
pub(crate) use server::serve;
