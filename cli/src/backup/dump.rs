//! Writing a collection out as XML files, each at its URI below one folder.
//!
//! A URI is any text. One that is no plain relative path, or that the file system will not take
//! beside the others, gets a made-up name at the top of the folder.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use tamarack_document::encoding::{decode_names, decode_table};
use tamarack_document::streamed::FragmentDecoder;
use tamarack_document::varint::Decoder;
use tamarack_document::writer::DocumentWriter;
use tamarack_document::{Fragment, QName, ReadError};
use tamarack_proto::dump::{DumpPart, DumpReader, check_format, unpack};
use tamarack_proto::v1::{DumpRequest, DumpResponse};

use super::{SCAN_CACHE_BYTES, create_empty_folder, receive};
use crate::arguments::Target;
use crate::connection::Location;
use crate::failure::{Failure, Outcome};
use crate::terminal::{counted, say};

const KEPT_CHARACTERS: usize = 40;
/// A larger chunk is gathered in a temporary file, and decoded in fragments of the second size.
const LARGEST_CHUNK_BYTES: u64 = 16 << 20;
const FRAGMENT_BYTES: usize = 1 << 20;

pub fn dump(target: &Target, folder: &Path) -> Outcome {
    let last = Location::required(target)?.run_scan(SCAN_CACHE_BYTES, async |connection| {
        create_empty_folder(folder)?;
        let mut dump = DumpReader::new(LARGEST_CHUNK_BYTES, || tempfile::tempfile_in(folder));
        let mut renamed = 0;
        let take = |piece: &DumpResponse| {
            check_format(piece.format)?;
            dump.push(&piece.data);
            while let Some(part) = dump.take()? {
                write_part(folder, part, &mut renamed)?;
            }
            Ok(())
        };
        let collection = target.collection().to_owned();
        receive(
            connection,
            DumpRequest {
                collection,
                ..DumpRequest::default()
            },
            take,
        )
        .await
    })?;
    say(format_args!(
        "Wrote {}.",
        counted(last.documents(), "document")
    ));
    Ok(())
}

fn unreadable(error: ReadError) -> Failure {
    Failure::Fault(error.to_string())
}

fn names_of(encoded: &[u8]) -> Outcome<Arc<Vec<QName>>> {
    let names = decode_names(&mut Decoder::new(encoded));
    names.map(Arc::new).map_err(unreadable)
}

fn write_part(folder: &Path, part: DumpPart, renamed: &mut u64) -> Outcome {
    match part {
        DumpPart::Chunk(chunk) => {
            let names = names_of(&chunk.names)?;
            unpack(&chunk)?.into_iter().try_for_each(|document| {
                let table = decode_table(&mut Decoder::new(document.rows), Arc::clone(&names));
                let whole = table.map(|table| Fragment::of_table(Arc::new(table), 0));
                write(folder, document.uri, std::iter::once(whole), renamed)
            })
        }
        DumpPart::Large(document) => {
            let rows = FragmentDecoder::new(|| document.rows(), names_of(&document.names)?);
            let mut rows = rows.map_err(unreadable)?;
            let fragments = std::iter::from_fn(|| rows.next_fragment(FRAGMENT_BYTES).transpose());
            write(folder, &document.uri, fragments, renamed)
        }
    }
}

fn create_at_uri(folder: &Path, uri: &str) -> Option<File> {
    let is_plain = |part: &str| !matches!(part, "" | "." | "..");
    let path = uri.split('/').all(is_plain).then(|| folder.join(uri))?;
    fs::create_dir_all(path.parent()?).ok()?;
    File::create_new(path).ok()
}

fn write(
    folder: &Path,
    uri: &str,
    fragments: impl Iterator<Item = Result<Fragment, ReadError>>,
    renamed: &mut u64,
) -> Outcome {
    let failure = |error| Failure::at(folder, format!("cannot write {uri:?}: {error}"));
    let mut file = match create_at_uri(folder, uri) {
        Some(file) => file,
        None => create_renamed(folder, uri, renamed).map_err(failure)?,
    };
    let (mut writer, mut xml) = (DocumentWriter::default(), String::new());
    for fragment in fragments {
        file.write_all(xml.as_bytes()).map_err(failure)?;
        xml.clear();
        writer.write(&fragment.map_err(unreadable)?, &mut xml);
    }
    xml.push('\n');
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
