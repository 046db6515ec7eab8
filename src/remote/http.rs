//! Requests, redirects and retries. No message from here holds a URL.

use std::error::Error;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use reqwest::header::{ACCEPT_ENCODING, LOCATION, RANGE};
use reqwest::redirect::Policy;
use reqwest::{Client, Proxy, Response, StatusCode, Url};
use rustls::{ClientConfig, RootCertStore};
use tokio::runtime::{self, Runtime};

use super::link::{Link, is_http};

const MAX_REDIRECTS: usize = 10;
const MAX_IDLE_CONNECTIONS: usize = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Failure {
    /// Another try may succeed.
    #[error("{0}")]
    Passing(String),
    #[error("cannot connect to the server: {0}; {1}")]
    Unreachable(String, &'static str),
    #[error("the server has no such file; check the URL")]
    Missing,
    #[error("the file has changed on the server; insert it again")]
    Changed,
    #[error("{0}")]
    Lasting(String),
}

impl Failure {
    pub(super) fn lasting(message: impl Into<String>) -> Self {
        Self::Lasting(message.into())
    }

    fn of_status(status: StatusCode) -> Self {
        let answer = format!("the server answered {status}");
        match status {
            StatusCode::NOT_FOUND | StatusCode::GONE => Self::Missing,
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                Self::Lasting(format!("{answer}; check the URL's user, password or token"))
            }
            StatusCode::PROXY_AUTHENTICATION_REQUIRED => {
                Self::Lasting(format!("{answer}; check the proxy variables"))
            }
            StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => Self::Passing(answer),
            _ if status.is_server_error() => Self::Passing(answer),
            _ => Self::Lasting(format!("{answer}; check the URL")),
        }
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let causes = std::iter::successors(Some::<&dyn Error>(&error), |&cause| cause.source());
        let cause = causes.last().map(ToString::to_string).unwrap_or_default();
        if error.is_timeout() {
            Self::Passing("the server does not answer in time".into())
        } else if error.is_connect() && cause.contains("certificate") {
            Self::Unreachable(
                cause,
                "check the URL, or give SSL_CERT_FILE a separate authority that signed it",
            )
        } else if error.is_connect() {
            Self::Unreachable(cause, "check the URL and the proxy variables")
        } else {
            Self::Passing(format!("the connection broke: {cause}"))
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Lasting(format!("cannot use the cache: {error}"))
    }
}

/// The runtime has no thread of its own, which would be outside the sandbox: callers drive it.
pub(super) struct Http {
    client: Client,
    runtime: Runtime,
    patience: Duration,
}

impl Http {
    pub(super) fn new(patience: Duration) -> anyhow::Result<Self> {
        check_proxies()?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        #[allow(deprecated, reason = "AWS-LC would add a large C library to the build")]
        let ciphers = Arc::new(rustls::crypto::ring::default_provider());
        let tls = ClientConfig::builder_with_provider(ciphers)
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let client = Client::builder()
            .tls_backend_preconfigured(tls)
            .user_agent(concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION")))
            .redirect(Policy::none())
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS)
            // A stalled connection leaves time for another.
            .read_timeout(patience / 2)
            .build()?;
        let mut runtime = runtime::Builder::new_current_thread();
        runtime.enable_all().thread_name("resolver").thread_keep_alive(Duration::ZERO);
        Ok(Self { client, runtime: runtime.build()?, patience })
    }

    /// Asks for `link`, starting at `url`, which is it or where it once led.
    pub(super) fn get(
        &self,
        link: &Link,
        mut url: Url,
        range: Option<&Range<u64>>,
    ) -> Result<Response, Failure> {
        for _ in 0..=MAX_REDIRECTS {
            let mut request =
                self.client.get(link.authorise(url.clone())).header(ACCEPT_ENCODING, "identity");
            if let Some(range) = range {
                request = request.header(RANGE, format!("bytes={}-{}", range.start, range.end - 1));
            }
            let response = self.runtime.block_on(async { request.send().await })?;
            match response.status() {
                StatusCode::OK | StatusCode::PARTIAL_CONTENT => return Ok(response),
                status if status.is_redirection() => url = follow(link, &response)?,
                StatusCode::RANGE_NOT_SATISFIABLE => return Err(Failure::Changed),
                status => return Err(Failure::of_status(status)),
            }
        }
        Err(Failure::lasting(format!("it redirects over {MAX_REDIRECTS} times; check the URL")))
    }

    /// Adds the next bytes of the body to `bytes`. `false` at its end.
    pub(super) fn receive(
        &self,
        response: &mut Response,
        bytes: &mut Vec<u8>,
    ) -> Result<bool, Failure> {
        let piece = self.runtime.block_on(response.chunk())?;
        Ok(piece.map(|piece| bytes.extend_from_slice(&piece)).is_some())
    }

    /// Its connection is closed, or kept for the next request, only while the runtime is driven.
    pub(super) fn abandon(&self, response: Response) {
        drop(response);
        self.runtime.block_on(tokio::task::yield_now());
    }

    pub(super) fn retries(&self) -> Retries {
        Retries { patience: self.patience, since: Instant::now(), pause: FIRST_PAUSE }
    }
}

/// The client would pass over one that it cannot read, and connect directly.
fn check_proxies() -> anyhow::Result<()> {
    let names =
        ["http_proxy", "https_proxy", "all_proxy"].map(|name| [name.into(), name.to_uppercase()]);
    for name in names.as_flattened() {
        let is_valid = |value: String| value.is_empty() || Proxy::all(value).is_ok();
        anyhow::ensure!(
            env::var(name).ok().is_none_or(is_valid),
            "{name} names no proxy; write it like http://host:3128, or unset it"
        );
    }
    Ok(())
}

fn follow(link: &Link, response: &Response) -> Result<Url, Failure> {
    let location = response.headers().get(LOCATION).map(|value| value.as_bytes());
    let next = location.and_then(|text| response.url().join(&String::from_utf8_lossy(text)).ok());
    let next = next.filter(is_http).ok_or(Failure::lasting("it redirects to no HTTP URL"))?;
    if link.url.scheme() == "https" && next.scheme() != "https" && link.sha256.is_none() {
        return Err(Failure::lasting(
            "it redirects from HTTPS to plain HTTP; use that URL, or add #sha256= and the checksum",
        ));
    }
    Ok(next)
}

/// The time that is left for getting any further.
pub(super) struct Retries {
    patience: Duration,
    since: Instant,
    pause: Duration,
}

impl Retries {
    pub(super) fn are_over(&self) -> bool {
        self.since.elapsed() >= self.patience
    }

    /// Pauses before the next try, or gives up.
    pub(super) fn after(&mut self, failure: Failure) -> Result<(), Failure> {
        if !matches!(failure, Failure::Passing(_) | Failure::Unreachable(..)) {
            return Err(failure);
        }
        if self.since.elapsed() + self.pause >= self.patience {
            return Err(Failure::Lasting(format!("gave up after {:?}: {failure}", self.patience)));
        }
        log::debug!("trying again, as {failure}");
        thread::sleep(self.pause);
        self.pause = LONGEST_PAUSE.min(2 * self.pause);
        Ok(())
    }
}
