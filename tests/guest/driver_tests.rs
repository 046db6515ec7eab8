//! The examples in vmm-integration/ that test Linux's own driver.

use std::path::Path;
use std::process::Command;

use crate::support::assert_mentions;
use crate::support::backend::PROGRAM;
use crate::support::fixtures::stdout_of;
use crate::support::machine::built;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/vmm-integration");

#[track_caller]
fn assert_passes(command: &mut Command, checks: usize) {
    let output = command.output().unwrap();
    let [out, errors] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    let passed = out.lines().filter(|line| line.starts_with("ok: ")).count();
    assert_eq!((output.status.success(), passed), (true, checks), "{out}{errors}");
}

#[test]
fn the_shell_example_passes() {
    let mut command = Command::new(Path::new(EXAMPLES).join("driver-test.sh"));
    assert_passes(command.env("VHOST_CDROM", PROGRAM).env("GUEST", built("")), 8);
}

#[test]
fn the_python_example_passes() {
    let mut command = Command::new(built("../venv/bin/python"));
    assert_passes(
        command.arg(Path::new(EXAMPLES).join("driver_test.py")).arg(PROGRAM).arg(built("")),
        5,
    );
}

#[test]
fn the_pytest_examples_pass() {
    let mut command = Command::new(built("../venv/bin/pytest"));
    command.args(["-p", "no:cacheprovider"]).arg(Path::new(EXAMPLES).join("pytest"));
    command.env("VHOST_CDROM", PROGRAM).env("GUEST", built("")).env("PYTHONDONTWRITEBYTECODE", "1");
    assert_mentions(&stdout_of(&mut command), &["2 passed"]);
}
