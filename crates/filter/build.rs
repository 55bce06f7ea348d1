//! Generates the messages of `filter.proto`.

use std::error::Error;

const FOLDER: &str = "../../proto";
const FILE: &str = "tamarack/shard/v1/filter.proto";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed={FOLDER}/{FILE}");
    Ok(prost_build::compile_fds(protox::compile(
        [FILE],
        [FOLDER],
    )?)?)
}
