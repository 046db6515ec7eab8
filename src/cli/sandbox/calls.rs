//! The system calls that the backend may make, enforced by seccomp.

use std::collections::BTreeMap;

use anyhow::Result;
use libc::*;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

#[derive(Clone, Copy)]
pub(in crate::cli) enum Stage {
    /// Images are being opened, and sockets made.
    Starting,
    Serving,
    /// Serving a VMM whose supervisor, our child, has this process id.
    Supervising(u32),
}

#[rustfmt::skip]
const ALWAYS: &[c_long] = &[
    // Memory, threads, signals and time
    SYS_brk, SYS_madvise, SYS_mincore, SYS_mremap, SYS_munmap, SYS_exit, SYS_exit_group, SYS_futex,
    SYS_getpid, SYS_gettid, SYS_getpriority, SYS_setpriority, SYS_rseq, SYS_set_robust_list,
    SYS_sched_getaffinity, SYS_sched_yield, SYS_restart_syscall, SYS_rt_sigaction,
    SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_sigaltstack, SYS_clock_gettime, SYS_clock_nanosleep,
    SYS_getrandom,
    // Descriptors that are open
    SYS_accept4, SYS_close, SYS_epoll_create1, SYS_epoll_ctl, SYS_epoll_pwait, SYS_eventfd2,
    SYS_fadvise64, SYS_fallocate, SYS_fdatasync, SYS_flock, SYS_fstat, SYS_fstatfs,
    SYS_fsync, SYS_ftruncate, SYS_getdents64, SYS_lseek, SYS_ppoll, SYS_pread64, SYS_preadv2,
    SYS_pwrite64, SYS_read, SYS_recvfrom, SYS_recvmsg, SYS_sendmsg, SYS_sendto, SYS_shutdown,
    SYS_write, SYS_writev,
    // Paths, which Landlock restricts
    SYS_faccessat, SYS_faccessat2, SYS_getcwd, SYS_linkat, SYS_newfstatat, SYS_openat,
    SYS_openat2, SYS_readlinkat, SYS_renameat2, SYS_statx, SYS_unlinkat,
];

#[cfg(target_arch = "x86_64")]
#[rustfmt::skip]
const OLDER_FORMS: &[c_long] = &[
    SYS_epoll_wait, SYS_lstat, SYS_open, SYS_poll, SYS_readlink, SYS_rename, SYS_renameat, SYS_rmdir,
    SYS_stat, SYS_unlink, SYS_access,
];
#[cfg(target_arch = "aarch64")]
const OLDER_FORMS: &[c_long] = &[SYS_renameat];
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
const OLDER_FORMS: &[c_long] = &[];

const STARTING: &[c_long] =
    &[SYS_bind, SYS_connect, SYS_fchmod, SYS_listen, SYS_seccomp, SYS_socketpair];

const NETWORK: &[c_long] = &[
    SYS_connect,
    SYS_getpeername,
    SYS_getsockname,
    SYS_getsockopt,
    SYS_sendmmsg,
    SYS_setsockopt,
    SYS_uname,
];

/// What musl calls where glibc does not. Its stdio reads with `readv`.
const MUSL_ALWAYS: &[c_long] = &[SYS_nanosleep, SYS_readv];
/// Its resolver binds its UDP socket. Landlock still denies that for TCP.
const MUSL_NETWORK: &[c_long] = &[SYS_bind];

#[derive(Clone, Copy)]
enum CLibrary {
    Glibc,
    Musl,
}

const C_LIBRARY: CLibrary =
    if cfg!(target_env = "musl") { CLibrary::Musl } else { CLibrary::Glibc };

/// A call, and a test of one of its arguments.
type Conditional = (c_long, u8, SeccompCmpOp, u64);

fn conditional(stage: Stage, has_network: bool) -> Vec<Conditional> {
    let is = |call: c_long, argument: u8, value: u64| (call, argument, SeccompCmpOp::Eq, value);
    let not_executable = |call: c_long| (call, 2, SeccompCmpOp::MaskedEq(PROT_EXEC as u64), 0);
    let mut calls = vec![
        (SYS_clone, 0, SeccompCmpOp::MaskedEq(CLONE_THREAD as u64), CLONE_THREAD as u64),
        not_executable(SYS_mmap),
        not_executable(SYS_mprotect),
        is(SYS_ioctl, 1, FIONBIO as _),
        is(SYS_prctl, 0, PR_SET_NAME as u64),
        is(SYS_tgkill, 0, std::process::id().into()),
    ];
    // Not F_SETOWN, with which a descriptor could signal any process.
    let commands = [F_DUPFD_CLOEXEC, F_GETFD, F_SETFD, F_GETFL, F_SETFL];
    calls.extend(commands.map(|command| is(SYS_fcntl, 1, command as u64)));
    if has_network {
        calls.extend([AF_INET, AF_INET6].map(|family| is(SYS_socket, 0, family as u64)));
    }
    if has_network || matches!(stage, Stage::Starting) {
        // The resolver's, the progress bar's, and the cache's on a file that it has open.
        calls.extend(
            [FIONREAD, TCGETS, TCGETS2, TIOCGWINSZ].map(|request| is(SYS_ioctl, 1, request as _)),
        );
        calls.push(is(SYS_utimensat, 1, 0));
    }
    calls.extend(match stage {
        Stage::Starting => {
            vec![is(SYS_socket, 0, AF_UNIX as u64), is(SYS_prctl, 0, PR_SET_NO_NEW_PRIVS as u64)]
        }
        Stage::Serving => Vec::new(),
        Stage::Supervising(child) => {
            vec![is(SYS_kill, 0, child.into()), is(SYS_wait4, 0, child.into())]
        }
    });
    calls
}

/// Any other call fails as if the kernel lacked it, which makes a C library try an older one.
fn program(stage: Stage, has_network: bool, library: CLibrary) -> Result<BpfProgram> {
    let starting = if matches!(stage, Stage::Starting) { STARTING } else { &[] };
    let (own, own_network) = match library {
        CLibrary::Glibc => Default::default(),
        CLibrary::Musl => (MUSL_ALWAYS, MUSL_NETWORK),
    };
    let mut calls = [ALWAYS, OLDER_FORMS, own, starting].concat();
    if has_network {
        calls.extend([NETWORK, own_network].concat());
    }
    let mut rules: BTreeMap<_, _> = calls.into_iter().map(|call| (call, Vec::new())).collect();
    for (call, argument, test, value) in conditional(stage, has_network) {
        let condition = SeccompCondition::new(argument, SeccompCmpArgLen::Dword, test, value)?;
        rules.entry(call).or_default().push(SeccompRule::new(vec![condition])?);
    }
    let (refuse, architecture) = (SeccompAction::Errno(ENOSYS as u32), std::env::consts::ARCH);
    Ok(SeccompFilter::new(rules, refuse, SeccompAction::Allow, architecture.try_into()?)?
        .try_into()?)
}

pub(super) fn allow_only(stage: Stage, has_network: bool) -> Result<()> {
    Ok(seccompiler::apply_filter_all_threads(&program(stage, has_network, C_LIBRARY)?)?)
}

#[cfg(test)]
mod tests {
    use std::io::ErrorKind::Unsupported;
    use std::io::{IoSliceMut, Read};
    use std::net::{TcpListener, TcpStream, UdpSocket};
    use std::os::unix::net::UnixDatagram;
    use std::process::Command;

    use super::*;

    #[test]
    fn the_calls_of_musls_resolver_are_allowed_but_no_server() {
        let confined = std::thread::spawn(|| {
            let mut file = tempfile::tempfile().unwrap();
            seccompiler::apply_filter(&program(Stage::Serving, true, CLibrary::Musl).unwrap())
                .unwrap();
            assert_eq!(file.read_vectored(&mut [IoSliceMut::new(&mut [0])]).unwrap(), 0);
            UdpSocket::bind("127.0.0.1:0").unwrap();
            assert_eq!(TcpListener::bind("127.0.0.1:0").unwrap_err().kind(), Unsupported);
        });
        confined.join().unwrap();
    }

    #[test]
    fn a_confined_thread_can_start_no_program_and_make_only_the_sockets_that_it_needs() {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = server.local_addr().unwrap();
        for (stage, has_network, has_unix_sockets) in [
            (Stage::Starting, false, true),
            (Stage::Serving, false, false),
            (Stage::Serving, true, false),
        ] {
            let confined = std::thread::spawn(move || {
                seccompiler::apply_filter(&program(stage, has_network, CLibrary::Glibc).unwrap())
                    .unwrap();
                assert_eq!(Command::new("true").status().unwrap_err().kind(), Unsupported);
                assert_eq!(UdpSocket::bind("127.0.0.1:0").unwrap_err().kind(), Unsupported);
                let file = tempfile::tempfile().unwrap();
                let chmod = file.set_permissions(file.metadata().unwrap().permissions());
                assert_eq!(chmod.is_ok(), matches!(stage, Stage::Starting));
                assert!(file.try_clone().is_ok());
                assert_eq!(rustix::fs::fcntl_get_seals(&file), Err(rustix::io::Errno::NOSYS));
                assert_eq!(TcpStream::connect(address).is_ok(), has_network);
                std::thread::spawn(|| UnixDatagram::unbound().is_ok()).join().unwrap()
            });
            assert_eq!(confined.join().unwrap(), has_unix_sockets);
        }
    }
}
