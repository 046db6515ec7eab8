//! Guest memory as vhost-user has it, with a log of the pages that are written.

use vm_memory::{GuestMemoryAtomic, GuestMemoryMmap};

use super::dirty_log::DirtyLog;
use crate::guest_memory;

pub(super) type MemoryMap = GuestMemoryMmap<DirtyLog>;
pub(super) type SharedMap = GuestMemoryAtomic<MemoryMap>;
pub(super) type Memory = guest_memory::Memory<DirtyLog>;
pub(super) type GuestBuffer<'a> = guest_memory::GuestBuffer<'a, DirtyLog>;
