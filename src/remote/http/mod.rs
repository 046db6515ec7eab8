//! GET requests, with their credentials, proxies and redirects.

mod lookup;
mod part;
mod peer;
mod proxy;
mod response;
mod retry_after;
mod tcp;
mod transport;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use ureq::Agent;
use ureq::http::StatusCode;
use ureq::http::header::{
    ACCEPT_ENCODING, AUTHORIZATION, CONTENT_ENCODING, DATE, HOST, LOCATION, PROXY_AUTHORIZATION,
    RANGE, RETRY_AFTER,
};
use ureq::tls::TlsConfig;
use url::{Position, Url};

use super::failure::Failure;
use super::link::{Link, is_http};
use super::retry::Backoff;
use peer::Peer;
use proxy::Proxies;
use retry_after::BusyUrls;
use transport::Route;

pub(crate) use lookup::Lookup;
pub(super) use part::UNKNOWN_END;
pub(super) use response::Response;

const MAX_REDIRECTS: usize = 10;
/// How often a redirector is asked, if the mirrors that it leads to refuse.
const MAX_MIRRORS: usize = 4;
/// The registered content codings that change the bytes. Servers also send labels that do not, such
/// as `binary` or `aws-chunked`.
#[rustfmt::skip]
const CODINGS: &[&str] = &[
    "aes128gcm", "br", "compress", "dcb", "dcz", "deflate", "gzip", "x-compress", "x-gzip", "zstd",
];
/// Content codings, and the endings of files that are stored with them.
const PACKED_ENDINGS: [(&str, &str); 3] = [("gzip", ".gz"), ("x-gzip", ".gz"), ("zstd", ".zst")];

/// Starts no thread before a request, because an earlier thread would be outside the sandbox.
pub(super) struct Http {
    shared: Arc<Shared>,
    /// A server that turns one set of connections away may still serve another.
    busy: BusyUrls,
    direct: Agent,
    /// For HTTP through a proxy.
    forwarding: Agent,
    /// For HTTPS through a proxy, if one is set and is usable.
    tunnelling: Option<Agent>,
}

/// What all sets of connections have in common.
struct Shared {
    proxies: Proxies,
    tls: TlsConfig,
    lookup: Lookup,
    timeout: Duration,
}

impl Http {
    pub(super) fn new(timeout: Duration) -> anyhow::Result<Self> {
        let (proxies, tls) = (Proxies::from_env()?, transport::system_tls());
        Ok(Self::with(Arc::new(Shared { proxies, tls, lookup: Lookup::default(), timeout })))
    }

    pub(super) fn with_own_connections(&self) -> Self {
        Self::with(Arc::clone(&self.shared))
    }

    fn with(shared: Arc<Shared>) -> Self {
        let Shared { proxies, tls, lookup, timeout, .. } = &*shared;
        // A stalled connection leaves time for another.
        let agent = |route| transport::agent(route, tls, lookup, *timeout / 2);
        let tunnel = proxies.https.as_ref().filter(|proxy| is_http(proxy));
        let tunnel = tunnel.and_then(|proxy| ureq::Proxy::new(proxy.as_str()).ok());
        Self {
            direct: agent(Route::Direct),
            forwarding: agent(Route::Forward),
            tunnelling: tunnel.map(|proxy| agent(Route::Tunnel(proxy))),
            busy: BusyUrls::default(),
            shared,
        }
    }

    pub(super) fn lookup(&self) -> &Lookup {
        &self.shared.lookup
    }

    /// Requests `url` and follows its redirects. It is `link`'s URL, or an earlier redirect's.
    pub(super) fn get(
        &self,
        link: &Link,
        url: &Url,
        range: Option<&Range<u64>>,
    ) -> Result<Response, Failure> {
        for _ in 1..MAX_MIRRORS {
            let mut last = url.clone();
            match self.follow(link, &mut last, range) {
                // The caller retries this one, after a delay.
                Err(failure @ Failure::Transient(_)) => return Err(failure),
                Err(failure) if last != *url => {
                    log::debug!("asking for another mirror, as {failure}");
                }
                result => return result,
            }
        }
        self.follow(link, &mut url.clone(), range)
    }

    /// Leaves the last URL that was requested in `url`.
    fn follow(
        &self,
        link: &Link,
        url: &mut Url,
        range: Option<&Range<u64>>,
    ) -> Result<Response, Failure> {
        for _ in 0..=MAX_REDIRECTS {
            let response = self.send(link.with_credentials(url.clone()), range)?;
            match response.status() {
                StatusCode::OK
                | StatusCode::NON_AUTHORITATIVE_INFORMATION
                | StatusCode::PARTIAL_CONTENT => {
                    return check_coding(link, &response).and_then(|()| response.locate());
                }
                status if status.is_redirection() => *url = redirect_target(link, &response)?,
                _ => return Err(self.refusal(&response)),
            }
        }
        Err(Failure::permanent(format!("it redirects over {MAX_REDIRECTS} times; check the URL")))
    }

    fn refusal(&self, response: &Response) -> Failure {
        response.avoid_server();
        let delay = response
            .header(RETRY_AFTER)
            .and_then(|value| retry_after::delay(&value, response.header(DATE).as_deref()));
        match (Failure::from_status(response.status()), delay) {
            (Failure::Transient(cause), Some(delay)) => {
                // One answer must not stop all reads for longer than the user would wait.
                self.busy.insert(response.url(), delay.min(self.shared.timeout), &cause);
                Failure::Busy(cause, delay)
            }
            (failure, _) => failure,
        }
    }

    pub(super) fn backoff(&self) -> Backoff {
        Backoff::new(self.shared.timeout)
    }

    fn send(&self, mut url: Url, range: Option<&Range<u64>>) -> Result<Response, Failure> {
        let credentials = basic_credentials(&url);
        // These fail only for a URL with no host.
        let _ = (url.set_username(""), url.set_password(None));
        self.busy.check(&url)?;
        let target = &url[..Position::AfterQuery];
        let unusable = || Failure::unreachable("the proxy is no HTTP or HTTPS proxy".into());
        let mut request = match self.shared.proxies.select(&url) {
            None => self.direct.get(target),
            Some(_) if url.scheme() == "https" => {
                self.tunnelling.as_ref().ok_or_else(unusable)?.get(target)
            }
            Some(proxy) if is_http(proxy) => {
                let uri = format!("{}/{target}", proxy.origin().ascii_serialization());
                let host = &url[Position::BeforeHost..Position::AfterPort];
                let request = self.forwarding.get(uri).header(HOST, host);
                match basic_credentials(proxy) {
                    Some(credentials) => request.header(PROXY_AUTHORIZATION, credentials),
                    None => request,
                }
            }
            Some(_) => return Err(unusable()),
        };
        if let Some(credentials) = credentials {
            request = request.header(AUTHORIZATION, credentials);
        }
        if let Some(range) = range {
            request = request.header(RANGE, format!("bytes={}-{}", range.start, range.end - 1));
        }
        let result = request.header(ACCEPT_ENCODING, "identity").call();
        let peer = Peer::take_last_used();
        let response = result.inspect_err(|_| peer.iter().for_each(Peer::avoid))?;
        Ok(Response::new(url, peer, response))
    }
}

/// We accept no content coding (RFC 9110, 12.5.3), but servers also label a packed file with one.
/// The file's name or its checksum shows that those bytes are the ones that the user means.
fn check_coding(link: &Link, response: &Response) -> Result<(), Failure> {
    let coding = response.header(CONTENT_ENCODING).unwrap_or_default().to_lowercase();
    let is_named =
        |ending| [&link.url, response.url()].iter().any(|url| url.path().ends_with(ending));
    let is_packed = PACKED_ENDINGS.iter().any(|&(name, ending)| coding == name && is_named(ending));
    let is_coded = coding.split(',').any(|name| CODINGS.contains(&name.trim()));
    if !is_coded || is_packed || link.checksum.is_some() {
        return Ok(());
    }
    Err(Failure::permanent(format!(
        "the server sends it with the content coding {coding:?}; download it with another program"
    )))
}

/// The URL's user and password as a header value (RFC 7617).
fn basic_credentials(url: &Url) -> Option<String> {
    (!url.username().is_empty() || url.password().is_some()).then(|| {
        let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        format!("Basic {}", BASE64_STANDARD.encode(Vec::from_iter(percent_decode_str(&pair))))
    })
}

fn redirect_target(link: &Link, response: &Response) -> Result<Url, Failure> {
    let next = response.header(LOCATION).and_then(|location| response.url().join(&location).ok());
    let next = next.filter(is_http).ok_or(Failure::permanent("it redirects to no HTTP URL"))?;
    if link.url.scheme() == "https" && next.scheme() != "https" && link.checksum.is_none() {
        return Err(Failure::permanent(
            "it redirects from HTTPS to plain HTTP; use that URL, or add #sha256= and the checksum",
        ));
    }
    Ok(next)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_percent_decoded() {
        let credentials = |url| basic_credentials(&Url::parse(url).unwrap());
        // The example of RFC 7617, 2.
        let expected = "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==";
        assert_eq!(credentials("http://Aladdin:open%20sesame@a.test").unwrap(), expected);
        assert_eq!(credentials("http://a.test"), None);
    }

    /// The Unicode tables are a choice in Cargo.toml, and one choice has none.
    #[test]
    fn a_host_name_may_be_international() {
        let link = Link::parse("http://Bücher.test/a.iso").unwrap();
        assert_eq!(link.url.host_str(), Some("xn--bcher-kva.test"));
    }
}
