//! The connections under the HTTP client: their pool, timeouts, TLS and proxying.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use ureq::config::Config;
use ureq::tls::{Certificate, TlsConfig};
use ureq::unversioned::transport::{
    Buffers, ConnectProxyConnector, ConnectionDetails, Connector, NextTimeout, RustlsConnector,
    Transport,
};
use ureq::{Agent, Error, Proxy};

use super::lookup::Lookup;
use super::tcp::{DeferredLookup, Dialer};
use crate::remote::failure::Failure;

const MAX_IDLE_PER_HOST: usize = 4;
const MAX_IDLE: usize = 32;
const MAX_IDLE_AGE: Duration = Duration::from_secs(90);
/// Also the limit on headers. After a 1xx response, ureq counts all buffered input as headers.
const INPUT_BUFFER_LEN: usize = 128 << 10;

pub(super) enum Route {
    Direct,
    /// To a proxy that takes a whole URL in the request line (RFC 9112, 3.2.2). ureq cannot write
    /// that form, so the caller asks for `http://proxy/URL` and the connection removes the slash.
    Forward,
    /// Through a proxy's CONNECT tunnel.
    Tunnel(Proxy),
}

/// Reads the system's authorities now, while the sandbox does not hide them yet.
pub(super) fn system_tls() -> TlsConfig {
    let roots = rustls_native_certs::load_native_certs().certs;
    #[allow(deprecated, reason = "AWS-LC would add a large C library to the build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    TlsConfig::builder()
        .root_certs(roots.iter().map(|root| Certificate::from_der(root).to_owned()).into())
        .unversioned_rustls_crypto_provider(provider)
        .build()
}

/// `timeout` limits each of connecting, sending, waiting for the headers and one read of the body.
pub(super) fn agent(route: Route, tls: &TlsConfig, lookup: &Lookup, timeout: Duration) -> Agent {
    let forwards = matches!(route, Route::Forward);
    let config = Config::builder()
        .proxy(if let Route::Tunnel(proxy) = route { Some(proxy) } else { None })
        .tls_config(tls.clone())
        .user_agent(concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION")))
        .http_status_as_error(false)
        .max_redirects(0)
        .input_buffer_size(INPUT_BUFFER_LEN)
        .max_response_header_size(INPUT_BUFFER_LEN)
        .max_idle_connections(MAX_IDLE)
        .max_idle_connections_per_host(MAX_IDLE_PER_HOST)
        .max_idle_age(MAX_IDLE_AGE)
        .timeout_connect(Some(timeout))
        .timeout_send_request(Some(timeout))
        .timeout_recv_response(Some(timeout))
        .timeout_per_read(Some(timeout))
        .build();
    let layers =
        ().chain(ConnectProxyConnector::default())
            .chain(Dialer::new(lookup.clone()))
            .chain(RustlsConnector::default());
    Agent::with_parts(config, Connect { layers, forwards }, DeferredLookup)
}

/// Makes a [`Connection`], and marks its errors as failures to connect.
#[derive(Debug)]
struct Connect<C> {
    layers: C,
    forwards: bool,
}

impl<C: Connector> Connector for Connect<C> {
    type Out = Connection<C::Out>;

    fn connect(
        &self,
        details: &ConnectionDetails,
        _: Option<()>,
    ) -> Result<Option<Self::Out>, Error> {
        match self.layers.connect(details, None) {
            Ok(inner) => Ok(inner.map(|inner| Connection { inner, forwards: self.forwards })),
            Err(error) => {
                Err(Error::Other(Failure::from_client(error, Failure::unreachable).into()))
            }
        }
    }
}

#[derive(Debug)]
struct Connection<T> {
    inner: T,
    /// See [`Route::Forward`].
    forwards: bool,
}

impl<T: Transport> Transport for Connection<T> {
    fn transmit_output(&mut self, mut amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        const START: &[u8] = b"GET /";

        let output = &mut self.inner.buffers().output()[..amount];
        if self.forwards && output.starts_with(START) {
            output.copy_within(START.len().., START.len() - 1);
            amount -= 1;
        }
        self.inner.transmit_output(amount, timeout)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        use ErrorKind::{ConnectionAborted, ConnectionReset, UnexpectedEof};

        // The read timeout covers a whole TLS record, which a server could send byte by byte.
        self.inner.await_input(timeout.for_read()).map_err(|error| match error {
            // ureq takes these for the end of a body without a length, which would truncate it.
            Error::Io(error)
                if matches!(error.kind(), ConnectionAborted | ConnectionReset | UnexpectedEof) =>
            {
                Error::Io(io::Error::other(error))
            }
            error => error,
        })
    }

    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn is_open(&mut self) -> bool {
        self.inner.is_open()
    }

    fn is_tls(&self) -> bool {
        self.inner.is_tls()
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};

    use super::*;

    /// The body of a response of these bytes, and the server's socket with the request unread.
    fn get(response: Vec<u8>) -> (ureq::Body, std::thread::JoinHandle<TcpStream>) {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/", server.local_addr().unwrap());
        let server = std::thread::spawn(move || {
            let mut stream = server.accept().unwrap().0;
            stream.peek(&mut [0]).unwrap();
            stream.write_all(&response).unwrap();
            stream
        });
        let agent = agent(
            Route::Direct,
            &TlsConfig::default(),
            &Lookup::default(),
            Duration::from_secs(60),
        );
        (agent.get(url).call().unwrap().into_body(), server)
    }

    #[test]
    fn a_reset_is_not_the_end_of_a_body() {
        let (mut body, server) = get(b"HTTP/1.1 200 OK\r\n\r\npart".into());
        // Closing a socket that has unread input resets the connection.
        drop(server.join().unwrap());
        assert!(body.read_to_vec().is_err());
    }

    #[test]
    fn an_interim_response_may_precede_a_large_body() {
        let heads = b"HTTP/1.1 103 X\r\n\r\nHTTP/1.1 200 OK\r\ncontent-length: 200000\r\n\r\n";
        let (mut body, _server) = get([&heads[..], &[0; 200_000]].concat());
        assert_eq!(body.read_to_vec().unwrap().len(), 200_000);
    }
}
