//! The commands that play audio, and report on it.

pub(super) mod play;
pub(super) mod subchannel;
