//! The drive through the library, on a manual clock. Expected bytes come from the standards.

#[path = "../support/album.rs"]
#[allow(dead_code)]
mod album;
#[path = "../support/cdb.rs"]
#[allow(dead_code)]
mod cdb;
#[path = "../support/fixtures.rs"]
#[allow(dead_code)]
mod fixtures;

#[path = "../support/seeded.rs"]
mod seeded;

mod audio_reading;
mod burner;
mod cd_recording;
mod changer;
mod configuration;
mod disc_information;
mod dvd_plus_r;
mod faults;
#[path = "../support/host.rs"]
#[allow(dead_code)]
mod host;
mod identity;
mod mode_pages;
mod models;
mod pending;
mod playing;
mod properties;
mod raw_sectors;
mod reading;
mod recording_faults;
mod recording_model;
mod rewriting;
mod scratches;
mod swapping;
mod timing;
mod tray;
