//! Why a fetch failed, and whether a retry may help. No message holds a URL.

use std::io;
use std::time::Duration;

use ureq::http::StatusCode;

use crate::image::Algorithm;

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Failure {
    /// A retry may succeed.
    #[error("{0}")]
    Transient(String),
    /// The cause, and how long the server asks us to wait.
    #[error("{0}, and asks to wait {seconds} s", seconds = .1.as_secs_f64().ceil())]
    Busy(String, Duration),
    /// The cause, and advice for the user.
    #[error("cannot connect to the server: {0}; {1}")]
    Unreachable(String, &'static str),
    #[error("the server has no such file; check the URL")]
    Missing,
    #[error("the file has changed on the server; insert it again")]
    Changed,
    #[error("the server's file has another {0}, {1}; check the URL and the checksum")]
    WrongChecksum(Algorithm, String),
    #[error("{0}")]
    Permanent(String),
}

impl Failure {
    pub(super) fn permanent(message: impl Into<String>) -> Self {
        Self::Permanent(message.into())
    }

    /// Ends a download whose mirror has been replaced. A user sees it only if that goes on.
    pub(super) fn other_mirror() -> Self {
        Self::Transient("one mirror after another fails; try again later".into())
    }

    pub(super) fn unreachable(cause: String) -> Self {
        let advice = match cause.contains("certificate") {
            true => "check the URL, or give SSL_CERT_FILE a separate authority that signed it",
            false => "check the URL and the proxy variables",
        };
        Self::Unreachable(cause, advice)
    }

    pub(super) fn from_status(status: StatusCode) -> Self {
        let answer = format!("the server answered {status}");
        match status {
            StatusCode::NOT_FOUND | StatusCode::GONE => Self::Missing,
            StatusCode::RANGE_NOT_SATISFIABLE => Self::Changed,
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                Self::Permanent(format!("{answer}; check the URL's user, password or token"))
            }
            StatusCode::PROXY_AUTHENTICATION_REQUIRED => {
                Self::Permanent(format!("{answer}; check the proxy variables"))
            }
            StatusCode::REQUEST_TIMEOUT
            | StatusCode::MISDIRECTED_REQUEST
            | StatusCode::TOO_MANY_REQUESTS => Self::Transient(answer),
            _ if status.is_server_error() => Self::Transient(answer),
            _ => Self::Permanent(format!("{answer}; check the URL")),
        }
    }

    /// Classifies an error of the HTTP client. `otherwise` gets the cause of all but a timeout.
    pub(super) fn from_client(error: ureq::Error, otherwise: fn(String) -> Self) -> Self {
        let timeout = || Self::Transient("the server does not answer in time".into());
        match error {
            ureq::Error::Timeout(_) => timeout(),
            ureq::Error::Io(error) if error.kind() == io::ErrorKind::TimedOut => timeout(),
            ureq::Error::Io(error) => otherwise(error.to_string()),
            // The connector has classified its own errors already.
            ureq::Error::Other(error) => {
                error.downcast().map_or_else(|error| otherwise(error.to_string()), |own| *own)
            }
            // This error's message would quote the URL.
            ureq::Error::BadUri(_) => otherwise("the URL is not valid".into()),
            error => otherwise(error.to_string()),
        }
    }
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Self {
        Self::from_client(error, |cause| Self::Transient(format!("the connection broke: {cause}")))
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Permanent(format!("cannot use the cache: {error}"))
    }
}
