use std::collections::BTreeMap;
use std::path::PathBuf;

use roaring::RoaringBitmap;
use tamarack_durable::{Watermarks, integrity};
use tamarack_index::RecordStorage;
use tamarack_index::format_1::HEADER_KEY;

use super::*;

/// Numbers of records, for parts that go in a write batch and in files.
const SMALL: u64 = 20;
const LARGE: u64 = 400;

struct Fixture {
    stores: Arc<Stores>,
    watermarks: Arc<Watermarks>,
    folder: tempfile::TempDir,
}

impl Fixture {
    fn new(format: Format) -> Self {
        let mut stores = Stores::new(1 << 20);
        stores.most_open = 2;
        if format == Format::Two {
            stores.allow_format_two();
        }
        Self {
            stores: Arc::new(stores),
            watermarks: Arc::default(),
            folder: tempfile::tempdir().unwrap(),
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn create(&self, name: &str) -> Arc<Store> {
        Store::create(&self.path(name), &self.stores, Notes::new()).unwrap();
        self.open(name).unwrap()
    }

    fn open(&self, name: &str) -> Result<Arc<Store>> {
        let path = self.path(name);
        Store::open(&path, &self.stores, self.watermarks.of(&path)).map(Arc::new)
    }

    /// The names and sizes of a folder's files.
    fn files(&self, name: &str) -> BTreeMap<String, u64> {
        let entries = self.path(name).read_dir().unwrap().map(Result::unwrap);
        let describe = |entry: std::fs::DirEntry| {
            let name = entry.file_name().into_string().unwrap();
            (name, entry.metadata().unwrap().len())
        };
        entries.map(describe).collect()
    }

    fn log_bytes(&self, name: &str) -> u64 {
        integrity::write_ahead_log_bytes(&self.path(name)).unwrap()
    }
}

fn record(seed: u64, number: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed << 32 | number);
    let mut bytes = vec![0; random.usize(..16 << 10)];
    random.fill(&mut bytes);
    bytes
}

fn unfinished(store: &Arc<Store>, segment: SegmentId, part: Part, records: u64) -> PartWriter {
    let mut writer = store.part_writer(segment, part);
    writer.file_bytes = 1 << 20;
    for number in 0..records {
        assert_eq!(writer.append(&record(records, number)).unwrap(), number);
    }
    writer
}

fn write(store: &Arc<Store>, segment: SegmentId, part: Part, records: u64) {
    let writer = unfinished(store, segment, part, records);
    writer.finish(&records.to_be_bytes()).unwrap();
}

fn assert_has(store: &Store, segment: SegmentId, part: Part, records: u64) {
    let head = store.head(segment, part).unwrap();
    assert_eq!(head.unwrap(), records.to_be_bytes());
    for number in 0..records {
        assert!(store.record(segment, part, number).unwrap() == record(records, number));
    }
    store.record(segment, part, records).unwrap_err();
}

fn commit(store: &Store, segment: SegmentId, change: SegmentChange<'_>) {
    let changes = std::iter::once((segment, change));
    store.commit(changes, Notes::new()).unwrap();
}

fn make_live(store: &Store, segment: SegmentId) {
    let dead = &RoaringBitmap::new();
    commit(store, segment, SegmentChange::Add { dead });
}

fn add(store: &Arc<Store>, records: u64) -> SegmentId {
    let segment = store.new_segment_id();
    write(store, segment, Part::Main, records);
    make_live(store, segment);
    segment
}

fn add_of_format_one(store: &Store) -> SegmentId {
    let segment = store.new_segment_id();
    let records = vec![(HEADER_KEY, b"header".to_vec())];
    store.put_records(segment, records).unwrap();
    make_live(store, segment);
    segment
}

fn remove(store: &Store, segment: SegmentId) {
    let dead = &RoaringBitmap::new();
    commit(store, segment, SegmentChange::Remove { dead });
    store.remove_records(segment).unwrap();
}

/// The names and levels of the files of runs, and how many other files there are.
fn tables(store: &Store) -> (BTreeMap<String, i32>, usize) {
    let files = store.handle.for_reading().unwrap().live_files().unwrap();
    let is_of_run = |file: &rocksdb::LiveFile| file.end_key.as_ref().unwrap()[0] == INGESTED;
    let (runs, others): (Vec<_>, Vec<_>) = files.into_iter().partition(is_of_run);
    let runs = runs.into_iter().map(|file| (file.name, file.level));
    (runs.collect(), others.len())
}

#[test]
fn parts_of_any_size_are_read_back_replaced_and_removed() {
    fn is_send(_: impl Send) {}
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    is_send(store.part_writer(0, Part::Main));
    let segments = [0, SMALL, LARGE].map(|records| (add(&store, records), records));
    let [small, large] = [Part::Field(0), Part::Field(u64::MAX)];
    for (first, second) in [(SMALL + 1, LARGE), (LARGE + 1, SMALL), (SMALL, LARGE)] {
        for (part, records) in [(small, first), (large, second)] {
            write(&store, 1, part, records);
            assert_has(&store, 1, part, records);
        }
    }
    drop(store);
    let store = fixture.open("a").unwrap();
    assert_eq!(store.field_parts(0).unwrap(), [0; 0]);
    assert_eq!(store.field_parts(1).unwrap(), [0, u64::MAX]);
    for (part, records) in [(small, SMALL), (large, LARGE)] {
        assert_has(&store, 1, part, records);
        store.remove_part(1, part).unwrap();
        assert_eq!(store.head(1, part).unwrap(), None);
        store.record(1, part, 0).unwrap_err();
    }
    assert_eq!(store.field_parts(1).unwrap(), [0; 0]);
    for (segment, records) in segments {
        assert_has(&store, segment, Part::Main, records);
    }
    remove(&store, 2);
    assert!(tables(&store).0.is_empty());
}

#[test]
fn an_unfinished_part_leaves_nothing() {
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    let writer = unfinished(&store, 0, Part::Main, LARGE);
    assert!(fixture.files("a/staging").len() > 1);
    drop((writer, unfinished(&store, 0, Part::Field(1), SMALL)));
    assert!(fixture.files("a/staging").is_empty());
    assert!(store.disk_bytes().unwrap() < 50_000);
}

#[test]
fn the_files_of_a_run_force_no_flush_stay_put_and_go_at_once() {
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    let (small, first) = (add(&store, SMALL), add(&store, LARGE));
    remove(&store, add(&store, SMALL));
    let second = add(&store, LARGE);
    write(&store, small, Part::Field(7), LARGE);
    let (files, flushed) = tables(&store);
    // Opening for writing has flushed what the creation wrote.
    assert_eq!(flushed, 1);
    assert!(files.len() >= 9 && files.values().all(|&level| level == 6));
    for _ in 0..9 {
        write(&store, first, Part::Field(1), SMALL);
        remove(&store, add(&store, SMALL));
        store.handle.write(DB::flush).unwrap();
    }
    store.compact().unwrap();
    assert_eq!(tables(&store), (files, 1));
    assert_has(&store, first, Part::Main, LARGE);

    let before = store.disk_bytes().unwrap();
    remove(&store, first);
    assert!(store.disk_bytes().unwrap() < before - LARGE * 7000);
    assert_has(&store, second, Part::Main, LARGE);
    remove(&store, second);
    remove(&store, small);
    assert!(tables(&store).0.is_empty());
    store.compact().unwrap();
    assert!(store.disk_bytes().unwrap() < 50_000);
}

#[test]
fn a_record_is_read_with_little_else() {
    use rocksdb::perf::{PerfContext, PerfMetric, PerfStatsLevel, set_perf_stats};
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    add(&store, LARGE);
    drop(store);
    let store = fixture.open("a").unwrap();
    set_perf_stats(PerfStatsLevel::EnableCount);
    let mut counts = PerfContext::default();
    for number in 0..LARGE {
        counts.reset();
        let bytes = store.record(0, Part::Main, number).unwrap().len() as u64;
        let read = counts.metric(PerfMetric::BlockReadByte);
        assert!(read <= bytes + (8 << 10), "{read} {bytes}");
    }
}

#[test]
fn a_small_part_is_compressed() {
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    let mut writer = store.part_writer(0, Part::Main);
    for _ in 0..100 {
        writer.append(&[7; 9000]).unwrap();
    }
    writer.finish(b"").unwrap();
    store.compact().unwrap();
    assert!(store.disk_bytes().unwrap() < 90_000);
}

#[test]
fn what_has_no_commit_or_no_head_is_removed_at_the_next_start() {
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    let live = add(&store, LARGE);
    let files = tables(&store).0;
    write(&store, live + 1, Part::Main, LARGE);
    write(&store, live + 2, Part::Main, SMALL);
    write(&store, live, Part::Field(1), LARGE);
    // As if a crash had come between the files and the head.
    for kind in [keys::HEAD, keys::RUN] {
        let key = keys::of_part(live, kind, Part::Field(1));
        store.handle.write(|it| it.delete(key)).unwrap();
    }
    drop(store);
    let store = fixture.open("a").unwrap();
    assert_eq!(tables(&store).0, files);
    assert_eq!(store.head(live + 2, Part::Main).unwrap(), None);
    assert_has(&store, live, Part::Main, LARGE);
}

#[test]
fn a_manifest_that_lacks_a_run_is_refused_and_no_file_is_lost() {
    for part in [Part::Main, Part::Field(1)] {
        let fixture = Fixture::new(Format::Two);
        let store = fixture.create("a");
        let segment = add(&store, 1);
        let is_manifest = |name: &String| name.starts_with("MANIFEST");
        let manifest = fixture.files("a").into_keys().rfind(is_manifest).unwrap();
        let manifest = fixture.path("a").join(manifest);
        let stale = std::fs::read(&manifest).unwrap();
        write(&store, segment, part, LARGE);
        drop(store);
        let right = std::fs::read(&manifest).unwrap();
        std::fs::write(&manifest, stale).unwrap();
        let refusal = fixture.open("a").err().unwrap().to_string();
        assert!(refusal.contains("MANIFEST is stale"), "{refusal}");
        std::fs::write(&manifest, right).unwrap();
        assert_has(&fixture.open("a").unwrap(), segment, part, LARGE);
    }
}

#[test]
fn a_store_is_raised_only_when_allowed_and_keeps_its_segments() {
    let fixture = Fixture::new(Format::One);
    let store = fixture.create("a");
    let segment = add_of_format_one(&store);
    store.raise_format().unwrap();
    assert!(store.format() == Format::One && !store.may_raise_format());
    store.part_writer(1, Part::Main).finish(b"").unwrap_err();
    fixture.stores.allow_format_two();
    store.raise_format().unwrap();
    drop(store);
    let store = fixture.open("a").unwrap();
    assert_eq!(store.format(), Format::Two);
    (store.handle.write(|it| it.put(VERSION_KEY, "3"))).unwrap();
    let storage = SegmentStorage { store, segment };
    assert_eq!(storage.old_record(HEADER_KEY).unwrap().unwrap(), b"header");
    drop(storage);
    let refusal = fixture.open("a").err().unwrap().to_string();
    assert!(refusal.contains("format version \"3\""), "{refusal}");
}

#[test]
fn a_field_does_not_outlive_a_segment_that_the_first_release_removes() {
    let fixture = Fixture::new(Format::One);
    let store = fixture.create("a");
    let segment = add_of_format_one(&store);
    write(&store, segment, Part::Field(1), SMALL);
    write(&store, segment, Part::Field(2), LARGE);
    // It removes this range, and may give the id to its next segment.
    let mut batch = WriteBatch::default();
    batch.delete_range(keys::prefix(RECORD, 0), keys::prefix(RECORD, 1));
    batch.put(keys::format_one_record(0, HEADER_KEY), "another");
    store.handle.write_synced(batch).unwrap();
    drop(store);
    let store = fixture.open("a").unwrap();
    assert_eq!(store.field_parts(segment).unwrap(), [0; 0]);
    assert!(tables(&store).0.is_empty());
}

#[test]
fn a_checkpoint_has_the_runs() {
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    let segment = add(&store, LARGE);
    store.checkpoint(&fixture.path("copy")).unwrap();
    remove(&store, segment);
    assert_has(&fixture.open("copy").unwrap(), segment, Part::Main, LARGE);
}

#[test]
fn a_deletion_writes_only_its_chunks_once_the_store_is_raised() {
    let fixture = Fixture::new(Format::One);
    let store = fixture.create("a");
    let segment = add_of_format_one(&store);
    let mut dead = RoaringBitmap::new();
    let mut kill = |killed: RoaringBitmap| {
        dead |= &killed;
        let (dead, flipped, before) = (&dead, &killed, fixture.log_bytes("a"));
        commit(&store, segment, SegmentChange::Update { dead, flipped });
        let stored = store.live_segments().unwrap();
        assert!(matches!(&stored[..], [only] if (only.id, &only.dead) == (segment, dead)));
        fixture.log_bytes("a") - before
    };
    kill((0..2_000_000).step_by(7).collect());
    assert!(kill([1].into()) > 200_000);
    fixture.stores.allow_format_two();
    store.raise_format().unwrap();
    assert!(kill([2].into()) < 9000);
    assert!(kill([3, 65_535, 65_536, u32::MAX].into()) < 18_000);
    commit(&store, segment, SegmentChange::Remove { dead: &dead });
    assert!(store.live_segments().unwrap().is_empty());
}

#[test]
fn reading_changes_no_file_and_closing_leaves_a_short_log() {
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    let segments = [SMALL, LARGE].map(|records| (add(&store, records), records));
    assert!(fixture.log_bytes("a") > 100_000);
    // What a crash would leave.
    std::fs::create_dir(fixture.path("crashed")).unwrap();
    for name in fixture.files("a").keys().filter(|it| *it != "staging") {
        let [from, to] = ["a", "crashed"].map(|folder| fixture.path(folder).join(name));
        std::fs::copy(from, to).unwrap();
    }
    drop((store, fixture.open("crashed").unwrap()));
    for name in ["a", "crashed"] {
        assert_eq!(fixture.log_bytes(name), 0);
        let mut files = fixture.files(name);
        files.remove("staging");
        let store = fixture.open(name).unwrap();
        for (segment, records) in segments {
            assert_has(&store, segment, Part::Main, records);
        }
        drop(store);
        assert_eq!(fixture.files(name), files);
    }
}

#[test]
fn stores_beyond_the_bound_are_closed_and_opened_again_unnoticed() {
    let fixture = Fixture::new(Format::Two);
    let stores = ["a", "b", "c", "d", "e"].map(|name| fixture.create(name));
    fixture.open("a").err().unwrap();
    std::thread::scope(|scope| {
        for store in &stores {
            scope.spawn(move || {
                for records in [SMALL, LARGE, 1, 2] {
                    assert_has(store, add(store, records), Part::Main, records);
                }
            });
        }
    });
    for store in stores.iter().chain(&stores) {
        assert_has(store, 1, Part::Main, LARGE);
    }
    // Those that were in use when their turn came are closed at the next opening.
    let _sixth = fixture.create("f");
    let open = stores.iter().filter_map(|store| store.handle.last_use());
    assert!(open.count() <= 1);
}

#[test]
fn a_log_that_is_lost_while_a_store_is_closed_is_noticed() {
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    add(&store, 1);
    assert!(store.handle.try_close());
    for name in fixture.files("a").keys().filter(|it| it.ends_with(".log")) {
        std::fs::write(fixture.path("a").join(name), "").unwrap();
    }
    let refusal = store.note(b"").unwrap_err().to_string();
    assert!(refusal.contains("is stale"), "{refusal}");
}

#[test]
fn a_removed_store_is_still_read_and_its_folder_stays_gone() {
    let fixture = Fixture::new(Format::Two);
    let store = fixture.create("a");
    let segment = add(&store, SMALL);
    assert!(store.handle.try_close());
    store.prepare_for_removal();
    std::fs::remove_dir_all(fixture.path("a")).unwrap();
    assert!(!store.handle.try_close());
    assert_has(&store, segment, Part::Main, SMALL);
    store.remove_records(segment).unwrap_err();
    drop(store);
    assert!(!fixture.path("a").exists());
}
