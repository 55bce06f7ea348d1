//! Tests that run the real binary, as a user or a client program would.

mod api;
mod archives;
mod backup;
#[cfg(target_os = "linux")]
mod cluster;
mod commands;
mod compacting;
mod crashes;
mod damage;
mod declared;
mod exploring;
mod export;
mod flags;
mod folders;
mod full_disk;
mod harness;
mod history;
mod http;
mod large;
mod limits;
mod loading;
mod lost_parts;
mod manual;
mod merging;
mod observing;
mod releases;
mod reloading;
mod round_trip;
mod security;
mod shapes;
mod splices;
mod standalone;
mod transactions;
