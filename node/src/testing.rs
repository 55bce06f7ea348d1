//! What the unit tests of several modules share.

use roaring::RoaringBitmap;
use tamarack_document::encoding::{Packer, decode_names};
use tamarack_document::reader::{Flow, Options, Reader};
use tamarack_document::varint::Decoder;
use tamarack_index::{BuildSettings, SegmentBuilder};

use crate::shard::Shard;

/// Of one document, whose URI is `a`.
pub fn builder(xml: &str) -> SegmentBuilder {
    let (mut packer, mut rows) = (Packer::default(), Vec::new());
    let read = Reader::new().read(xml.as_bytes(), &Options::default(), |document| {
        let all = 0..document.rows().len();
        packer.pack_rows(document.rows(), all, document.names().names(), &mut rows);
        Flow::Continue
    });
    read.unwrap();
    let mut builder = SegmentBuilder::default();
    let names = builder.intern_names(&decode_names(&mut Decoder::new(&packer.finish())).unwrap());
    builder.add(Default::default(), "a", &rows, &names).unwrap();
    builder
}

/// As a segment of its own.
pub fn add_document(shard: &Shard, xml: &str) {
    let staged = shard.stage(builder(xml), BuildSettings::default(), |_| Ok(()));
    let added = shard.edit(|edit| {
        edit.add(staged?.unwrap(), RoaringBitmap::new());
        Ok(())
    });
    added.unwrap();
}
