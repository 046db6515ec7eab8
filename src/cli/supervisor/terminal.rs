//! Leaves the terminal as it was before the VM had it.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;

use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetpgrp, tcsetattr};

/// Firmware and boot menus turn off line wrap, set colours and hide the cursor.
const WRAP_PLAIN_CURSOR_SHOWN: &str = "\x1b[?7h\x1b[0m\x1b[?25h";
/// They also leave the cursor in the midst of their text.
const CURSOR_TO_NEW_LAST_LINE: &str = "\x1b[999H\n";

/// What a VMM changes, and does not change back if it is killed.
pub(super) struct Terminal {
    modes: Option<Termios>,
    /// The file status flags of standard input and output, which QEMU makes non-blocking.
    flags: [Option<OFlags>; 2],
}

impl Terminal {
    pub(super) fn save() -> Self {
        Self {
            // In the background, the modes are those of some other program.
            modes: tcgetattr(io::stdin()).ok().filter(|_| is_in_foreground()),
            flags: [fcntl_getfl(io::stdin()).ok(), fcntl_getfl(io::stdout()).ok()],
        }
    }

    /// A terminal that has gone needs no restoring, so failures are ignored.
    pub(super) fn restore(self, vmm: &[OsString]) {
        let (input, mut output) = (io::stdin(), io::stdout());
        for (fd, flags) in [input.as_fd(), output.as_fd()].into_iter().zip(self.flags) {
            flags.into_iter().for_each(|flags| _ = fcntl_setfl(fd, flags));
        }
        if let Some(modes) = self.modes.filter(|_| is_in_foreground()) {
            _ = tcsetattr(&input, OptionalActions::Now, &modes);
        }
        if output.is_terminal() {
            let cursor = if shows_console(vmm) { CURSOR_TO_NEW_LAST_LINE } else { "" };
            _ = write!(output, "{WRAP_PLAIN_CURSOR_SHOWN}{cursor}").and_then(|()| output.flush());
        }
    }
}

/// Also true if standard input is not this process's controlling terminal.
fn is_in_foreground() -> bool {
    tcgetpgrp(io::stdin()).ok().is_none_or(|group| group == rustix::process::getpgrp())
}

fn shows_console(vmm: &[OsString]) -> bool {
    let is_console = |word: &str| word.ends_with("-nographic") || word.contains("stdio");
    vmm.iter().filter_map(|word| word.to_str()).any(is_console)
}
