//! The program as a child process.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::fixtures::Scratch;
use super::qmp::Qmp;
use super::wait_until;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_vhost-cdrom");

pub fn program() -> Command {
    let mut command = Command::new(PROGRAM);
    command.env_remove("RUST_LOG").env_remove("VHOST_CDROM_CONTROL").stdin(Stdio::null());
    for name in ["http_proxy", "https_proxy", "all_proxy", "no_proxy"] {
        command.env_remove(name).env_remove(name.to_uppercase());
    }
    command
}

/// A child that does not outlive the test.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}")))
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.0.try_wait().unwrap().is_none()
    }

    pub fn has_thread(&self, name: &str) -> bool {
        let threads = fs::read_dir(format!("/proc/{}/task", self.0.id())).unwrap().flatten();
        let mut names = threads.flat_map(|thread| fs::read_to_string(thread.path().join("comm")));
        names.any(|own| own.trim_end() == name)
    }

    pub fn wait(&mut self) -> ExitStatus {
        wait_until("the process ends", || !self.is_running());
        self.0.wait().unwrap()
    }

    /// How many entries a folder like `task` or `fd` has in /proc.
    pub fn count(&self, folder: &str) -> usize {
        fs::read_dir(format!("/proc/{}/{folder}", self.0.id())).unwrap().count()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // SIGTERM first, so that `vhost-cdrom run` takes its VMM with it.
        if self.is_running() {
            self.signal(Signal::TERM);
            for _ in 0..5000 {
                if !self.is_running() {
                    return;
                }
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
        }
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Backend {
    pub process: Process,
    pub socket: PathBuf,
    pub folder: Scratch,
    command: Option<Command>,
}

impl Backend {
    pub fn serve(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        Self::serve_as(program(), arguments)
    }

    pub fn serve_as(
        mut command: Command,
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Self {
        let folder = Scratch::new();
        command.arg("--socket-path").arg(folder.path("socket"));
        command.arg("--control").arg(folder.path("control")).args(arguments);
        let process = Process::spawn(command.stderr(File::create(folder.path("log")).unwrap()));
        let mut backend = Self::around(process, folder);
        backend.command = Some(command);
        backend
    }

    /// For a process that makes `socket` and `control` in `folder`.
    pub fn around(process: Process, folder: Scratch) -> Self {
        let mut backend = Self { process, socket: folder.path("socket"), folder, command: None };
        backend.wait_for_socket();
        backend
    }

    fn wait_for_socket(&mut self) {
        wait_until("the socket appears", || {
            assert!(self.process.is_running(), "{}", self.log());
            self.socket.exists()
        });
    }

    pub fn restart(&mut self, signal: Signal) {
        self.process.signal(signal);
        self.process.wait();
        self.start_again();
    }

    /// For a backend that has ended.
    pub fn start_again(&mut self) {
        _ = fs::remove_file(&self.socket);
        self.process = Process::spawn(self.command.as_mut().unwrap());
        self.wait_for_socket();
    }

    pub fn control(&self) -> PathBuf {
        self.folder.path("control")
    }

    pub fn ctl(&self, words: &str) -> Command {
        let mut command = program();
        command.arg("ctl").arg("--control").arg(self.control()).args(words.split_whitespace());
        command
    }

    /// The status of the first drive.
    pub fn status(&self) -> Value {
        Qmp::connect(&self.control()).call("query-drives", json!({}))[0].take()
    }

    /// Most fixtures have no file system, so the warning of that is left out.
    pub fn log(&self) -> String {
        let is_news = |line: &&str| !line.contains("has no ISO 9660 or UDF file system;");
        self.whole_log().split_inclusive('\n').filter(is_news).collect()
    }

    pub fn whole_log(&self) -> String {
        fs::read_to_string(self.folder.path("log")).unwrap()
    }
}
