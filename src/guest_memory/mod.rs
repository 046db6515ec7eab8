//! A guest's memory, for the buses that move data straight to and from it.

mod regions;
mod segments;

pub(crate) use regions::{Memory, WriteLog};
pub(crate) use segments::{GuestBuffer, Segments};
