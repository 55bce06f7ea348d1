//! What a ticket fixes beside the version: the time, and what has been declared.

use prost::Message;
use tamarack_proto::cluster::Collection;
use tamarack_table::{Partition, Shards};
use tamarack_xquery::value::{Atomic, Moment};
use tamarack_xquery::{Error, Result};
use tonic::Status;
use xxhash_rust::xxh3::Xxh3;

use crate::catalog::State;
use crate::query::session::Session;

/// Conversions, fields and modules bear on what the same documents give.
pub fn declarations_of(catalog: &State, shards: &Shards) -> u64 {
    let mut hasher = Xxh3::new();
    let collections = catalog.collections.iter();
    let read = collections.filter(|collection| shards.contains_key(&collection.name));
    for specification in read.filter_map(Collection::in_force) {
        hasher.update(&specification.encode_length_delimited_to_vec());
    }
    for module in &catalog.modules {
        hasher.update(&module.encode_length_delimited_to_vec());
    }
    hasher.digest()
}

pub fn check_declarations(partition: &Partition, session: &Session<'_>) -> Result<()> {
    if declarations_of(session.catalog()?, &partition.shards) == partition.declarations {
        return Ok(());
    }
    Err(session.fault.record(Status::aborted(
        "an index specification or a module has changed since the ticket was given; \
         read the table anew",
    )))
}

pub fn moment_of(text: &str) -> Result<Moment> {
    match Atomic::from_wire("dateTime", text)? {
        Atomic::Moment(_, moment) => Ok(moment),
        _ => Err(Error::storage(
            "cannot make the table: a ticket has no time",
        )),
    }
}
