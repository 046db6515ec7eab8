//! GET requests, with their credentials, proxies and redirects.

mod proxy;
mod response;
mod tcp;
mod transport;

use std::ops::Range;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use ureq::Agent;
use ureq::http::StatusCode;
use ureq::http::header::{
    ACCEPT_ENCODING, AUTHORIZATION, HOST, LOCATION, PROXY_AUTHORIZATION, RANGE,
};
use url::{Position, Url};

use super::failure::Failure;
use super::link::{Link, is_http};
use super::retry::Backoff;
use proxy::Proxies;
use transport::Route;

pub(super) use response::Response;

const MAX_REDIRECTS: usize = 10;

/// Starts no thread before a request, because an earlier thread would be outside the sandbox.
pub(super) struct Http {
    proxies: Proxies,
    direct: Agent,
    /// For HTTP through a proxy.
    forwarding: Agent,
    /// For HTTPS through a proxy, if one is set and is usable.
    tunnelling: Option<Agent>,
    timeout: Duration,
}

impl Http {
    pub(super) fn new(timeout: Duration) -> anyhow::Result<Self> {
        let (proxies, tls) = (Proxies::from_env()?, transport::system_tls());
        // A stalled connection leaves time for another.
        let agent = |route| transport::agent(route, &tls, timeout / 2);
        let tunnel = proxies.https.as_ref().filter(|proxy| is_http(proxy));
        let tunnel = tunnel.and_then(|proxy| ureq::Proxy::new(proxy.as_str()).ok());
        Ok(Self {
            direct: agent(Route::Direct),
            forwarding: agent(Route::Forward),
            tunnelling: tunnel.map(|proxy| agent(Route::Tunnel(proxy))),
            proxies,
            timeout,
        })
    }

    /// Requests `url` and follows its redirects. It is `link`'s URL, or an earlier redirect's.
    pub(super) fn get(
        &self,
        link: &Link,
        mut url: Url,
        range: Option<&Range<u64>>,
    ) -> Result<Response, Failure> {
        for _ in 0..=MAX_REDIRECTS {
            let response = self.send(link.with_credentials(url), range)?;
            match response.status() {
                StatusCode::OK | StatusCode::PARTIAL_CONTENT => return Ok(response),
                status if status.is_redirection() => url = redirect_target(link, &response)?,
                StatusCode::RANGE_NOT_SATISFIABLE => return Err(Failure::Changed),
                status => return Err(Failure::from_status(status)),
            }
        }
        Err(Failure::permanent(format!("it redirects over {MAX_REDIRECTS} times; check the URL")))
    }

    pub(super) fn backoff(&self) -> Backoff {
        Backoff::new(self.timeout)
    }

    fn send(&self, mut url: Url, range: Option<&Range<u64>>) -> Result<Response, Failure> {
        let credentials = basic_credentials(&url);
        // These fail only for a URL with no host.
        let _ = (url.set_username(""), url.set_password(None));
        let target = &url[..Position::AfterQuery];
        let unusable = || Failure::unreachable("the proxy is no HTTP or HTTPS proxy".into());
        let mut request = match self.proxies.select(&url) {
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
        Ok(Response::new(url, request.header(ACCEPT_ENCODING, "identity").call()?))
    }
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
