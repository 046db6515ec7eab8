//! A real guest under QEMU's software emulation.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::json;

use super::backend::Process;
use super::fixtures::Scratch;
use super::qmp::Qmp;
use super::{wait_until, wait_within};

/// Only a failing test waits this long.
pub const GUEST_PATIENCE: Duration = Duration::from_secs(300);

/// A file that scripts/test.sh has built. `GUEST` names the folder of another test guest.
pub fn built(name: &str) -> PathBuf {
    let default = || Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("guest");
    let path = std::env::var_os("GUEST").map_or_else(default, PathBuf::from).join(name);
    assert!(path.exists(), "{} is missing; run scripts/test.sh", path.display());
    path
}

/// The options that a user gives QEMU for a backend at `socket`.
pub fn vhost_user_options(socket: &Path) -> Vec<String> {
    let chardev = format!("socket,id=cd,path={}", socket.display());
    ["-chardev", &chardev, "-device", "vhost-user-scsi-pci,chardev=cd"].map(Into::into).into()
}

/// Console output without the cursor movements that firmware puts in the middle of words.
///
/// SeaBIOS moves the cursor back and forth when its timer ticks while it prints a letter. At the
/// start of a line, the move back is a carriage return.
pub fn plain_text(console: &[u8]) -> String {
    let text = String::from_utf8_lossy(console).replace("\r\x1b[", "\x1b[");
    let mut parts = text.split("\x1b[");
    let first = parts.next().unwrap_or_default();
    let rest = parts.filter_map(|part| Some(part.split_once(char::is_alphabetic)?.1));
    [first].into_iter().chain(rest).collect()
}

/// For a VM that is no [`Machine`], and whose console goes to a file.
pub fn wait_for_text(vm: &mut Process, console: &Path, text: &str) {
    wait_slowly(&format!("{text:?} appears"), || {
        assert!(vm.is_running());
        plain_text(&fs::read(console).unwrap_or_default()).contains(text)
    });
}

/// Waits for something that takes a guest's time.
pub fn wait_slowly(what: &str, mut holds: impl FnMut() -> bool) {
    wait_within(GUEST_PATIENCE, what, || {
        std::thread::sleep(Duration::from_millis(50));
        holds()
    });
}

pub struct Machine {
    pub process: Process,
    folder: Scratch,
    pub monitor: Qmp,
    shell: BufReader<UnixStream>,
}

impl Machine {
    /// Starts a PC with two CPUs, no network and no drive but those in `options`.
    pub fn start(options: &[String]) -> Self {
        let folder = Scratch::new();
        let listeners =
            ["monitor", "shell"].map(|name| UnixListener::bind(folder.path(name)).unwrap());
        let mut command = Command::new("qemu-system-x86_64");
        // The memory is 8 KiB over 1 GiB. When its size is a multiple of 256 KiB, QEMU 7.2's
        // emulation loses pages in a live migration, even with no device of ours.
        command.args(
            "-accel tcg -smp 2 -nodefaults -nographic -m 1048584K -machine memory-backend=mem
             -object memory-backend-memfd,id=mem,size=1048584K,share=on
             -serial file:console -serial unix:shell -qmp unix:monitor"
                .split_whitespace(),
        );
        command.args(options).current_dir(folder.root()).stdin(Stdio::null());
        let mut process =
            Process::spawn(command.stderr(File::create(folder.path("errors")).unwrap()));
        let [monitor, shell] = listeners.map(|listener| {
            listener.set_nonblocking(true).unwrap();
            let mut accepted = None;
            wait_until("QEMU connects", || {
                assert!(process.is_running(), "{}", folder.sh("cat errors"));
                accepted = listener.accept().ok();
                accepted.is_some()
            });
            let (stream, _) = accepted.unwrap();
            stream.set_read_timeout(Some(GUEST_PATIENCE)).unwrap();
            stream
        });
        Self { process, folder, monitor: Qmp::over(monitor), shell: BufReader::new(shell) }
    }

    /// Starts the test guest, and waits for its shell.
    pub fn linux(options: &[String]) -> Self {
        let mut machine = Self::start_linux(options);
        machine.finish();
        machine
    }

    pub fn start_linux(options: &[String]) -> Self {
        let (kernel, initramfs) = (built("vmlinuz"), built("initramfs"));
        let boot = ["-kernel", kernel.to_str().unwrap(), "-initrd", initramfs.to_str().unwrap()];
        let arguments = ["-append", "console=ttyS0 quiet panic=-1 no_timer_check mitigations=off"];
        let own = boot.into_iter().chain(arguments).map(String::from);
        Self::start(&own.chain(options.iter().cloned()).collect::<Vec<_>>())
    }

    pub fn console(&self) -> String {
        plain_text(&fs::read(self.folder.path("console")).unwrap())
    }

    fn diagnosis(&self) -> String {
        format!(
            "console:\n{}\nQEMU:\n{}",
            self.console().escape_debug(),
            self.folder.sh("cat errors")
        )
    }

    /// Waits until the console has shown `text` this many times.
    pub fn wait_for_console(&mut self, text: &str, times: usize) {
        let start = Instant::now();
        while self.console().matches(text).count() < times {
            let is_hopeful = self.process.is_running() && start.elapsed() < GUEST_PATIENCE;
            assert!(is_hopeful, "{text:?} did not appear\n{}", self.diagnosis());
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    pub fn monitor(&mut self, command: &str) {
        self.monitor.call(command, json!({}));
    }

    /// Starts a shell script in the guest.
    pub fn begin(&mut self, script: &str) {
        write!(self.shell.get_ref(), "{script}\n.\n").unwrap();
    }

    /// Waits for the script, and returns whether it succeeded and what it printed.
    pub fn finish(&mut self) -> (bool, String) {
        let mut output = String::new();
        loop {
            let mut line = Vec::new();
            let read = self.shell.read_until(b'\n', &mut line);
            assert!(
                read.is_ok_and(|len| len > 0),
                "no answer after {output:?}\n{}",
                self.diagnosis()
            );
            match String::from_utf8_lossy(&line).strip_prefix("@@ ") {
                Some(status) => return (status == "0\n", output.trim().to_owned()),
                None => output += &String::from_utf8_lossy(&line),
            }
        }
    }

    /// Runs a script that must succeed.
    #[track_caller]
    pub fn sh(&mut self, script: &str) -> String {
        self.begin(script);
        let (succeeded, output) = self.finish();
        assert!(succeeded, "{script}\nfailed:\n{output}");
        output
    }

    /// Runs a script that must fail.
    #[track_caller]
    pub fn sh_fails(&mut self, script: &str) -> String {
        self.begin(script);
        let (succeeded, output) = self.finish();
        assert!(!succeeded, "{script}\nsucceeded:\n{output}");
        output
    }

    pub fn reboot(&mut self) {
        self.begin("reboot -f");
        self.finish();
    }

    /// The result of an ioctl with a plain number as its argument, or minus its errno.
    pub fn ioctl(&mut self, device: &str, request: u32, argument: i32) -> i32 {
        const READ_ONLY_NONBLOCKING: u32 = 0o4000;
        let script = format!(
            "perl -e 'sysopen(D, \"{device}\", {READ_ONLY_NONBLOCKING}) or die;
                      $r = ioctl(D, {request}, {argument}); print defined $r ? $r + 0 : -($! + 0)'"
        );
        self.sh(&script).parse().unwrap()
    }
}
