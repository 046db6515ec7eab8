//! Name lookup, on threads that can have a sandbox of their own.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, OnceLock};
use std::thread;

use ureq::Error;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::NextTimeout;

const THREAD_NAME: &str = "lookup";

type Job = Box<dyn FnOnce() + Send>;

/// The C library's resolver. Clones share their thread.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lookup(Arc<OnceLock<Sender<Job>>>);

impl Lookup {
    /// Starts a thread that calls `confine`. Every later lookup runs on a child of that thread,
    /// and so with its rights and not the caller's. A second call does nothing.
    pub(crate) fn isolate(&self, confine: fn() -> anyhow::Result<()>) -> anyhow::Result<()> {
        if self.0.get().is_some() {
            return Ok(());
        }
        let ((sender, jobs), (report, confined)) = (mpsc::channel::<Job>(), mpsc::channel());
        thread::Builder::new().name(THREAD_NAME.into()).spawn(move || {
            let _ = report.send(confine());
            for job in jobs {
                // If no thread can start, the job is dropped and its lookup fails.
                let _ = thread::Builder::new().name(THREAD_NAME.into()).spawn(job);
            }
        })?;
        confined.recv()??;
        self.0.get_or_init(|| sender);
        Ok(())
    }
}

impl Resolver for Lookup {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, Error> {
        let (uri, config) = (uri.clone(), config.clone());
        let resolve = move || DefaultResolver::default().resolve(&uri, &config, timeout);
        let Some(jobs) = self.0.get() else { return resolve() };
        let (reply, result) = mpsc::channel();
        // If this fails, there is no reply.
        let _ = jobs.send(Box::new(move || drop(reply.send(resolve()))));
        result.recv().unwrap_or(Err(Error::HostNotFound))
    }
}
