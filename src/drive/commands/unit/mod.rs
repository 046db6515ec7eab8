//! The commands about the logical unit itself, most of them from SPC.

pub(super) mod buffer;
pub(super) mod configuration;
pub(super) mod diagnostics;
pub(super) mod event_status;
pub(super) mod features;
pub(super) mod identify;
pub(super) mod log;
pub(super) mod reserve;
pub(super) mod status;
