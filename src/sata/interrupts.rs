//! The controller's one interrupt, as INTx or as MSI. The VMM gives an eventfd for the one in use.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{FileType, OFlags, fcntl_setfl, fstat};
use rustix::io::Errno;
use vfio_bindings::bindings::vfio::{
    VFIO_IRQ_INFO_AUTOMASKED, VFIO_IRQ_INFO_EVENTFD, VFIO_IRQ_INFO_MASKABLE,
    VFIO_IRQ_SET_ACTION_MASK as MASK, VFIO_IRQ_SET_ACTION_TRIGGER as TRIGGER,
    VFIO_IRQ_SET_ACTION_UNMASK as UNMASK, VFIO_IRQ_SET_DATA_EVENTFD as DATA_EVENTFD,
    VFIO_IRQ_SET_DATA_NONE as DATA_NONE, VFIO_PCI_ERR_IRQ_INDEX as ERRORS,
    VFIO_PCI_INTX_IRQ_INDEX as INTX, VFIO_PCI_MSI_IRQ_INDEX as MSI, VFIO_PCI_NUM_IRQS,
};

use super::messages::SetIrqs;
use crate::channel::{signal, take_signal};

#[derive(Default)]
pub(super) struct Interrupts {
    intx: Option<OwnedFd>,
    /// INTx is signalled once, and then masked until the guest has ended the interrupt.
    is_masked: bool,
    /// With KVM, this is signalled in place of a message that unmasks.
    unmask: Option<Arc<OwnedFd>>,
    msi: Option<OwnedFd>,
}

impl Interrupts {
    /// The flags and the number of vectors of a kind.
    pub(super) fn describe(kind: u32) -> Option<(u32, u32)> {
        match kind {
            INTX => {
                Some((VFIO_IRQ_INFO_EVENTFD | VFIO_IRQ_INFO_MASKABLE | VFIO_IRQ_INFO_AUTOMASKED, 1))
            }
            // QEMU warns of a device that cannot report errors.
            MSI | ERRORS => Some((VFIO_IRQ_INFO_EVENTFD, 1)),
            _ => (kind < VFIO_PCI_NUM_IRQS).then_some((0, 0)),
        }
    }

    pub(super) fn set(&mut self, request: &SetIrqs, fd: Option<OwnedFd>) -> Result<(), Errno> {
        let (_, vectors) = Self::describe(request.index).ok_or(Errno::INVAL)?;
        if request.start != 0 || request.count > vectors {
            return Err(Errno::INVAL);
        }
        let fd = fd.map(as_eventfd).transpose()?;
        let sets_trigger = request.flags == TRIGGER | DATA_EVENTFD
            || (request.flags == TRIGGER | DATA_NONE && request.count == 0);
        match request.index {
            INTX if sets_trigger => (self.intx, self.is_masked) = (fd, false),
            MSI if sets_trigger => self.msi = fd,
            _ if sets_trigger => {}
            INTX if request.flags == MASK | DATA_NONE => self.is_masked = true,
            INTX if request.flags == UNMASK | DATA_NONE => self.is_masked = false,
            INTX if request.flags == UNMASK | DATA_EVENTFD => self.unmask = fd.map(Arc::new),
            _ => return Err(Errno::INVAL),
        }
        Ok(())
    }

    pub(super) fn unmask_fd(&self) -> Option<Arc<OwnedFd>> {
        self.unmask.clone()
    }

    /// `is_asserted` is the level of the pin. `has_message` says that something new has happened.
    pub(super) fn update(&mut self, is_asserted: bool, has_message: bool) {
        match self.unmask.as_deref().filter(|fd| is_ready(fd, PollFlags::IN)).map(take_signal) {
            Some(Ok(is_unmasked)) => self.is_masked &= !is_unmasked,
            Some(Err(_)) => self.unmask = None,
            None => {}
        }
        match (&self.msi, &self.intx) {
            (Some(msi), _) if has_message => signal_unless_full(msi),
            (None, Some(intx)) if is_asserted && !self.is_masked => {
                self.is_masked = true;
                signal_unless_full(intx);
            }
            _ => {}
        }
    }
}

fn signal_unless_full(eventfd: &OwnedFd) {
    if is_ready(eventfd, PollFlags::OUT) {
        signal(eventfd);
    }
}

/// The peer shares an eventfd's flags with us, and may have made it block again.
fn is_ready(eventfd: &OwnedFd, event: PollFlags) -> bool {
    poll(&mut [PollFd::new(eventfd, event)], Some(&Timespec::default())) == Ok(1)
}

/// A pipe could block us, and a file is always readable. An eventfd has no file type.
fn as_eventfd(fd: OwnedFd) -> Result<OwnedFd, Errno> {
    if FileType::from_raw_mode(fstat(&fd)?.st_mode) != FileType::Unknown {
        return Err(Errno::INVAL);
    }
    fcntl_setfl(&fd, OFlags::NONBLOCK).map(|()| fd)
}
