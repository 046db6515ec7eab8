//! TCP connections to the first address of a host that answers.

use std::net::SocketAddr;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use ureq::Error;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    ConnectionDetails, Connector, Either, NextTimeout, TcpConnector, Transport,
};

use super::peer::{Failures, Tracked};

/// How long an address is tried before the next is tried too (Happy Eyeballs, RFC 8305, 5).
const ATTEMPT_DELAY: Duration = Duration::from_millis(300);

type Socket = <TcpConnector as Connector>::Out;
type Attempt = (SocketAddr, Result<Socket, Error>);

/// Leaves the lookup to [`Dialer`]. ureq would otherwise look up a name for every request, also
/// when it reuses a connection.
#[derive(Debug)]
pub(super) struct DeferredLookup;

impl Resolver for DeferredLookup {
    fn resolve(&self, _: &Uri, _: &Config, _: NextTimeout) -> Result<ResolvedSocketAddrs, Error> {
        Ok(self.empty())
    }
}

/// Looks up the host and connects to it, unless there is a proxy's tunnel already.
#[derive(Debug)]
pub(super) struct Dialer<R> {
    resolver: R,
    failures: Failures,
}

impl<In: Transport, R: Resolver> Connector<In> for Dialer<R> {
    type Out = Either<In, Tracked<Socket>>;

    fn connect(
        &self,
        details: &ConnectionDetails,
        tunnel: Option<In>,
    ) -> Result<Option<Self::Out>, Error> {
        if let Some(tunnel) = tunnel {
            return Ok(Some(Either::A(tunnel)));
        }
        let addresses = self.resolver.resolve(details.uri, details.config, details.timeout)?;
        let addresses = self.in_order(&addresses);
        let (winner, socket) = race(details, &addresses)?;
        let slower = addresses.into_iter().take_while(|address| *address != winner);
        slower.for_each(|address| self.failures.record(address));
        Ok(Some(Either::B(Tracked::new(socket, winner, self.failures.clone()))))
    }
}

impl<R> Dialer<R> {
    pub(super) fn new(resolver: R) -> Self {
        Self { resolver, failures: Failures::default() }
    }

    /// The families take turns (RFC 8305, 4). Addresses that have failed come last, the one that
    /// failed most recently at the end.
    fn in_order(&self, addresses: &[SocketAddr]) -> Vec<SocketAddr> {
        let mut ranked = Vec::from_iter(addresses.iter().enumerate().map(|(index, &address)| {
            let earlier = addresses[..index].iter();
            let turn = earlier.filter(|other| other.is_ipv6() == address.is_ipv6()).count();
            (self.failures.latest(address), turn, index, address)
        }));
        ranked.sort();
        ranked.into_iter().map(|(.., address)| address).collect()
    }
}

/// Starts an attempt whenever the one before has failed or is slow. The first to connect wins.
fn race(
    details: &ConnectionDetails,
    addresses: &[SocketAddr],
) -> Result<(SocketAddr, Socket), Error> {
    let (sender, attempts) = mpsc::channel();
    let mut last_error = Error::ConnectionFailed;
    for &address in addresses {
        start_attempt(details, address, sender.clone())?;
        match attempts.recv_timeout(ATTEMPT_DELAY) {
            Ok((address, Ok(socket))) => return Ok((address, socket)),
            Ok((_, Err(error))) => last_error = error,
            Err(_) => {}
        }
    }
    drop(sender);
    for (address, result) in attempts {
        match result {
            Ok(socket) => return Ok((address, socket)),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

/// Connects on a thread that ends by the connect timeout.
fn start_attempt(
    details: &ConnectionDetails,
    address: SocketAddr,
    result: Sender<Attempt>,
) -> Result<(), Error> {
    let mut addrs = DeferredLookup.empty();
    addrs.push(address);
    let ConnectionDetails { request_level, now, timeout, .. } = *details;
    let (uri, config) = (details.uri.clone(), details.config.clone());
    let current_time = details.current_time.clone();
    let run_connector = details.run_connector.clone();
    let register_shutdown = details.register_shutdown.clone();
    thread::Builder::new().name("connect".into()).spawn(move || {
        let details = ConnectionDetails {
            uri: &uri,
            addrs,
            config: &config,
            request_level,
            resolver: &DeferredLookup,
            now,
            timeout,
            current_time,
            run_connector,
            register_shutdown,
        };
        let socket = TcpConnector::default().connect(&details, None);
        // If another attempt has won, this closes the socket.
        let _ = result.send((address, socket.and_then(|own| own.ok_or(Error::ConnectionFailed))));
    })?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::{TcpListener, TcpStream};
    use std::time::Instant;

    use super::*;

    #[derive(Debug)]
    struct Fixed([SocketAddr; 2]);

    impl Resolver for Fixed {
        fn resolve(
            &self,
            _: &Uri,
            _: &Config,
            _: NextTimeout,
        ) -> Result<ResolvedSocketAddrs, Error> {
            let mut addresses = self.empty();
            self.0.iter().for_each(|&address| addresses.push(address));
            Ok(addresses)
        }
    }

    #[test]
    fn a_silent_address_family_is_not_waited_for() {
        connects_despite_silence_at("[::ffff:127.0.0.1]");
    }

    #[test]
    fn a_silent_address_of_the_same_family_is_not_waited_for() {
        connects_despite_silence_at("127.0.0.1");
    }

    fn connects_despite_silence_at(host: &str) {
        // A listener whose backlog is full answers no further connection.
        let silent = TcpListener::bind("127.0.0.1:0").unwrap();
        rustix::net::listen(&silent, 0).unwrap();
        let _queued = TcpStream::connect(silent.local_addr().unwrap()).unwrap();
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let first = format!("{host}:{}", silent.local_addr().unwrap().port());
        let dialer = Dialer::new(Fixed([first.parse().unwrap(), server.local_addr().unwrap()]));
        thread::spawn(move || {
            let mut stream = server.accept().unwrap().0;
            stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
            stream.read_to_end(&mut Vec::new())
        });
        let config = Config::builder().proxy(None).timeout_connect(Some(Duration::from_secs(60)));
        let agent = ureq::Agent::with_parts(config.build(), dialer, DeferredLookup);
        let start = Instant::now();
        assert_eq!(agent.get("http://a.test/").call().unwrap().status(), 204);
        assert!(start.elapsed() < Duration::from_secs(20));
    }
}
