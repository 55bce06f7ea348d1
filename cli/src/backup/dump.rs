//! Writing a collection out as XML files, each at its URI below one folder.
//!
//! A URI is any text. One that is no plain relative path, or that the file system will not take
//! beside the others, gets a made-up name at the top of the folder.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use tamarack_document::encoding::{decode_names, decode_table};
use tamarack_document::varint::Decoder;
use tamarack_document::writer::write_node;
use tamarack_document::{QName, ReadError, Tree};
use tamarack_proto::dump::{Chunks, check_format, unpack};
use tamarack_proto::v1::DumpResponse;

use super::{SCAN_CACHE_BYTES, create_empty_folder, receive};
use crate::arguments::Target;
use crate::connection::Location;
use crate::failure::{Failure, Outcome};
use crate::terminal::{counted, say};

const KEPT_CHARACTERS: usize = 40;

pub fn dump(target: &Target, folder: &Path) -> Outcome {
    let (_, documents) =
        Location::required(target)?.run_scan(SCAN_CACHE_BYTES, async |connection| {
            create_empty_folder(folder)?;
            let (mut chunks, mut renamed) = (Chunks::default(), 0);
            let unreadable = |error: ReadError| Failure::Fault(error.to_string());
            let take = |piece: &DumpResponse| {
                check_format(piece.format)?;
                chunks.push(&piece.data);
                while let Some(chunk) = chunks.take()? {
                    let names = decode_names(&mut Decoder::new(&chunk.names));
                    let names = Arc::new(names.map_err(unreadable)?);
                    for document in unpack(&chunk)? {
                        let xml = as_xml(document.rows, &names).map_err(unreadable)?;
                        write(folder, document.uri, &xml, &mut renamed)?;
                    }
                }
                Ok(())
            };
            receive(connection, target.collection(), take).await
        })?;
    say(format_args!("Wrote {}.", counted(documents, "document")));
    Ok(())
}

fn as_xml(rows: &[u8], names: &Arc<Vec<QName>>) -> Result<String, ReadError> {
    let table = decode_table(&mut Decoder::new(rows), Arc::clone(names))?;
    let mut xml = String::new();
    write_node(
        &Tree::constructed(Arc::new(table), None, None).node(0)?,
        &mut xml,
    )?;
    Ok(xml + "\n")
}

fn create_at_uri(folder: &Path, uri: &str) -> Option<File> {
    let is_plain = |part: &str| !matches!(part, "" | "." | "..");
    let path = uri.split('/').all(is_plain).then(|| folder.join(uri))?;
    fs::create_dir_all(path.parent()?).ok()?;
    File::create_new(path).ok()
}

fn write(folder: &Path, uri: &str, xml: &str, renamed: &mut u64) -> Outcome {
    let failure = |error| Failure::at(folder, format!("cannot write {uri:?}: {error}"));
    let mut file = match create_at_uri(folder, uri) {
        Some(file) => file,
        None => create_renamed(folder, uri, renamed).map_err(failure)?,
    };
    file.write_all(xml.as_bytes()).map_err(failure)
}

fn create_renamed(folder: &Path, uri: &str, renamed: &mut u64) -> io::Result<File> {
    let harmless = |it: char| if it.is_alphanumeric() { it } else { '_' };
    let hint: String = uri.chars().take(KEPT_CHARACTERS).map(harmless).collect();
    loop {
        *renamed += 1;
        let name = format!("renamed-{renamed}-{hint}.xml");
        match File::create_new(folder.join(&name)) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            created => {
                return created
                    .inspect(|_| say(format_args!("warning: {uri:?} is written as {name}")));
            }
        }
    }
}
