//! The proxy variables. ureq's own reading of them ignores the scheme, subdomains and networks.

use std::env;
use std::net::IpAddr;

use anyhow::{Context, Result};
use url::{Host, Url};

/// A proxy with any other scheme is ignored. A request that needs a SOCKS proxy fails.
const SCHEMES: [&str; 6] = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"];

pub(super) struct Proxies {
    http: Option<Url>,
    pub(super) https: Option<Url>,
    no_proxy: String,
}

impl Proxies {
    pub(super) fn from_env() -> Result<Self> {
        Self::from_variables(|name| env::var(name).ok())
    }

    /// A name in upper case takes precedence.
    fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        // Under CGI, a remote client can set HTTP_PROXY.
        let is_cgi = variable("REQUEST_METHOD").is_some();
        let proxy = |name: &str| -> Result<Option<Url>> {
            let [lower, upper] = [name, &name.to_uppercase()]
                .map(|name| variable(name).map(|value| parse(name, &value)).transpose());
            let (lower, upper) = (lower?, upper?);
            Ok(upper.or(lower).flatten().filter(|url| SCHEMES.contains(&url.scheme()) && !is_cgi))
        };
        let (http, https, all) = (proxy("http_proxy")?, proxy("https_proxy")?, proxy("all_proxy")?);
        let no_proxy = variable("NO_PROXY").or_else(|| variable("no_proxy")).unwrap_or_default();
        Ok(Self { http: http.or(all.clone()), https: https.or(all), no_proxy })
    }

    /// The proxy for `url`, or `None` for a direct connection.
    pub(super) fn select(&self, url: &Url) -> Option<&Url> {
        let host = url.host()?;
        let is_exempt = self.no_proxy.split(',').any(|entry| covers(entry.trim(), &host));
        let proxy = if url.scheme() == "https" { &self.https } else { &self.http };
        proxy.as_ref().filter(|_| !is_exempt)
    }
}

/// An invalid value is an error, as ignoring it would bypass the proxy.
fn parse(name: &str, value: &str) -> Result<Option<Url>> {
    if value.is_empty() {
        return Ok(None);
    }
    let scheme = if value.contains("://") { "" } else { "http://" };
    let url = Url::parse(&format!("{scheme}{value}")).ok().filter(Url::has_host);
    url.map(Some).with_context(|| {
        format!("{name} names no proxy; write it like http://host:3128, or unset it")
    })
}

/// Whether an entry of `no_proxy` applies to `host`. A domain includes its subdomains.
fn covers(entry: &str, host: &Host<&str>) -> bool {
    match *host {
        _ if entry.is_empty() => false,
        _ if entry == "*" => true,
        Host::Ipv4(address) => network_contains(entry, address.into()),
        Host::Ipv6(address) => network_contains(entry, address.into()),
        Host::Domain(name) => name
            .strip_suffix(&entry.strip_prefix('.').unwrap_or(entry).to_ascii_lowercase())
            .is_some_and(|rest| rest.is_empty() || rest.ends_with('.')),
    }
}

/// `network` is an address, with or without a prefix length.
fn network_contains(network: &str, address: IpAddr) -> bool {
    let width = if address.is_ipv4() { u32::BITS } else { u128::BITS };
    let (base, prefix_len) =
        network.split_once('/').map_or((network, Ok(width)), |(base, len)| (base, len.parse()));
    let equal_bits = match (base.parse(), address) {
        (Ok(IpAddr::V4(base)), IpAddr::V4(own)) => (base.to_bits() ^ own.to_bits()).leading_zeros(),
        (Ok(IpAddr::V6(base)), IpAddr::V6(own)) => (base.to_bits() ^ own.to_bits()).leading_zeros(),
        _ => return false,
    };
    prefix_len.is_ok_and(|len| len <= equal_bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn select(variables: &[(&str, &str)], url: &str) -> Option<String> {
        let variable =
            |name: &str| variables.iter().find(|own| own.0 == name).map(|own| own.1.to_owned());
        let proxies = Proxies::from_variables(variable).unwrap();
        proxies.select(&Url::parse(url).unwrap()).map(Url::to_string)
    }

    #[test]
    fn the_scheme_selects_a_variable_and_all_proxy_is_the_fallback() {
        let variables =
            [("http_proxy", "lower:1"), ("HTTP_PROXY", "upper:1"), ("all_proxy", "https://all")];
        assert_eq!(select(&variables, "http://a.test").unwrap(), "http://upper:1/");
        assert_eq!(select(&variables, "https://a.test").unwrap(), "https://all/");
        assert_eq!(select(&[("http_proxy", "")], "http://a.test"), None);
    }

    #[test]
    fn no_proxy_takes_domains_addresses_and_networks() {
        for (no_proxy, host, is_exempt) in [
            ("", "a.test.", false),
            ("*", "127.0.0.1", true),
            ("b.test, A.test", "www.a.test", true),
            (".a.test", "a.test", true),
            ("a.test", "aa.test", false),
            ("127.0.0.1", "127.0.0.2", false),
            ("127.0.0.0/9", "127.127.0.1", true),
            ("127.0.0.0/9", "127.128.0.1", false),
            ("127.0.0.1/33", "127.0.0.1", false),
            ("0.0.0.0/0", "[::1]", false),
            ("::1", "[::1]", true),
            ("2001:db8::/32", "[2001:db8::1]", true),
        ] {
            let variables = [("http_proxy", "proxy:1"), ("no_proxy", no_proxy)];
            let proxy = select(&variables, &format!("http://{host}"));
            assert_eq!(proxy.is_none(), is_exempt, "{host} in {no_proxy}");
        }
    }
}
