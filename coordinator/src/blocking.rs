//! Running work that blocks, off the async threads.

use tonic::Status;

/// Runs work that waits for the disk or for shards.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| Status::internal(error.to_string()))?
}

/// As [`blocking`], for work that waits for a client or takes long. It could take all of a pool's
/// threads.
pub async fn on_own_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    let (sender, outcome) = tokio::sync::oneshot::channel::<Result<T, Status>>();
    let spawned = std::thread::Builder::new().spawn(move || drop(sender.send(work())));
    spawned.map_err(|it| Status::resource_exhausted(format!("cannot start a thread: {it}")))?;
    (outcome.await).map_err(|_| Status::internal("internal error in a request"))?
}
