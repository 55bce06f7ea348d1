//! etcd as a peer for writes: its processes, and as much of its gRPC API as is needed.

use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use prost::Message;
use tokio::runtime::Runtime;
use tonic::client::Grpc;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::transport::{Channel, Endpoint};
use tonic_prost::ProstCodec;

const PROGRAM: &str = "etcd";
const STARTING_TIME: Duration = Duration::from_secs(30);
/// The `target` of a comparison with the revision of a key's last change.
const LAST_CHANGE: i32 = 2;

pub fn is_installed() -> bool {
    crate::process::is_installed(PROGRAM)
}

/// A request to put a key, or without a value to get it.
#[derive(Message)]
struct Pair {
    #[prost(string, tag = "1")]
    key: String,
    #[prost(string, tag = "2")]
    value: String,
}

#[derive(Message)]
struct Operation {
    #[prost(message, optional, tag = "1")]
    get: Option<Pair>,
    #[prost(message, optional, tag = "2")]
    put: Option<Pair>,
}

#[derive(Message)]
struct Comparison {
    #[prost(int32, tag = "2")]
    target: i32,
    #[prost(string, tag = "3")]
    key: String,
    #[prost(int64, optional, tag = "6")]
    revision: Option<i64>,
}

#[derive(Message)]
struct Transaction {
    #[prost(message, repeated, tag = "1")]
    equal: Vec<Comparison>,
    #[prost(message, repeated, tag = "2")]
    then: Vec<Operation>,
}

#[derive(Message)]
struct Stored {
    #[prost(string, tag = "1")]
    key: String,
    #[prost(int64, tag = "3")]
    revision: i64,
    #[prost(string, tag = "5")]
    value: String,
}

#[derive(Message)]
struct Found {
    #[prost(message, optional, tag = "2")]
    stored: Option<Stored>,
}

#[derive(Message)]
struct Answer {
    #[prost(message, optional, tag = "1")]
    found: Option<Found>,
}

#[derive(Message)]
struct Outcome {
    #[prost(bool, tag = "2")]
    has_succeeded: bool,
    #[prost(message, repeated, tag = "3")]
    answers: Vec<Answer>,
}

/// Dropping it kills its members.
pub struct Etcd {
    members: Vec<Child>,
    urls: Vec<String>,
}

impl Etcd {
    pub fn start(folder: &Path, count: usize) -> Result<Etcd> {
        let ports = (0..2 * count).map(|_| TcpListener::bind("127.0.0.1:0"));
        let url = |port: TcpListener| Ok(format!("http://{}", port.local_addr()?));
        let mut urls = (ports.collect::<Result<Vec<_>, _>>()?.into_iter().map(url))
            .collect::<Result<Vec<_>>>()?;
        let peers = urls.split_off(count);
        let cluster: Vec<_> = (0..)
            .zip(&peers)
            .map(|(name, url): (u32, _)| format!("{name}={url}"))
            .collect();
        let mut etcd = Etcd {
            members: Vec::new(),
            urls,
        };
        for (index, (url, peer)) in etcd.urls.iter().zip(&peers).enumerate() {
            let (mut command, name) = (Command::new(PROGRAM), index.to_string());
            command.args(["--name", &name, "--initial-cluster", &cluster.join(",")]);
            command.args(["--listen-client-urls", url, "--advertise-client-urls", url]);
            command.args([
                "--listen-peer-urls",
                peer,
                "--initial-advertise-peer-urls",
                peer,
            ]);
            command
                .arg("--data-dir")
                .arg(folder.join(name))
                .stderr(Stdio::null());
            etcd.members.push(command.spawn()?);
        }
        let start = Instant::now();
        while let Err(error) = etcd
            .connect(0)
            .and_then(|mut client| client.put("ready".to_owned(), String::new()))
        {
            ensure!(
                start.elapsed() < STARTING_TIME,
                "etcd does not start: {error}"
            );
            std::thread::sleep(Duration::from_millis(100));
        }
        Ok(etcd)
    }

    /// Clients are spread over the members.
    pub fn connect(&self, number: usize) -> Result<Client> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let endpoint = Endpoint::from_shared(self.urls[number % self.urls.len()].clone())?;
        Ok(Client {
            service: Grpc::new(runtime.block_on(endpoint.connect())?),
            runtime,
        })
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        for member in &mut self.members {
            member.kill().and_then(|()| member.wait()).ok();
        }
    }
}

/// One connection, served by the thread that calls.
pub struct Client {
    service: Grpc<Channel>,
    runtime: Runtime,
}

impl Client {
    fn call<T: Message + Default + 'static>(
        &mut self,
        path: &'static str,
        request: impl Message + 'static,
    ) -> Result<T> {
        self.runtime.block_on(async {
            self.service.ready().await?;
            let (request, path) = (
                tonic::Request::new(request),
                PathAndQuery::from_static(path),
            );
            Ok(self
                .service
                .unary(request, path, ProstCodec::default())
                .await?
                .into_inner())
        })
    }

    pub fn put(&mut self, key: String, value: String) -> Result<()> {
        self.call("/etcdserverpb.KV/Put", Pair { key, value })
    }

    fn transact(&mut self, equal: Vec<Comparison>, then: Vec<Operation>) -> Result<Outcome> {
        self.call("/etcdserverpb.KV/Txn", Transaction { equal, then })
    }

    /// Reads two keys, and writes both unless either has changed meanwhile. If so, it starts over.
    pub fn update(&mut self, keys: &[String; 2], change: impl Fn(&str) -> String) -> Result<()> {
        loop {
            let get = |key: &String| Operation {
                get: Some(Pair {
                    key: key.clone(),
                    value: String::new(),
                }),
                put: None,
            };
            let (mut equal, mut then) = (Vec::new(), Vec::new());
            for answer in self
                .transact(Vec::new(), keys.iter().map(get).collect())?
                .answers
            {
                let Stored {
                    key,
                    revision,
                    value,
                } = answer
                    .found
                    .and_then(|it| it.stored)
                    .context("etcd has lost a key")?;
                equal.push(Comparison {
                    target: LAST_CHANGE,
                    key: key.clone(),
                    revision: Some(revision),
                });
                then.push(Operation {
                    get: None,
                    put: Some(Pair {
                        key,
                        value: change(&value),
                    }),
                });
            }
            if self.transact(equal, then)?.has_succeeded {
                return Ok(());
            }
        }
    }
}
