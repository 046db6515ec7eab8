//! A CD/DVD drive for virtual machines.
//!
//! The `vhost-cdrom` program serves this drive on virtio-scsi, USB or SATA. The library is the same
//! drive without a transport: [`image::open`] makes a [`disc::Disc`] from a file, and a [`drive::Drive`]
//! answers SCSI commands about it.
//!
//! ```
//! use vhost_cdrom::disc::Disc;
//! use vhost_cdrom::drive::{Drive, DriveConfig, Outcome, Request, TaskId, Time};
//! use vhost_cdrom::scsi::Status;
//!
//! let disc = Disc::from_user_data(vec![0x5a; 16 * 2048])?;
//! let mut drive = Drive::new(DriveConfig::default(), Some(disc));
//! let mut sector = [0; 2048];
//! let mut read_sector_3 = || {
//!     let cdb = [0x28, 0, 0, 0, 0, 3, 0, 0, 1, 0];
//!     match drive.submit(Request::new(TaskId(0), &cdb), Time::ZERO) {
//!         Outcome::Ready(response) => drive.deliver(response, &mut sector).status,
//!         Outcome::Pending => unreachable!("the default drive adds no delay"),
//!     }
//! };
//!
//! // The first command collects the power-on unit attention.
//! assert_eq!(read_sector_3(), Status::CheckCondition);
//! assert_eq!(read_sector_3(), Status::Good);
//! assert_eq!(sector, [0x5a; 2048]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod disc;
pub mod drive;
pub mod image;
mod names;
pub mod scsi;

#[cfg(feature = "fuzzing")]
#[doc(hidden)]
#[path = "fuzzing.rs"]
pub mod __fuzzing;
#[cfg(feature = "backend")]
mod bus;
#[cfg(feature = "backend")]
mod channel;
#[cfg(feature = "backend")]
mod cli;
#[cfg(feature = "backend")]
mod control;
#[cfg(feature = "backend")]
mod guest_memory;
#[cfg(feature = "backend")]
mod remote;
#[cfg(feature = "backend")]
mod sata;
#[cfg(feature = "backend")]
mod staged;
#[cfg(feature = "backend")]
mod state;
#[cfg(feature = "backend")]
mod target;
#[cfg(feature = "backend")]
mod usb;
#[cfg(feature = "backend")]
mod virtio;

/// The entry point of the `vhost-cdrom` program. Not part of the library's interface.
#[cfg(feature = "backend")]
#[doc(hidden)]
pub use cli::main as __main;
