//! Serves the drives as the LUNs of one USB mass storage device, over usbredir.
//!
//! | File | Its job |
//! |-|-|
//! | `redirection.rs` | The connection: each packet of usbredir, and its answer |
//! | `packets.rs` | The wire format of usbredir |
//! | `device.rs` | The control endpoint: standard requests, and those of the class |
//! | `descriptors.rs` | What the device says of itself |
//! | `bulk_only.rs` | The bulk endpoints: command, data and status |
//! | `wrappers.rs` | The formats of a command and a status |
//! | `buffers.rs` | A command's data |

mod buffers;
mod bulk_only;
mod descriptors;
mod device;
mod packets;
mod redirection;
mod wrappers;

pub(crate) use descriptors::Speed;
pub(crate) use redirection::Redirection;

/// A command block wrapper has four bits for the LUN.
pub(crate) const MAX_DRIVES: u8 = 16;
