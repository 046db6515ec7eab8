//! A plain QMP client, for our server and for QEMU's.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::{Value, json};

pub struct Qmp {
    pub stream: BufReader<UnixStream>,
    /// Those that came before the last reply.
    pub events: Vec<Value>,
}

impl Qmp {
    pub fn connect(socket: &Path) -> Self {
        Self::over(UnixStream::connect(socket).unwrap())
    }

    pub fn over(stream: UnixStream) -> Self {
        let mut client = Self::greeted(stream);
        client.call("qmp_capabilities", json!({}));
        client
    }

    /// Before the negotiation.
    pub fn greeted(stream: UnixStream) -> Self {
        stream.set_read_timeout(Some(super::PATIENCE)).unwrap();
        let mut client = Self { stream: BufReader::new(stream), events: Vec::new() };
        assert!(client.receive()["QMP"]["version"]["qemu"]["major"].is_u64());
        client
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream.get_ref().write_all(bytes.as_ref()).unwrap();
    }

    pub fn receive(&mut self) -> Value {
        let mut line = String::new();
        self.stream.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap_or_else(|error| panic!("{line:?}: {error}"))
    }

    pub fn reply(&mut self) -> Value {
        loop {
            match self.receive() {
                event if event.get("event").is_some() => self.events.push(event),
                reply => return reply,
            }
        }
    }

    pub fn begin(&mut self, command: &str, arguments: Value) {
        self.send(json!({ "execute": command, "arguments": arguments }).to_string());
    }

    #[track_caller]
    pub fn call(&mut self, command: &str, arguments: Value) -> Value {
        self.begin(command, arguments);
        let reply = self.reply();
        reply.get("return").unwrap_or_else(|| panic!("{command}: {reply}")).clone()
    }

    /// The description of the error that the command must give.
    #[track_caller]
    pub fn refusal(&mut self, command: &str, arguments: Value) -> String {
        self.begin(command, arguments);
        let reply = self.reply();
        reply["error"]["desc"].as_str().unwrap_or_else(|| panic!("{command}: {reply}")).to_owned()
    }

    /// The names of all events since the last call.
    pub fn take_event_names(&mut self) -> Vec<String> {
        self.call("query-version", json!({}));
        self.events.drain(..).map(|event| event["event"].as_str().unwrap().to_owned()).collect()
    }
}
