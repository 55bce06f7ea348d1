//! A server's log, on standard error.

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::error::{Result, ServerError};
use crate::settings::LogFormat;

/// `TAMARACK_LOG` takes levels by crate, such as `info,openraft=debug`.
pub fn start(format: LogFormat) -> Result {
    let targets = match std::env::var("TAMARACK_LOG") {
        Ok(levels) => (levels.parse::<Targets>())
            .map_err(|error| ServerError::Usage(format!("TAMARACK_LOG: {error}")))?,
        Err(_) => Targets::new().with_target("tamarack", Level::INFO),
    };
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    let lines = match format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry()
        .with(lines)
        .with(targets)
        .init();
    Ok(())
}
