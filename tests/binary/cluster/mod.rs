//! Clusters of real processes, with real sockets between them, under faults.

mod durability;
mod faults;
mod history;
mod keys;
mod links;
mod member;
mod membership;
mod operating;
mod recovery;
mod replicas;
mod requests;
mod rig;
mod schedules;
mod upgrade;
mod workload;
