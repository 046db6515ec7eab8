//! Serves a device whose whole protocol runs over one stream socket: usbredir, and vfio-user.
//!
//! One thread waits for the socket and for the target's doorbell. It never blocks on the peer, and it
//! takes no more messages while the peer leaves its answers unread.

mod input;
mod output;
mod second_vmm;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll};

use crate::bus::{Bus, Observer, TargetId};
use crate::target::{Buffers, Doorbell, Quiesce, UntaggedTarget};
use input::Input;
pub(crate) use output::Output;
pub(crate) use second_vmm::with_watch_for_second_vmm;

/// How often to look whether the last commands of a connection have ended.
const RECHECK_INTERVAL: Duration = Duration::from_millis(2);

/// A device, and the protocol by which a VMM reaches it. Any error ends the connection.
pub(crate) trait Protocol: Send + 'static {
    type Buffers: Buffers;

    /// The length of the message that `input` begins with, once enough of it is there to tell. It has
    /// to refuse a length that it would not hold in memory.
    fn message_len(&self, input: &[u8]) -> Result<Option<usize>>;

    /// Handles one whole message, with the descriptors that came with it.
    fn handle(&mut self, message: &[u8], fds: Vec<OwnedFd>, output: &mut Output) -> Result<()>;

    /// Goes on with whatever has been waiting: for a drive, for room in `output`, or for
    /// [`Self::watched_fd`].
    fn advance(&mut self, output: &mut Output);

    fn target(&mut self) -> &mut UntaggedTarget<Self::Buffers>;

    /// A further descriptor, whose becoming readable calls for [`Self::advance`].
    fn watched_fd(&self) -> Option<Arc<OwnedFd>> {
        None
    }
}

/// Serves one VMM after another. `new` makes the device for each.
pub(crate) fn serve_forever<P: Protocol>(
    bus: &Arc<Bus>,
    listener: &UnixListener,
    new: impl Fn(UntaggedTarget<P::Buffers>) -> P,
) -> io::Result<std::convert::Infallible> {
    listener.set_nonblocking(false)?;
    loop {
        let (stream, _) = listener.accept()?;
        with_watch_for_second_vmm(listener, || serve(bus, stream, &new))?;
    }
}

/// Serves one VMM until it disconnects.
pub(crate) fn serve<P: Protocol>(
    bus: &Arc<Bus>,
    stream: UnixStream,
    new: impl FnOnce(UntaggedTarget<P::Buffers>) -> P,
) -> io::Result<()> {
    stream.set_nonblocking(true)?;
    let doorbell = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
    let for_target = Arc::clone(&doorbell);
    let ring_for_target: Doorbell = Box::new(move || signal(&*for_target));
    bus.set_has_vmm(true);
    let protocol = new(UntaggedTarget::new(Arc::clone(bus), ring_for_target));
    let state = Mutex::new(State { protocol, output: Output::default() });
    let connection = Arc::new(Connection { stream, doorbell, state });

    bus.add_observer(connection.clone());
    log::info!("a VMM has connected");
    match connection.run() {
        Err(error) if !is_disconnect(&error) => {
            log::warn!("dropped the connection to the VMM: {error:#}")
        }
        _ => log::info!("the VMM has disconnected"),
    }
    bus.set_has_vmm(false);
    let quiesce = Quiesce::of_queues(|_| true);
    connection.wait_until(|state| state.protocol.target().try_quiesce(&quiesce));
    bus.remove_observer(&*connection);
    Ok(())
}

/// Adds one to an eventfd. A counter that is full has been signalled already.
pub(crate) fn signal(eventfd: impl AsFd) {
    _ = rustix::io::write(eventfd, &1_u64.to_ne_bytes());
}

/// Resets an eventfd that does not block, and returns whether it had been signalled.
pub(crate) fn take_signal(eventfd: impl AsFd) -> rustix::io::Result<bool> {
    match rustix::io::read(eventfd, &mut [0; size_of::<u64>()]) {
        Err(rustix::io::Errno::AGAIN) => Ok(false),
        result => result.map(|_| true),
    }
}

fn is_disconnect(error: &anyhow::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};

    let kind = error.downcast_ref().map(io::Error::kind);
    matches!(kind, Some(BrokenPipe | ConnectionReset | UnexpectedEof))
}

struct Connection<P> {
    stream: UnixStream,
    doorbell: Arc<OwnedFd>,
    /// Another thread takes the lock only when the program ends.
    state: Mutex<State<P>>,
}

struct State<P> {
    protocol: P,
    output: Output,
}

impl<P: Protocol> Connection<P> {
    fn run(&self) -> Result<()> {
        let mut input = Input::default();
        loop {
            let (interest, watched) = {
                let state = &mut *self.state.lock();
                state.work(&mut input, &self.stream)?;
                let mut interest = PollFlags::empty();
                interest.set(PollFlags::IN, !state.output.is_full());
                interest.set(PollFlags::OUT, !state.output.is_empty());
                (interest, state.protocol.watched_fd())
            };
            let mut fds = [
                PollFd::new(&self.stream, interest),
                PollFd::new(&*self.doorbell, PollFlags::IN),
                PollFd::new(watched.as_deref().unwrap_or(&self.doorbell), PollFlags::IN),
            ];
            rustix::io::retry_on_intr(|| poll(&mut fds, None))?;
            let [stream, doorbell, _] = fds.map(|fd| fd.revents());
            if !doorbell.is_empty() && take_signal(&*self.doorbell)? {
                self.state.lock().protocol.target().poll();
            }
            if stream.contains(PollFlags::IN) {
                input.receive(&self.stream)?;
            } else if stream.intersects(PollFlags::HUP | PollFlags::ERR) {
                return Ok(());
            }
        }
    }

    fn wait_until(&self, mut is_done: impl FnMut(&mut State<P>) -> bool) {
        while !is_done(&mut self.state.lock()) {
            thread::sleep(RECHECK_INTERVAL);
        }
    }
}

impl<P: Protocol> State<P> {
    /// Does all that can be done without waiting.
    fn work(&mut self, input: &mut Input, stream: &UnixStream) -> Result<()> {
        let Self { protocol, output } = self;
        loop {
            protocol.advance(output);
            while !output.is_full()
                && let Some(len) = protocol.message_len(input.bytes())?
                && let Some((message, fds)) = input.take(len)
            {
                protocol.handle(message, fds, output)?;
                protocol.advance(output);
            }
            let was_full = output.is_full();
            output.send(stream)?;
            if !was_full || output.is_full() {
                return Ok(());
            }
        }
    }
}

impl<P: Protocol> Observer for Connection<P> {
    fn plugged(&self, _: TargetId, _: bool) {
        signal(&*self.doorbell);
    }

    fn shut_down(&self) {
        self.wait_until(|state| state.protocol.target().try_shut_down());
        let State { protocol, output } = &mut *self.state.lock();
        protocol.advance(output);
        // The writes are stored, whether or not the peer is there to hear of it.
        _ = output.send(&self.stream);
    }
}

/// Gives a device the messages in `input`, as far as they are whole and valid.
#[cfg(feature = "fuzzing")]
pub(crate) fn fuzz(protocol: &mut impl Protocol, mut input: &[u8]) {
    while let Ok(Some(len)) = protocol.message_len(input)
        && let Some(message) = input.split_off(..len)
    {
        let output = &mut Output::default();
        if protocol.handle(message, Vec::new(), output).is_err() {
            break;
        }
        protocol.target().poll();
        protocol.advance(output);
    }
}
