//! Serves the drives as ATAPI devices on an AHCI controller, over vfio-user.
//!
//! | File | Its job |
//! |-|-|
//! | `function.rs` | The connection: each message of vfio-user, and its reply |
//! | `messages.rs` | The wire format of vfio-user |
//! | `dma.rs` | The guest memory that the VMM has mapped |
//! | `interrupts.rs` | INTx and MSI |
//! | `pci.rs` | Configuration space |
//! | `hba.rs` | The controller's own registers (AHCI 1.3.1, 3.1) |
//! | `port/` | A port's registers, its command list and its received FISes |
//! | `atapi/` | The device on a port: ATA commands, packets and resets |
//! | `fis.rs` | The frames between a port and its device |
//!
//! rust-vmm's `vfio_user` is not used. Its server allocates any size that the client names, and
//! blocks on the socket while a drive has something to report.

mod atapi;
mod dma;
mod fis;
mod function;
mod hba;
mod interrupts;
mod messages;
mod pci;
mod port;

pub(crate) use function::PciFunction;
#[cfg(feature = "fuzzing")]
pub(crate) use function::fuzz;

/// A controller has this many ports, or one for each drive at the start if those are more.
pub(crate) const MIN_PORTS: u8 = 6;
pub(crate) const MAX_PORTS: u8 = 32;
