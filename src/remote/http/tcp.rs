//! Name lookup and TCP connections.

use std::net::SocketAddr;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use ureq::Error;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    ConnectionDetails, Connector, Either, NextTimeout, TcpConnector, Transport,
};

/// How long the preferred address family is tried alone (Happy Eyeballs, RFC 6555).
const FALLBACK_DELAY: Duration = Duration::from_millis(300);

type Socket = <TcpConnector as Connector>::Out;
type Attempt = Result<Option<Socket>, Error>;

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
pub(super) struct Dialer<R = DefaultResolver>(pub(super) R);

impl<In: Transport, R: Resolver> Connector<In> for Dialer<R> {
    type Out = Either<In, Socket>;

    fn connect(
        &self,
        details: &ConnectionDetails,
        tunnel: Option<In>,
    ) -> Result<Option<Self::Out>, Error> {
        if let Some(tunnel) = tunnel {
            return Ok(Some(Either::A(tunnel)));
        }
        let addresses = self.0.resolve(details.uri, details.config, details.timeout)?;
        Ok(race_families(details, &addresses)?.map(Either::B))
    }
}

/// Races IPv6 and IPv4, so that a network that silently drops one of them causes no timeout.
fn race_families(details: &ConnectionDetails, addresses: &[SocketAddr]) -> Attempt {
    let (preferred, fallback): (Vec<_>, Vec<_>) =
        addresses.iter().partition(|address| address.is_ipv6() == addresses[0].is_ipv6());
    let (sender, attempts) = mpsc::channel();
    start_attempt(details, preferred, sender.clone())?;
    let early = match attempts.recv_timeout(FALLBACK_DELAY) {
        Ok(Ok(socket)) => return Ok(socket),
        early => early.ok(),
    };
    if !fallback.is_empty() {
        start_attempt(details, fallback, sender.clone())?;
    }
    drop(sender);
    let mut last_error = Error::ConnectionFailed;
    for attempt in early.into_iter().chain(attempts) {
        match attempt {
            Ok(socket) => return Ok(socket),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

/// Tries `addresses` in order, on a thread that ends by the connect timeout.
fn start_attempt(
    details: &ConnectionDetails,
    addresses: Vec<SocketAddr>,
    result: Sender<Attempt>,
) -> Result<(), Error> {
    let mut addrs = DeferredLookup.empty();
    addresses.into_iter().for_each(|address| addrs.push(address));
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
        // If the other attempt has won, this closes the socket.
        let _ = result.send(TcpConnector::default().connect(&details, None));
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
        // A listener whose backlog is full answers no further connection.
        let silent = TcpListener::bind("127.0.0.1:0").unwrap();
        rustix::net::listen(&silent, 0).unwrap();
        let _queued = TcpStream::connect(silent.local_addr().unwrap()).unwrap();
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let mapped = format!("[::ffff:127.0.0.1]:{}", silent.local_addr().unwrap().port());
        let dialer = Dialer(Fixed([mapped.parse().unwrap(), server.local_addr().unwrap()]));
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
