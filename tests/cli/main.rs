//! The command line, as a user meets it.

#[path = "../support/mod.rs"]
mod support;

mod bad_images;
mod inspect;
mod run;
mod serve;

use std::process::Command;

/// Runs a command that must end with `status`, and returns its standard error.
#[track_caller]
fn failure(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(status), "{errors}");
    errors
}
