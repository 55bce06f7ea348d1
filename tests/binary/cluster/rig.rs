//! A test cluster: its members, the links between them, and what `status` says of it.

use std::ops::Range;
use std::time::Duration;

use serde_json::Value;
use tokio::sync::watch;

use super::links::{Cuts, Proxy};
use super::member::Member;
pub use crate::harness::eventually;
use crate::harness::{Run, Scratch, binary, numbered};

pub const COORDINATORS: Range<usize> = 0..3;

pub async fn pause(milliseconds: u64) {
    tokio::time::sleep(Duration::from_millis(milliseconds)).await;
}

/// What `status --json` prints.
#[derive(Debug)]
pub struct Report(pub Value);

fn list<'json>(value: &'json Value, key: &str) -> impl Iterator<Item = &'json Value> + use<'json> {
    value[key].as_array().into_iter().flatten()
}

impl Report {
    pub fn members(&self) -> impl Iterator<Item = &Value> {
        list(&self.0, "members")
    }

    pub fn shards(&self) -> impl Iterator<Item = &Value> {
        list(&self.0, "collections").flat_map(|collection| list(collection, "shards"))
    }

    pub fn of(&self, member: &Member) -> &Value {
        let found = self.members().find(|it| it["url"] == member.url);
        found.unwrap_or(&Value::Null)
    }
}

pub struct Rig {
    /// The first three are coordinators.
    pub members: Vec<Member>,
    pub cuts: watch::Sender<Cuts>,
    /// Last, so that the members have stopped when it is removed.
    pub scratch: Scratch,
}

impl Rig {
    /// Nothing is started.
    pub async fn plan(nodes: usize) -> Rig {
        let mut rig = Rig {
            members: Vec::new(),
            cuts: watch::Sender::default(),
            scratch: Scratch::new(),
        };
        for index in 0..COORDINATORS.end + nodes {
            rig.add(COORDINATORS.contains(&index)).await;
        }
        rig
    }

    pub async fn running(nodes: usize) -> Rig {
        let mut rig = Rig::plan(nodes).await;
        rig.clear_faults().await;
        rig.settled().await;
        rig
    }

    /// Gives its index.
    pub async fn add(&mut self, is_coordinator: bool) -> usize {
        let index = self.members.len();
        let proxy = Proxy::start(index, self.cuts.subscribe()).await;
        // The logs are so short that most replicas that fall behind need a checkpoint.
        let flags = match is_coordinator {
            true => ["--log-size=4K", "--heal-after=6", "--slow-query=600"].as_slice(),
            false => &["--log-size=4K", "--cache=64M"],
        };
        self.members.push(Member {
            index,
            is_coordinator,
            folder: self.scratch.path(&format!("member-{index}")),
            url: proxy.url.clone(),
            proxy,
            program: binary(),
            flags: flags.iter().map(|&flag| flag.to_owned()).collect(),
            process: None,
        });
        index
    }

    pub fn nodes(&self) -> Vec<usize> {
        let nodes = self.members.iter().filter(|member| !member.is_coordinator);
        nodes.map(|node| node.index).collect()
    }

    pub async fn start(&mut self, index: usize) {
        let peers: Vec<&str> = self.members[COORDINATORS]
            .iter()
            .map(|it| &*it.url)
            .collect();
        let peers = peers.join(",");
        self.members[index].start(&peers).await;
    }

    /// Ends every fault, and starts whatever is not running.
    pub async fn clear_faults(&mut self) {
        self.cuts.send_replace(Cuts::new());
        for index in 0..self.members.len() {
            let member = &mut self.members[index];
            assert_eq!(
                member.exit_code(),
                None,
                "member {index} has ended by itself"
            );
            member.clear_disk_faults();
            member.signal(rustix::process::Signal::CONT);
            if member.process.is_none() {
                self.start(index).await;
            }
        }
    }

    /// A command with all the coordinators for its `--server`.
    pub fn command(&self, arguments: &[&str]) -> std::process::Command {
        let coordinators = self.members.iter().filter(|member| member.is_coordinator);
        let urls: Vec<&str> = coordinators.map(|member| &*member.proxy.url).collect();
        let mut command = self.scratch.command(arguments);
        command.args(["--server", &urls.join(",")]);
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Run {
        let mut command = self.command(arguments);
        tokio::task::spawn_blocking(move || Run::of(&mut command, b""))
            .await
            .unwrap()
    }

    pub async fn answer(&self, query: &str) -> String {
        let answer = self.run(&["query", query]).await.exits(0).stdout;
        let reference = self
            .run(&["query", query, "--no-index"])
            .await
            .exits(0)
            .stdout;
        assert!(answer == reference, "an index changed {query}");
        answer.trim_end().to_owned()
    }

    /// Stores the records `<r><n>0</n></r>` and so on.
    pub async fn load(&self, records: usize, flags: &[&str]) {
        let records = numbered(records, |number| format!("<r><n>{number}</n></r>"));
        self.scratch
            .write("records.xml", format!("<all>{records}</all>"));
        let arguments = [&["load", "records.xml", "--split", "r"], flags].concat();
        self.run(&arguments).await.exits(0);
    }

    pub async fn report(&self) -> Report {
        let printed = self.run(&["status", "--json"]).await.stdout;
        Report(serde_json::from_str(&printed).unwrap_or_default())
    }

    pub async fn until(&self, awaited: &str, holds: impl Fn(&Report) -> bool) -> Report {
        eventually(awaited, async || {
            let report = self.report().await;
            if holds(&report) {
                Ok(report)
            } else {
                Err(report.0.to_string())
            }
        })
        .await
    }

    /// Waits until the running members are the whole cluster, and every replica and coordinator
    /// votes.
    pub async fn settled(&self) -> Report {
        let running = || {
            self.members
                .iter()
                .filter(|member| member.process.is_some())
        };
        let votes = |it: &Value| it["role"] == "leader" || it["role"] == "follower";
        self.until("the cluster to settle", |report| {
            let is_there = |member: &Member| {
                let state = report.of(member);
                state["away_seconds"] == 0
                    && member.id().is_some_and(|id| state["id"] == id)
                    && (!member.is_coordinator || votes(state))
            };
            let is_whole =
                |shard: &Value| shard["moving"] == false && list(shard, "replicas").all(votes);
            report.0["healthy"] == true
                && report.members().count() == running().count()
                && running().all(is_there)
                && report.shards().all(is_whole)
        })
        .await
    }

    /// The members that have a shard's replicas, the leader's first.
    pub fn holders(&self, report: &Report, shard: usize) -> Vec<usize> {
        let shard = report.shards().nth(shard).unwrap();
        let mut replicas: Vec<&Value> = list(shard, "replicas").collect();
        replicas.sort_by_key(|replica| replica["role"] != "leader");
        let holder = |replica: &Value| {
            self.members
                .iter()
                .position(|it| report.of(it)["id"] == replica["member"])
        };
        replicas.into_iter().filter_map(holder).collect()
    }

    pub fn leading_coordinator(&self, report: &Report) -> usize {
        let leads = |member: &Member| report.of(member)["role"] == "leader";
        self.members.iter().position(leads).unwrap_or(0)
    }
}
