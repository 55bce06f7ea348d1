//! Plans, tested by what they answer and what they read.

mod database;
mod manual;
mod scripts;
