//! A web server on loopback whose every answer a test may spoil.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::ops::Range;
use std::sync::{Arc, LazyLock, Mutex};
use std::thread;
use std::time::Duration;

use crate::support::fixtures::pattern;

pub const SECTORS: u32 = 4096;
static FILE: LazyLock<Vec<u8>> = LazyLock::new(|| pattern(0..SECTORS));

/// It starts out as the right one.
pub struct Answer {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
    /// Waits for the client to leave, once the body is sent.
    pub stalls: bool,
    pub drips: bool,
    asked: Range<usize>,
}

impl Answer {
    fn to(request: &str, file: &[u8]) -> Self {
        let range = request.split_once("range: bytes=").and_then(|(_, rest)| {
            let (first, last) = rest.lines().next()?.split_once('-')?;
            Some(first.parse::<usize>().ok()?..last.parse::<usize>().ok()? + 1)
        });
        let (status, headers) = (200, vec![("etag", "\"1\"".into())]);
        let asked = range.clone().unwrap_or(0..file.len());
        let mut answer =
            Self { status, headers, body: Vec::new(), stalls: false, drips: false, asked };
        answer.hold(&file[answer.range()]);
        if let Some(range) = range {
            answer.status = 206;
            answer.set(
                "content-range",
                format!("bytes {}-{}/{}", range.start, range.end - 1, file.len()),
            );
        }
        answer
    }

    /// The bytes that were asked for.
    pub fn range(&self) -> Range<usize> {
        self.asked.clone()
    }

    pub fn remove(&mut self, name: &str) {
        self.headers.retain(|(own, _)| *own != name);
    }

    pub fn set(&mut self, name: &'static str, value: impl ToString) {
        self.remove(name);
        self.headers.push((name, value.to_string()));
    }

    pub fn hold(&mut self, body: &[u8]) {
        self.body = body.into();
        self.set("content-length", body.len());
    }

    pub fn ignore_range(&mut self) {
        self.status = 200;
        self.hold(&FILE);
    }

    pub fn redirect(&mut self, to: &str) {
        self.status = 302;
        self.set("location", to);
    }

    fn send(&self, mut stream: &TcpStream) -> std::io::Result<()> {
        let headers = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n"));
        let headers: String = headers.collect();
        write!(stream, "HTTP/1.1 {} X\r\nconnection: close\r\n{headers}\r\n", self.status)?;
        for piece in self.body.chunks(if self.drips { 1 } else { usize::MAX }) {
            stream.write_all(piece)?;
            thread::sleep(Duration::from_millis(if self.drips { 10 } else { 0 }));
        }
        if self.stalls { stream.read(&mut [0]).map(drop) } else { Ok(()) }
    }
}

type Habit = Box<dyn FnMut(&str, &mut Answer) + Send>;

pub struct Mock {
    pub address: String,
    pub url: String,
    state: Arc<Mutex<(Habit, Vec<String>)>>,
}

impl Mock {
    pub fn start() -> Self {
        Self::start_at("127.0.0.1:0")
    }

    pub fn start_at(address: &str) -> Self {
        // Making it would count against the first request's timeout.
        LazyLock::force(&FILE);
        let listener = TcpListener::bind(address).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let state = Arc::new(Mutex::new((Box::new(|_: &str, _: &mut Answer| {}) as Habit, vec![])));
        let shared = state.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = shared.clone();
                thread::spawn(move || {
                    let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                    let request =
                        Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n");
                    let mut answer = Answer::to(&request, &FILE);
                    let mut state = shared.lock().unwrap();
                    state.0(&request, &mut answer);
                    state.1.push(request);
                    drop(state);
                    answer.send(&stream)
                });
            }
        });
        Self { url: format!("http://{address}/a.iso"), address, state }
    }

    /// Also forgets the requests so far.
    pub fn behave(&self, habit: impl FnMut(&str, &mut Answer) + Send + 'static) {
        *self.state.lock().unwrap() = (Box::new(habit), Vec::new());
    }

    pub fn requests(&self) -> Vec<String> {
        self.state.lock().unwrap().1.clone()
    }
}
