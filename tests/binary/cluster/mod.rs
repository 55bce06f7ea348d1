//! Clusters of real processes, with real sockets between them, under faults.

mod bank;
mod commits;
mod durability;
mod faults;
mod flow;
mod history;
mod keys;
mod large;
mod limits;
mod links;
mod member;
mod membership;
mod operating;
mod recovery;
mod replicas;
mod requests;
mod rig;
mod schedules;
mod streams;
mod tally;
mod upgrade;
mod workload;

pub use member::SHIM;
