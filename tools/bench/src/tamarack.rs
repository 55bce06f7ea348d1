//! The binary's commands, and a blocking client of its server.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use tamarack_proto::v1::tamarack_service_client::TamarackServiceClient;
use tamarack_proto::v1::{
    ListCollectionsRequest, ListMembersRequest, Member, PutRequest, QueryRequest, QueryResponse,
    ShardState,
};
use tokio::runtime::Runtime;
use tokio_stream::{Stream, StreamExt};
use tonic::Status;
use tonic::transport::Channel;

use crate::process::{self, LoadCost, Server};
use crate::workload::{self, RECORD};

pub struct Binary(pub PathBuf);

impl Binary {
    /// A `load` command, to which the caller adds the database.
    pub fn loader(&self, file: &Path) -> Command {
        let mut command = self.command("load");
        command.args(["--split", RECORD]).arg(file);
        command
    }

    pub fn load(&self, file: &Path, database: &Path) -> Result<LoadCost> {
        process::measure_load(self.loader(file).arg("--db").arg(database), database)
    }

    pub fn serve(&self, database: &Path) -> Result<Server> {
        let mut command = self.command("serve");
        Server::start(command.args(["--listen", "0", "--db"]).arg(database))
    }

    pub fn command(&self, name: &str) -> Command {
        let mut command = Command::new(&self.0);
        command.env_remove("TAMARACK_DB");
        command.env_remove("TAMARACK_SERVER");
        command.arg(name);
        command
    }
}

pub fn request(text: &str) -> QueryRequest {
    QueryRequest {
        text: text.to_owned(),
        ..QueryRequest::default()
    }
}

/// A result's items, one a line.
pub async fn answer(
    mut responses: impl Stream<Item = Result<QueryResponse, Status>> + Unpin,
) -> Result<String> {
    let mut answer = String::new();
    while let Some(response) = responses.try_next().await? {
        for item in response.items {
            answer.push_str(&item.text);
            if !item.continues {
                answer.push('\n');
            }
        }
    }
    answer.pop();
    Ok(answer)
}

/// One connection, served by the thread that calls.
pub struct Client {
    service: TamarackServiceClient<Channel>,
    runtime: Runtime,
}

impl Client {
    pub fn connect(server: &Server) -> Result<Self> {
        Self::connect_to(&server.url)
    }

    pub fn connect_to(url: &str) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let service = runtime.block_on(TamarackServiceClient::connect(url.to_owned()))?;
        Ok(Self { service, runtime })
    }

    pub fn query(&mut self, request: QueryRequest) -> Result<String> {
        let call = async { answer(self.service.query(request).await?.into_inner()).await };
        self.runtime.block_on(call)
    }

    pub fn put(&mut self, number: u64, revision: u64) -> Result<()> {
        let request = PutRequest {
            uri: format!("v{number}.xml"),
            xml: workload::voyage(number, revision).into(),
            ..PutRequest::default()
        };
        self.runtime.block_on(self.service.put(request))?;
        Ok(())
    }

    pub fn shards(&mut self) -> Result<Vec<ShardState>> {
        let call = self.service.list_collections(ListCollectionsRequest {});
        let collections = self.runtime.block_on(call)?.into_inner().collections;
        Ok(collections
            .into_iter()
            .flat_map(|collection| collection.shards)
            .collect())
    }

    pub fn segments(&mut self) -> Result<u32> {
        Ok(self.shards()?.iter().map(|shard| shard.segments).sum())
    }

    pub fn members(&mut self) -> Result<Vec<Member>> {
        let call = self.service.list_members(ListMembersRequest {});
        Ok(self.runtime.block_on(call)?.into_inner().members)
    }
}

pub fn connect_many(server: &Server, count: usize) -> Result<Vec<Client>> {
    (0..count).map(|_| Client::connect(server)).collect()
}

/// Gives each client a thread.
pub fn in_parallel<Connection: Send, T: Send>(
    clients: &mut [Connection],
    work: impl Fn(&mut Connection) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = clients
            .iter_mut()
            .map(|client| scope.spawn(|| work(client)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().expect("a client does not panic"))
            .collect()
    })
}
