//! The log of slow queries. The values of their variables stay out of it.

use std::sync::Arc;
use std::time::Duration;

use metrics::counter;
use tamarack_proto::v1::ExplainRequest;
use tonic::Status;

use super::control::Control;
use super::explain::explain;
use super::responses::Call;
use super::running::{QueryPermit, beginning};
use super::{Engine, QueryLimits};

const LOGGED_BYTES: usize = 8 << 10;
/// The query's last response waits for its plan, and the plan may wait for the catalog.
const PLANNING_TIME: Duration = Duration::from_secs(1);

pub(super) fn log_if_slow(
    engine: &Arc<Engine>,
    admission: &QueryPermit,
    control: &Control,
    failure: Option<&Status>,
) {
    let (elapsed, slow) = (
        control.start.elapsed(),
        engine.running.running_limits.lock().slow,
    );
    let is_slow = slow.is_some_and(|slow| elapsed >= slow);
    let Some(query) = control.request().filter(|_| is_slow) else {
        return;
    };
    let request = ExplainRequest {
        query: Some(query.clone()),
        analyze: false,
    };
    let (call, _responses) = Call::new(Arc::clone(engine));
    let _in_force = call.control.interrupt.impose();
    let limits = QueryLimits {
        time: Some(PLANNING_TIME),
        memory_bytes: None,
    };
    let plan = explain(&call, &request, limits).unwrap_or_default();
    counter!("tamarack_slow_queries_total").increment(1);
    tracing::warn!(
        id = admission.name(),
        seconds = elapsed.as_millis() as f64 / 1000.0,
        collection = beginning(&query.collection, LOGGED_BYTES),
        error = failure.map(Status::message),
        query = beginning(&query.text, LOGGED_BYTES),
        plan = beginning(&plan.text, LOGGED_BYTES),
        "slow query"
    );
}
