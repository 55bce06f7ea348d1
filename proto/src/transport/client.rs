//! Calling the shard API over a socket. Each call is a task, which its caller waits for by
//! blocking.

use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tonic::{Response, Status};

use super::{Link, MOST_MESSAGE_BYTES};
use crate::shard::shard_service_client::ShardServiceClient;
use crate::shard::{
    CloseRequest, CloseResponse, CompactRequest, CompactResponse, CreateRequest, CreateResponse,
    DescribeRequest, DescribeResponse, EvaluateRequest, EvaluateResponse, FilterRequest,
    FilterResponse, InquireRequest, InquireResponse, InspectRequest, InspectResponse, OpenRequest,
    OpenResponse, ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, WriteRequest,
    WriteResponse,
};
use crate::{Pages, Reply, ShardService, wait_for};

type Client = ShardServiceClient<Link>;

pub struct RemoteShards {
    client: Client,
    runtime: Handle,
}

impl RemoteShards {
    /// Calls run on `runtime`, which must keep running while they are waited for.
    pub fn new(link: impl Into<Link>, runtime: Handle) -> RemoteShards {
        let client = Client::new(link.into()).max_decoding_message_size(MOST_MESSAGE_BYTES);
        RemoteShards { client, runtime }
    }

    /// The call goes ahead even if its reply is dropped.
    fn call<T, Call>(&self, call: impl FnOnce(Client) -> Call) -> Reply<T>
    where
        T: Send + 'static,
        Call: Future<Output = Result<Response<T>, Status>> + Send + 'static,
    {
        let (sender, reply) = oneshot::channel();
        let call = call(self.client.clone());
        self.runtime
            .spawn(async move { sender.send(call.await).is_ok() });
        let runtime = self.runtime.clone();
        let reply = async { reply.await.map_err(|_| broken_off())? };
        Box::new(move || wait_for(&runtime, reply).map(Response::into_inner))
    }
}

fn broken_off() -> Status {
    Status::unavailable("a shard's reply broke off")
}

impl ShardService for RemoteShards {
    fn create(&self, request: CreateRequest) -> Reply<CreateResponse> {
        self.call(|mut client| async move { client.create(request).await })
    }

    fn remove(&self, request: RemoveRequest) -> Reply<RemoveResponse> {
        self.call(|mut client| async move { client.remove(request).await })
    }

    fn describe(&self, request: DescribeRequest) -> Reply<DescribeResponse> {
        self.call(|mut client| async move { client.describe(request).await })
    }

    fn compact(&self, request: CompactRequest) -> Reply<CompactResponse> {
        self.call(|mut client| async move { client.compact(request).await })
    }

    fn write(&self, request: WriteRequest) -> Reply<WriteResponse> {
        self.call(|mut client| async move { client.write(request).await })
    }

    fn inquire(&self, request: InquireRequest) -> Reply<InquireResponse> {
        self.call(|mut client| async move { client.inquire(request).await })
    }

    fn open(&self, request: OpenRequest) -> Reply<OpenResponse> {
        self.call(|mut client| async move { client.open(request).await })
    }

    fn close(&self, request: CloseRequest) -> Reply<CloseResponse> {
        self.call(|mut client| async move { client.close(request).await })
    }

    fn filter(&self, request: FilterRequest) -> Reply<FilterResponse> {
        self.call(|mut client| async move { client.filter(request).await })
    }

    fn read(&self, request: ReadRequest) -> Reply<ReadResponse> {
        self.call(|mut client| async move { client.read(request).await })
    }

    fn inspect(&self, request: InspectRequest) -> Reply<InspectResponse> {
        self.call(|mut client| async move { client.inspect(request).await })
    }

    fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        let (sender, mut pages) = mpsc::channel(1);
        let client = self.client.clone();
        self.runtime.spawn(async move {
            let relayed = tokio::select! {
                relayed = relay(client, request, &sender) => relayed,
                () = sender.closed() => Ok(()),
            };
            if let Err(status) = relayed {
                sender.send(Err(status)).await.ok();
            }
        });
        // A stream that ends before its last page must not pass for a short answer.
        let (mut has_ended, runtime) = (false, self.runtime.clone());
        Box::new(std::iter::from_fn(move || {
            if has_ended {
                return None;
            }
            let next = async { pages.recv().await.unwrap_or_else(|| Err(broken_off())) };
            let page = wait_for(&runtime, next);
            has_ended = !matches!(&page, Ok(page) if !page.last && page.failure.is_none());
            Some(page)
        }))
    }
}

async fn relay(
    mut client: Client,
    request: EvaluateRequest,
    sender: &mpsc::Sender<Result<EvaluateResponse, Status>>,
) -> Result<(), Status> {
    let mut pages = client.evaluate(request).await?.into_inner();
    while let Some(page) = pages.message().await? {
        sender.send(Ok(page)).await.map_err(|_| broken_off())?;
    }
    Ok(())
}
