//! The commands that read sectors, and those that choose how fast.

pub(super) mod blocks;
pub(super) mod cd;
pub(super) mod speed;
