//! The command line, as a user meets it.

#[path = "../support/mod.rs"]
mod support;

mod bad_images;
mod config;
mod export;
mod inspect;
mod integration;
mod limits;
mod run;
mod serve;

use support::fixtures::failure;
