//! A relay on loopback that acts as a distant link, with one queue for all connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub struct Link {
    pub round_trip: Duration,
    /// From the server to the client.
    pub bytes_per_second: f64,
}

impl Link {
    /// Gives the address at which `server` is reached over this link.
    pub fn to(self, server: String) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let free_at = Arc::new(Mutex::new(Instant::now()));
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (server, free_at) = (TcpStream::connect(&server).unwrap(), free_at.clone());
                let (connected, delay) = (Instant::now() + self.round_trip, self.round_trip / 2);
                forward(&client, &server, move |_| connected.max(Instant::now()) + delay);
                forward(&server, &client, move |len| {
                    let mut free_at = free_at.lock().unwrap();
                    let sending = Duration::from_secs_f64(len as f64 / self.bytes_per_second);
                    *free_at = free_at.max(Instant::now()) + sending;
                    *free_at + delay
                });
            }
        });
        address
    }
}

/// `arrival` says when a piece of this length, which is sent now, is to be delivered.
fn forward(from: &TcpStream, to: &TcpStream, arrival: impl Fn(usize) -> Instant + Send + 'static) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    let (queue, queued) = mpsc::channel();
    to.set_nodelay(true).unwrap();
    thread::spawn(move || {
        let mut piece = [0; 16 << 10];
        while let Ok(len @ 1..) = from.read(&mut piece) {
            let _ = queue.send((arrival(len), piece[..len].to_vec()));
        }
    });
    thread::spawn(move || {
        let _ = queued.iter().try_for_each(|(time, piece): (Instant, Vec<u8>)| {
            thread::sleep(time.saturating_duration_since(Instant::now()));
            to.write_all(&piece)
        });
        to.shutdown(Shutdown::Write)
    });
}
