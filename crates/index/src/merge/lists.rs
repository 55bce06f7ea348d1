//! Merging the lists that have a number for each row of a path.

use tamarack_document::ReadError;

use super::paths::{Piece, each_piece};
use super::runs::Runs;
use crate::directory::Directory;
use crate::list::{ListWriter, Order};
use crate::settings::BuildSettings;
use crate::storage::Output;
use crate::summary::WordCounts;

pub fn write_nodes(
    runs: &Runs,
    pieces: &[Piece],
    out: &Output<'_>,
    settings: BuildSettings,
) -> Result<Directory, ReadError> {
    let mut writer = ListWriter::new(out, Order::Ascending, settings);
    let open = |input: usize, path| Ok(runs.segments[input].nodes(path));
    each_piece(pieces, open, |piece, nodes| {
        let run = &runs.runs[piece.run as usize];
        let shift = run.new_node.wrapping_sub(run.nodes.start);
        nodes.each_block(piece.rows.clone(), |nodes| {
            writer.extend(nodes.iter().map(|node| node.wrapping_add(shift)))
        })
    })?;
    writer.finish()
}

pub fn write_word_counts(
    runs: &Runs,
    pieces: &[Piece],
    out: &Output<'_>,
    settings: BuildSettings,
) -> Result<Option<WordCounts>, ReadError> {
    let has_words = |it: &Piece| {
        runs.segments[it.input]
            .summary()
            .path(it.path)
            .words
            .is_some()
    };
    if !pieces.iter().any(has_words) {
        return Ok(None);
    }
    // Gives the list with the sum of its numbers.
    let write = |which: usize| {
        let (mut writer, mut sum) = (ListWriter::new(out, Order::Any, settings), 0);
        let open = |input: usize, path| Ok(runs.segments[input].word_counts(path));
        each_piece(pieces, open, |piece, lists| match lists {
            Some(lists) => lists[which].each_block(piece.rows.clone(), |numbers| {
                sum += numbers.iter().copied().map(u64::from).sum::<u64>();
                let shift = [0, runs.runs[piece.run as usize].place_shift][which];
                writer.extend((numbers.iter()).map(|&it| it.wrapping_add(shift * it.min(1))))
            }),
            None => writer.extend(piece.rows.clone().map(|_| 0)),
        })?;
        Ok::<_, ReadError>((writer.finish()?, sum))
    };
    let (counts, total) = write(0)?;
    Ok(Some(WordCounts {
        counts,
        starts: write(1)?.0,
        total: Some(total),
    }))
}
