//! The command line, as a user meets it.

#[path = "../support/mod.rs"]
mod support;

mod bad_images;
mod buses;
mod cdb;
mod config;
mod default_vm;
mod export;
mod folders;
mod inspect;
mod integration;
mod limits;
mod media;
mod messages;
mod run;
mod serve;
mod supervising;

use support::fixtures::failure;
