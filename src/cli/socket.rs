//! The sockets that the program listens on: files that it makes, or descriptors that it inherits.

use std::fs::{self, Metadata};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::fs::{Mode, fchmod};
use rustix::io::{Errno, FdFlags, fcntl_setfd};
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType, sockopt};
use vmm_sys_util::sock_ctrl_msg::ScmSocket;

use super::buses::{Connection, Interface};

pub(super) enum Endpoint {
    Listening(UnixListener),
    Connected(Connection),
}

/// Who may connect.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    ByUmask,
    OwnerOnly,
}

/// A socket's file, which is removed when this is dropped.
pub(super) struct SocketFile {
    path: PathBuf,
    identity: (u64, u64),
    /// A failure to remove the file is expected, because the sandbox may forbid that.
    may_stay: bool,
}

impl SocketFile {
    /// Replaces a stale socket, and nothing else.
    pub(super) fn bind(path: &Path, access: Access) -> Result<(UnixListener, Self)> {
        let bind = || -> Result<(UnixListener, Self)> {
            ensure!(
                SocketAddr::from_pathname(path).is_ok(),
                "a socket's path has at most 107 bytes; choose a shorter one"
            );
            remove_if_stale(path)?;
            let listener = listen_then_link(path, access).map_err(|error| {
                anyhow!("{error}; choose a path in a folder that exists and is writable")
            })?;
            let identity = identity(&fs::symlink_metadata(path)?);
            Ok((listener, Self { path: path.to_owned(), identity, may_stay: false }))
        };
        bind().with_context(|| format!("cannot listen on {path:?}"))
    }

    pub(super) fn removed_if_permitted(mut self) -> Self {
        self.may_stay = true;
        self
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        // Somebody may have put a socket of their own in its place.
        if fs::symlink_metadata(&self.path).is_ok_and(|file| identity(&file) == self.identity)
            && let Err(error) = fs::remove_file(&self.path)
            && !self.may_stay
        {
            log::warn!("cannot remove {:?}: {error}", self.path);
        }
    }
}

fn identity(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}

/// Connects a datagram socket. A listening stream socket refuses that with EPROTOTYPE, and its
/// owner sees no connection.
fn probe(path: &Path) -> io::Result<()> {
    UnixDatagram::unbound()?.connect(path)
}

pub(super) fn is_listening(path: &Path) -> bool {
    probe(path).is_err_and(|error| Errno::from_io_error(&error) == Some(Errno::PROTOTYPE))
}

/// Whether the path is a socket whose owner has ended.
pub(super) fn is_stale(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && probe(path).is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
}

fn remove_if_stale(path: &Path) -> Result<()> {
    let Ok(file) = fs::symlink_metadata(path) else { return Ok(()) };
    ensure!(file.file_type().is_socket(), "it exists and is not a socket; choose another path");
    match probe(path) {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
            Ok(fs::remove_file(path)?)
        }
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            bail!("it is another user's socket; choose another path")
        }
        _ => bail!("it is in use by another program; stop that one, or choose another path"),
    }
}

/// A script may connect as soon as it sees the file, so the socket listens under another name
/// first.
fn listen_then_link(path: &Path, access: Access) -> io::Result<UnixListener> {
    let hidden = path.with_file_name(format!(".vhost-cdrom-{}", std::process::id()));
    let linked = listen(&hidden, access).and_then(|listener| {
        let linked = fs::hard_link(&hidden, path);
        fs::remove_file(&hidden)?;
        linked.map(|()| listener)
    });
    // The other name may be too long, or the file system may have no links.
    linked.or_else(|_| listen(path, access))
}

fn listen(path: &Path, access: Access) -> io::Result<UnixListener> {
    const BACKLOG: i32 = 128;

    let socket =
        net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    if access == Access::OwnerOnly {
        // The file takes its mode from the socket, so it is never open to others.
        fchmod(&socket, Mode::RUSR | Mode::WUSR)?;
    }
    net::bind(&socket, &SocketAddrUnix::new(path)?)?;
    net::listen(&socket, BACKLOG)?;
    Ok(socket.into())
}

pub(super) fn inherit(number: RawFd, interface: Interface) -> Result<Endpoint> {
    let inherit = || -> Result<Endpoint> {
        let fd = duplicate(number)?;
        ensure!(
            sockopt::socket_domain(&fd) == Ok(AddressFamily::UNIX)
                && sockopt::socket_type(&fd) == Ok(SocketType::STREAM),
            "it is not a Unix stream socket"
        );
        if sockopt::socket_acceptconn(&fd)? {
            return Ok(Endpoint::Listening(fd.into()));
        }
        let stream = UnixStream::from(fd);
        ensure!(stream.peer_addr().is_ok(), "it is neither listening nor connected");
        Ok(Endpoint::Connected(Connection::new(stream, interface)?))
    };
    inherit().map_err(|cause| {
        anyhow!(
            "cannot use descriptor {number}: {cause}; pass an open socket, or use \
             --socket-path"
        )
    })
}

/// Sending a descriptor to oneself is a way to own a copy of it that needs no `unsafe`.
fn duplicate(number: RawFd) -> Result<OwnedFd> {
    let (sender, receiver) = UnixStream::pair()?;
    let is_ours = [sender.as_raw_fd(), receiver.as_raw_fd()].contains(&number);
    ensure!(!is_ours && sender.send_with_fd(&[0][..], number).is_ok(), "it is not open");
    let fd = OwnedFd::from(receiver.recv_with_fd(&mut [0])?.1.context("it is not open")?);
    fcntl_setfd(&fd, FdFlags::CLOEXEC)?;
    Ok(fd)
}
