//! The sections, each of which prints one table, and the loaded register that they share.

mod commits;
mod comparison;
mod operating;
mod replication;
mod serving;
mod sharding;
mod writing;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use tamarack_proto::v1::QueryRequest;
use tempfile::TempDir;

pub use commits::writes;
pub use comparison::{load, queries};
pub use operating::{backup, overload, restart};
pub use replication::{failover, replication};
pub use serving::{latency, start};
pub use sharding::{serve_node, shards};
pub use writing::churn;

use crate::measure::{Timings, check, during};
use crate::process::{LoadCost, Server};
use crate::tamarack::{Binary, Client, request};
use crate::workload::{self, QUERIES};

pub struct Bench {
    binary: Binary,
    scratch: TempDir,
    documents: u64,
    period: Duration,
    with_basex: bool,
    register: PathBuf,
    database: PathBuf,
    load_cost: LoadCost,
    /// The queries' answers on the register, found with no index.
    answers: Vec<String>,
}

impl Bench {
    pub fn prepare(
        binary: PathBuf,
        scratch: TempDir,
        documents: u64,
        period: Duration,
        with_basex: bool,
    ) -> Result<Self> {
        let binary = Binary(binary);
        let register = scratch.path().join("register.xml");
        let database = scratch.path().join("database");
        let voyages = (0..documents).map(|number| workload::voyage(number, 0));
        workload::write_register(&register, voyages)?;
        println!(
            "{documents} documents, {:.1} MB of XML, {} cores.",
            register.metadata()?.len() as f64 / 1e6,
            std::thread::available_parallelism()?
        );
        let load_cost = binary.load(&register, &database)?;
        let server = binary.serve(&database)?;
        let mut client = Client::connect(&server)?;
        let answers = QUERIES.iter().map(|(_, text)| {
            client.query(QueryRequest {
                no_index: true,
                ..request(text)
            })
        });
        Ok(Self {
            answers: answers.collect::<Result<_>>()?,
            binary,
            scratch,
            documents,
            period,
            with_basex,
            register,
            database,
            load_cost,
        })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    fn serve(&self) -> Result<Server> {
        self.binary.serve(&self.database)
    }

    /// Each query's name, text and answer.
    fn cases(&self) -> impl Iterator<Item = (&str, &str, &str)> {
        let cases = QUERIES.iter().zip(&self.answers);
        cases.map(|(&(name, text), answer)| (name, text, answer.as_str()))
    }

    /// In milliseconds, after one run that is not timed.
    fn median(&self, client: &mut Client, text: &str, answer: &str) -> Result<f64> {
        let mut run = || check(text, &client.query(request(text))?, answer);
        run()?;
        Ok(Timings::of(during(self.period), run)?.percentile(50))
    }
}
