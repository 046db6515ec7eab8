//! The drive through the library, on a manual clock. Expected bytes come from the standards.

#[path = "../support/album.rs"]
#[allow(dead_code)]
mod album;
#[path = "../support/bootable.rs"]
mod bootable;
#[path = "../support/cdb.rs"]
#[allow(dead_code)]
mod cdb;
#[path = "../support/fixtures.rs"]
#[allow(dead_code)]
mod fixtures;

#[path = "../support/seeded.rs"]
mod seeded;

#[path = "../support/av.rs"]
#[allow(dead_code)]
mod av;

mod atapi;
mod audio_reading;
mod av_streams;
mod burner;
mod cd_recording;
mod changer;
mod configuration;
mod conformance;
mod disc_information;
mod dvd;
mod dvd_plus_r;
mod events;
mod faults;
mod features;
#[path = "../support/host.rs"]
#[allow(dead_code)]
mod host;
mod housekeeping;
mod identity;
mod keys;
mod mode_pages;
mod models;
mod pending;
mod playing;
mod power;
mod properties;
mod raw_sectors;
mod reading;
mod recording_faults;
mod recording_model;
mod resets;
mod rewriting;
mod scratches;
mod short_blocks;
mod swapping;
mod timing;
mod tray;
