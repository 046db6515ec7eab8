//! Real guests. scripts/test.sh builds what these need, so a plain `cargo test` leaves them out.

#[path = "../support/mod.rs"]
mod support;

mod audio;
mod booting;
mod burning;
mod buses;
mod changing;
mod cloud_hypervisor;
mod driver_tests;
mod folders;
mod installing;
mod linux;
mod newer;
mod operating;
mod readme;
mod restarting;
mod standards;
