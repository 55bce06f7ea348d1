//! A server's tokens and certificates, which follow their files.
//!
//! The files are read again and again rather than watched, since Kubernetes replaces them by
//! swapping a link further up their path.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use metrics::gauge;
use parking_lot::RwLock;
use tamarack_proto::Credentials;
use tokio_rustls::rustls::ServerConfig;

use crate::error::{Result, ServerError, read_text};
use crate::settings::Security;
use crate::tls;
use crate::tokens::Tokens;

const READING_INTERVAL: Duration = Duration::from_millis(500);

pub struct Secrets {
    security: Security,
    tokens: RwLock<Option<Arc<Tokens>>>,
    tls: RwLock<Option<Arc<ServerConfig>>>,
    /// What a cluster's member calls the others with.
    credentials: Option<Credentials>,
}

impl Secrets {
    pub fn open(security: &Security, credentials: Option<Credentials>) -> Result<Arc<Secrets>> {
        let secrets = Arc::new(Secrets {
            security: security.clone(),
            tokens: RwLock::default(),
            tls: RwLock::default(),
            credentials,
        });
        // The manifests of release 0.1 give the flag to every kind of server, so it cannot be
        // refused.
        if security.tls_ca.is_some() && secrets.credentials.is_none() {
            tracing::warn!("--tls-ca has no use outside a cluster: clients show no certificates");
        }
        let token_files = [&security.token_file];
        secrets.follow("tokens", &token_files, Secrets::load_tokens)?;
        let tls_files = [&security.tls_cert, &security.tls_key, &security.tls_ca];
        secrets.follow("certificates", &tls_files, Secrets::load_tls)?;
        Ok(secrets)
    }

    pub fn tokens(&self) -> Option<Arc<Tokens>> {
        self.tokens.read().clone()
    }

    pub fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.tls.read().clone()
    }

    fn load_tokens(&self) -> Result {
        let Some(path) = &self.security.token_file else {
            return Ok(());
        };
        let tokens = Tokens::parse(&read_text(path)?);
        let tokens = tokens.map_err(|cause| ServerError::at(path, cause))?;
        if let Some(credentials) = &self.credentials {
            let missing =
                "a cluster needs a line `member TOKEN`, by which its members know each other";
            let own = tokens.own.as_ref();
            let set = credentials.set_token(own.ok_or_else(|| ServerError::at(path, missing))?);
            set.map_err(|error| ServerError::at(path, error))?;
        }
        *self.tokens.write() = Some(Arc::new(tokens));
        Ok(())
    }

    fn load_tls(&self) -> Result {
        let (Some(certificate), Some(key)) = (&self.security.tls_cert, &self.security.tls_key)
        else {
            return Ok(());
        };
        let config = tls::server(certificate, key)?;
        if let Some(credentials) = &self.credentials {
            credentials.set_tls(tls::client(self.security.tls_ca.as_deref())?);
        }
        *self.tls.write() = Some(Arc::new(config));
        Ok(())
    }

    /// Loads now, and again whenever the files have changed and then stayed the same for a moment.
    fn follow(
        self: &Arc<Self>,
        name: &'static str,
        files: &[&Option<impl AsRef<Path>>],
        load: fn(&Secrets) -> Result,
    ) -> Result {
        let files = files.iter().copied().flatten();
        let files: Vec<_> = files.map(|file| file.as_ref().to_owned()).collect();
        // A pipe can be read only once.
        if files.is_empty() || !files.iter().all(|file| file.is_file()) {
            return load(self);
        }
        let read = move || -> Vec<_> { files.iter().map(|it| std::fs::read(it).ok()).collect() };
        let mut loaded = read();
        load(self)?;
        let (secrets, mut seen) = (Arc::clone(self), loaded.clone());
        let failed = gauge!("tamarack_reload_failed", "files" => name);
        let keep_following = move || {
            loop {
                std::thread::sleep(READING_INTERVAL);
                let before = std::mem::replace(&mut seen, read());
                if seen == loaded || seen != before {
                    continue;
                }
                loaded = before;
                let outcome = load(&secrets);
                failed.set(u8::from(outcome.is_err()));
                match outcome {
                    Err(ServerError::Fault(cause)) => {
                        tracing::warn!("the old {name} stay: {cause}")
                    }
                    _ => tracing::info!("new {name} are in use"),
                }
            }
        };
        let thread = std::thread::Builder::new().name(name.to_owned());
        let started = thread.spawn(keep_following).map(drop);
        started.map_err(|error| ServerError::Fault(format!("cannot start a thread: {error}")))
    }
}
