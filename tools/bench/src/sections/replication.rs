//! A cluster of three coordinators and three nodes: what copies cost, and how long a failover
//! takes.

use std::net::TcpListener;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tamarack_proto::v1::{Member, Role};

use super::Bench;
use crate::measure::{check, row, table, timed};
use crate::process::{self, Server, cpu_time};
use crate::tamarack::{Binary, Client, request};

pub const COORDINATORS: usize = 3;
pub const MEMBERS: usize = 6;
const TIMEOUT: Duration = Duration::from_secs(60);
const POLLING_INTERVAL: Duration = Duration::from_millis(100);

pub struct Cluster<'bench> {
    binary: &'bench Binary,
    folder: PathBuf,
    addresses: Vec<String>,
    pub members: Vec<Server>,
}

impl<'bench> Cluster<'bench> {
    pub fn start(bench: &'bench Bench, name: &str) -> Result<Self> {
        let ports = (0..MEMBERS).map(|_| TcpListener::bind("127.0.0.1:0"));
        let ports = ports.collect::<Result<Vec<_>, _>>()?;
        let addresses = ports
            .into_iter()
            .map(|port| Ok(port.local_addr()?.to_string()));
        let mut cluster = Self {
            binary: &bench.binary,
            folder: bench.path(name),
            addresses: addresses.collect::<Result<_>>()?,
            members: Vec::new(),
        };
        for index in 0..MEMBERS {
            cluster.members.push(cluster.start_member(index)?);
        }
        cluster.wait_until_caught_up()?;
        Ok(cluster)
    }

    pub fn start_member(&self, index: usize) -> Result<Server> {
        let (kind, flag) = match index < COORDINATORS {
            true => ("coordinator", "--peers"),
            false => ("node", "--join"),
        };
        let mut command = self.binary.command(kind);
        command.args([flag, &self.addresses[..COORDINATORS].join(",")]);
        command.args(["--listen", &self.addresses[index], "--db"]);
        command.arg(self.folder.join(index.to_string()));
        Server::start(command.env("TAMARACK_LOG", "off"))
    }

    /// Waits until every member is up and every replica has applied its log.
    pub fn wait_until_caught_up(&self) -> Result<Vec<Member>> {
        let (mut client, start) = (Client::connect(&self.members[0])?, Instant::now());
        loop {
            let (shards, members) = (client.shards()?, client.members()?);
            let mut replicas = shards.iter().flat_map(|shard| &shard.replicas);
            let is_up = |it: &&Member| {
                it.away_seconds == 0 && it.coordinator == (it.role() != Role::Unspecified)
            };
            if members.iter().filter(is_up).count() == MEMBERS
                && replicas.all(|replica| replica.lag == 0 && replica.fault.is_empty())
            {
                return Ok(members);
            }
            ensure!(start.elapsed() < TIMEOUT, "the cluster does not settle");
            std::thread::sleep(POLLING_INTERVAL);
        }
    }

    /// Kills a member, and gives the seconds until a write is acknowledged.
    fn fail_over(&mut self, is_victim: fn(&Member) -> bool, number: u64) -> Result<f64> {
        // A member that has just come back may be about to become leader.
        std::thread::sleep(Duration::from_secs(2));
        let url = self
            .wait_until_caught_up()?
            .into_iter()
            .find(is_victim)
            .context("nobody leads")?
            .url;
        let victim = self
            .members
            .iter()
            .position(|it| it.url == url)
            .context("no such member")?;
        let mut client = Client::connect(&self.members[usize::from(victim == 0)])?;
        client.put(number, 0)?;
        self.members[victim].process.kill()?;
        let ((), milliseconds) = timed(|| client.put(number, 1))?;
        self.members[victim].process.wait()?;
        self.members[victim] = self.start_member(victim)?;
        Ok(milliseconds / 1000.0)
    }
}

/// In proportion to the period, so that a quick run stays quick.
fn trials(bench: &Bench, at_one_second: f64) -> usize {
    ((bench.period.as_secs_f64() * at_one_second) as usize).max(1)
}

/// Seconds until the load is acknowledged, and of the servers' CPU time until they are idle.
fn load_cost(bench: &Bench, servers: &[Server], rest: impl Fn() -> Result<()>) -> Result<[f64; 2]> {
    let spent = || {
        servers
            .iter()
            .map(|server| cpu_time(server.process.id()))
            .sum::<Result<f64>>()
    };
    let mut loader = bench.binary.loader(&bench.register);
    loader.args(["--shards", "6", "--server", &servers[0].url]);
    let before = spent()?;
    let (_, milliseconds) = timed(|| process::run(&mut loader))?;
    // Followers may still be at work, and their reports are up to half a second old.
    std::thread::sleep(Duration::from_millis(500));
    rest()?;
    let cpu = spent()? - before;
    let (_, text, answer) = bench.cases().next().context("no query")?;
    check(
        text,
        &Client::connect(&servers[0])?.query(request(text))?,
        answer,
    )?;
    Ok([milliseconds / 1000.0, cpu / 1000.0])
}

pub fn replication(bench: &Bench) -> Result<()> {
    table(
        "A replicated load",
        "Six shards, in one server or with three copies in a cluster. CPU time is that of all servers.",
        &[
            "trial",
            "one server, s",
            "cluster, s",
            "one server's CPU, s",
            "cluster's CPU, s",
            "ratio of CPU",
        ],
    );
    for trial in 1..=trials(bench, 3.0) {
        let server = bench
            .binary
            .serve(&bench.path(&format!("single-{trial}")))?;
        let [time, cpu] = load_cost(bench, &[server], || Ok(()))?;
        let cluster = Cluster::start(bench, &format!("replicated-{trial}"))?;
        let [cluster_time, cluster_cpu] = load_cost(bench, &cluster.members, || {
            cluster.wait_until_caught_up().map(drop)
        })?;
        row(
            &trial.to_string(),
            &[time, cluster_time, cpu, cluster_cpu, cluster_cpu / cpu],
        );
    }
    Ok(())
}

pub fn failover(bench: &Bench) -> Result<()> {
    table(
        "Failover",
        "From SIGKILL to the next acknowledged write, in a collection of one shard.",
        &["killed", "trials", "least, s", "median, s", "most, s"],
    );
    let mut cluster = Cluster::start(bench, "failover")?;
    let mut create = bench.binary.command("collections");
    create.args(["create", "default", "--shards", "1", "--server"]);
    process::run(create.arg(&cluster.members[0].url))?;
    let mut measure = |name: &str, is_victim: fn(&Member) -> bool| -> Result<()> {
        let times = (0..trials(bench, 7.0)).map(|trial| cluster.fail_over(is_victim, trial as u64));
        let mut times = times.collect::<Result<Vec<_>>>()?;
        times.sort_by(f64::total_cmp);
        let count = times.len();
        row(
            name,
            &[count as f64, times[0], times[count / 2], times[count - 1]],
        );
        Ok(())
    };
    measure("the shard's leader", |member| member.leaders > 0)?;
    measure("the leading coordinator", |member| {
        member.role() == Role::Leader
    })
}
