//! Tests that run the real binary, as a user or a client program would.

mod api;
mod archives;
#[cfg(target_os = "linux")]
mod cluster;
mod commands;
mod crashes;
mod export;
mod folders;
mod harness;
mod loading;
mod round_trip;
mod shapes;
mod standalone;
