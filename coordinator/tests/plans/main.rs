//! Plans, tested by what they answer and what they read.

mod database;
mod declared;
mod manual;
mod ranking;
mod reuse;
mod scripts;
