//! The control socket: a server that speaks QEMU's QMP, and a client for it.

mod arguments;
mod client;
mod commands;
mod error;
mod events;
mod framing;
mod media;
mod outbox;
mod server;
mod session;
mod status;

pub(crate) use client::{Client, ClientError};
pub(crate) use events::names as event_names;
pub(crate) use server::serve;
