//! The bytes and descriptors that have arrived, until they make up a message.

use std::collections::VecDeque;
use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use rustix::io::Errno;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};

/// The room that each read is given.
const READ_LEN: usize = 128 << 10;
/// Further descriptors are closed as they arrive.
const MAX_FDS: usize = 16;

#[derive(Default)]
pub(super) struct Input {
    buffer: Vec<u8>,
    /// The part of `buffer` that has arrived, and has not been taken.
    start: usize,
    end: usize,
    /// Each with the end of the read that brought it. The kernel ends a read with the message that
    /// has descriptors, so they belong to the message that holds that read's last byte.
    fds: VecDeque<(usize, OwnedFd)>,
}

impl Input {
    pub(super) fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// The next `len` bytes, if they have all arrived.
    pub(super) fn take(&mut self, len: usize) -> Option<(&[u8], Vec<OwnedFd>)> {
        let message = self.buffer[self.start..self.end].get(..len)?;
        self.start += len;
        let count = self.fds.partition_point(|(end, _)| *end <= self.start);
        Some((message, self.fds.drain(..count).map(|(_, fd)| fd).collect()))
    }

    /// Reads once. The end of the stream is the error `UnexpectedEof`.
    pub(super) fn receive(&mut self, stream: &UnixStream) -> io::Result<()> {
        self.make_room();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FDS))];
        let mut ancillary = RecvAncillaryBuffer::new(&mut space);
        let room = &mut [IoSliceMut::new(&mut self.buffer[self.end..])];
        self.end += match recvmsg(stream, room, &mut ancillary, RecvFlags::CMSG_CLOEXEC) {
            Ok(received) if received.bytes == 0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(received) => received.bytes,
            Err(Errno::AGAIN | Errno::INTR) => 0,
            Err(error) => return Err(error.into()),
        };
        for message in ancillary.drain() {
            if let RecvAncillaryMessage::ScmRights(fds) = message {
                self.fds.extend(fds.map(|fd| (self.end, fd)));
            }
        }
        self.fds.truncate(MAX_FDS);
        Ok(())
    }

    fn make_room(&mut self) {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.fds.iter_mut().for_each(|(end, _)| *end -= self.start);
            (self.start, self.end) = (0, self.end - self.start);
        }
        self.buffer.resize(self.buffer.len().max(self.end + READ_LEN), 0);
    }
}
