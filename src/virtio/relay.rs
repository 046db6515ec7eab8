//! Lets vhost-user-backend, which can only accept or connect, serve a socket that is connected
//! already. Only set-up messages pass through here: the queues are in shared memory.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::thread;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use vhost::vhost_user::message::{MAX_ATTACHED_FD_ENTRIES, MAX_MSG_SIZE};

/// The request, the flags and the size of the payload.
const HEADER_LEN: usize = 12;
const ANCILLARY_LEN: usize = rustix::cmsg_space!(ScmRights(MAX_ATTACHED_FD_ENTRIES));

pub(crate) struct Relay {
    outer: UnixStream,
    inner: UnixStream,
    listener: UnixListener,
}

impl Relay {
    /// This starts no thread, so it can come before the sandbox.
    pub(crate) fn to(outer: UnixStream) -> io::Result<Self> {
        outer.set_nonblocking(false)?;
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("relay");
        let listener = UnixListener::bind(&path)?;
        Ok(Self { outer, inner: UnixStream::connect(&path)?, listener })
    }

    /// Gives a listener whose only connection leads to the other end of the socket.
    pub(super) fn start(self) -> io::Result<UnixListener> {
        spawn_forwarder(self.outer.try_clone()?, self.inner.try_clone()?)?;
        spawn_forwarder(self.inner, self.outer)?;
        Ok(self.listener)
    }
}

fn spawn_forwarder(from: UnixStream, to: UnixStream) -> io::Result<()> {
    let forward = move || {
        while forward_message(&from, &to).is_ok() {}
        // This fails only if the other side has gone first.
        let _ = to.shutdown(Shutdown::Both);
    };
    thread::Builder::new().name("relay".into()).spawn(forward).map(drop)
}

/// Whole messages keep their descriptors attached to the right header.
fn forward_message(mut from: &UnixStream, to: &UnixStream) -> io::Result<()> {
    let mut message = [0; HEADER_LEN + MAX_MSG_SIZE];
    let (header, payload) = message.split_at_mut(HEADER_LEN);
    let (received, fds) = receive_with_fds(from, header)?;
    from.read_exact(&mut header[received..])?;
    let payload_len = u32::from_ne_bytes([header[8], header[9], header[10], header[11]]) as usize;
    from.read_exact(payload.get_mut(..payload_len).ok_or(io::ErrorKind::InvalidData)?)?;
    send_with_fds(to, &message[..HEADER_LEN + payload_len], &fds)
}

fn receive_with_fds(from: &UnixStream, bytes: &mut [u8]) -> io::Result<(usize, Vec<OwnedFd>)> {
    let mut space = [MaybeUninit::uninit(); ANCILLARY_LEN];
    let mut ancillary = RecvAncillaryBuffer::new(&mut space);
    let slices = &mut [IoSliceMut::new(bytes)];
    let received = recvmsg(from, slices, &mut ancillary, RecvFlags::CMSG_CLOEXEC)?;
    let mut fds = Vec::new();
    for message in ancillary.drain() {
        if let RecvAncillaryMessage::ScmRights(rights) = message {
            fds.extend(rights);
        }
    }
    Ok((received.bytes, fds))
}

fn send_with_fds(mut to: &UnixStream, bytes: &[u8], fds: &[OwnedFd]) -> io::Result<()> {
    let fds: Vec<BorrowedFd<'_>> = fds.iter().map(AsFd::as_fd).collect();
    let mut space = [MaybeUninit::uninit(); ANCILLARY_LEN];
    let mut ancillary = SendAncillaryBuffer::new(&mut space);
    if !fds.is_empty() && !ancillary.push(SendAncillaryMessage::ScmRights(&fds)) {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let sent = sendmsg(to, &[IoSlice::new(bytes)], &mut ancillary, SendFlags::NOSIGNAL)?;
    to.write_all(&bytes[sent..])
}
