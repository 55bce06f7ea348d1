//! Gathering each shard's chunks into batches, each of which becomes a segment.

use parking_lot::Mutex;
use tamarack_proto::shard::Chunk;

use super::budget::{Budget, Share};
use crate::write::{BATCH_WEIGHT, OpenChunk, Upload, WAITING_WEIGHT};

pub struct Batch<'budget> {
    pub shard: u32,
    pub chunks: Vec<Chunk>,
    pub upload: Option<Upload<'budget>>,
    pub share: Share<'budget>,
}

#[derive(Default)]
struct Waiting {
    chunks: Vec<Chunk>,
    weight: usize,
}

pub struct Batcher<'budget> {
    /// Stays locked while a batch waits for a writer, which holds every parser back.
    shards: Mutex<Vec<Waiting>>,
    budget: &'budget Budget,
    batches: flume::Sender<Batch<'budget>>,
}

impl<'budget> Batcher<'budget> {
    pub fn new(
        shards: u32,
        budget: &'budget Budget,
        batches: flume::Sender<Batch<'budget>>,
    ) -> Self {
        Batcher {
            shards: Mutex::new((0..shards).map(|_| Waiting::default()).collect()),
            budget,
            batches,
        }
    }

    pub fn add(&self, shard: u32, chunk: OpenChunk) {
        let (weight, chunk) = (chunk.weight, chunk.close());
        let mut shards = self.shards.lock();
        let waiting = &mut shards[shard as usize];
        // A segment's text and rows are numbered with 32 bits, and one document may need them all.
        if weight >= BATCH_WEIGHT {
            let chunks = vec![chunk];
            return self.send(shard, Waiting { chunks, weight });
        }
        waiting.chunks.push(chunk);
        waiting.weight += weight;
        if waiting.weight >= BATCH_WEIGHT
            || shards.iter().map(|waiting| waiting.weight).sum::<usize>() >= WAITING_WEIGHT
        {
            self.send_heaviest(&mut shards);
        }
    }

    /// A large document is a batch of its own.
    pub fn add_upload(&self, upload: Upload<'budget>) {
        let weight = usize::try_from(upload.document().bytes).unwrap_or(usize::MAX);
        let batch = Batch {
            shard: upload.shard(),
            chunks: Vec::new(),
            upload: Some(upload),
            share: self.budget.take(weight),
        };
        self.batches.send(batch).ok();
    }

    pub fn flush(&self) {
        let mut shards = self.shards.lock();
        while self.send_heaviest(&mut shards) {}
    }

    /// Says whether there was anything to send.
    fn send_heaviest(&self, shards: &mut [Waiting]) -> bool {
        let heaviest = (0..).zip(shards).max_by_key(|(_, waiting)| waiting.weight);
        let Some((shard, waiting)) = heaviest.filter(|(_, waiting)| waiting.weight > 0) else {
            return false;
        };
        self.send(shard, std::mem::take(waiting));
        true
    }

    fn send(&self, shard: u32, waiting: Waiting) {
        let batch = Batch {
            shard,
            chunks: waiting.chunks,
            upload: None,
            share: self.budget.take(waiting.weight),
        };
        // The writers outlast the batcher unless they panic, which fails the load.
        self.batches.send(batch).ok();
    }
}
