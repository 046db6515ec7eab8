//! The control socket: a server that speaks QEMU's QMP, and a client for it.

mod arguments;
mod client;
mod commands;
mod descriptors;
mod error;
mod fault_spec;
mod framing;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod lifecycle;
mod media;
mod outbox;
mod panel;
mod patience;
mod server;
mod session;
mod status;
mod testing;

pub(crate) use client::{Client, ClientError};
pub(crate) use fault_spec::FaultSpec;
#[cfg(feature = "fuzzing")]
pub(crate) use fuzzing::fuzz;
pub(crate) use server::{Settings, serve};
