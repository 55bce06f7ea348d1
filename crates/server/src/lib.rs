//! A server's port: TLS, tokens, the gate that every request passes, metrics, probes, the HTTP API
//! and the console's files.
//!
//! It serves a coordinator or a node that it is given. It knows nothing of flags or of a database's
//! folder, and has none of the engine's logic.

// The layout of a future that reaches into openraft is deeper than the compiler's default allows.
#![recursion_limit = "256"]

pub mod access;
mod ceiling;
mod error;
mod exporter;
mod gate;
mod http;
mod incoming;
mod logging;
mod port;
mod secrets;
mod services;
mod settings;
pub mod tls;
mod tokens;
mod traffic;

pub use error::ServerError;
pub use port::{Port, UnboundPort, runtime};
pub use services::Services;
pub use settings::{ApiLimits, LogFormat, Security, Settings};
