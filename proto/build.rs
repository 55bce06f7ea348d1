//! Generates the messages and services with `protox`, so that building needs no `protoc`.

use std::error::Error;
use std::path::PathBuf;

/// `tamarack-filter` generates its messages.
const FILTER_FILE: &str = "tamarack/shard/v1/filter.proto";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=tamarack");
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    let public = protox::compile(
        [
            "tamarack/v1/admin.proto",
            "tamarack/v1/indexes.proto",
            "tamarack/v1/tamarack.proto",
        ],
        ["."],
    )?;
    std::fs::write(
        out.join("tamarack.v1.bin"),
        prost::Message::encode_to_vec(&public),
    )?;
    let internal =
        ["cluster", "raft", "shard"].map(|name| format!("tamarack/{name}/v1/{name}.proto"));
    let internal = protox::compile(internal, ["."])?;
    std::fs::write(
        out.join("internal.bin"),
        prost::Message::encode_to_vec(&internal),
    )?;
    let configure = tonic_prost_build::configure;
    let mut internal_builder = configure().extern_path(".tamarack.v1", "crate::v1");
    for file in internal.file.iter().filter(|it| it.name() == FILTER_FILE) {
        let messages = file.message_type.iter().map(|it| it.name());
        for name in messages.chain(file.enum_type.iter().map(|it| it.name())) {
            let rust = format!("::tamarack_filter::{name}");
            internal_builder =
                internal_builder.extern_path(format!(".{}.{name}", file.package()), rust);
        }
    }
    // The public package comes last, so that its file is not one made of the imported part alone.
    for (builder, descriptors) in [(internal_builder, internal), (configure(), public)] {
        builder
            .bytes(".tamarack.v1.FilePiece.data")
            .bytes(".tamarack.v1.PutRequest.xml")
            .bytes(".tamarack.raft.v1")
            .bytes(".tamarack.shard.v1.Chunk.rows")
            .bytes(".tamarack.shard.v1.UploadPiece.data")
            .bytes(".tamarack.shard.v1.TablePage.body")
            .compile_fds(descriptors)?;
    }
    Ok(())
}
