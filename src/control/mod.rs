//! The control socket: a server that speaks QEMU's QMP, and a client for it.
//!
//! Imports point one way. `server` accepts a client and runs a `session` for it. The session looks
//! each request up in the table in `commands`, and calls its handler with a `context::Context`.
//! The context gives access to the `services` that all clients share, and to the client's own
//! connection.
//!
//! To add a command, write its handler in `general`, `lifecycle`, `media`, `panel`, `status` or
//! `testing`, and add a row to the table.

mod arguments;
mod client;
mod clients;
mod commands;
mod context;
mod descriptors;
mod error;
mod fault_spec;
mod forwarding;
mod framing;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod general;
mod lifecycle;
mod locks;
mod media;
mod outbox;
mod panel;
mod protocol;
mod server;
mod services;
mod session;
mod status;
mod testing;

pub(crate) use client::{Client, ClientError};
pub(crate) use fault_spec::FaultSpec;
#[cfg(feature = "fuzzing")]
pub(crate) use fuzzing::fuzz;
pub(crate) use server::serve;
pub(crate) use services::Settings;
