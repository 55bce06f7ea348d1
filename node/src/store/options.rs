//! RocksDB's settings.

use std::sync::LazyLock;

use rocksdb::{
    BlockBasedOptions, Cache, DBCompressionType, DBRecoveryMode, LogLevel, Options,
    WriteBufferManager,
};

/// For the options that have no setter.
fn parse(text: &str) -> Options {
    let options = Options::default().get_options_from_string(text);
    debug_assert!(options.is_ok(), "{text}");
    options.unwrap_or_default()
}

/// For every store, with one block cache and one write budget for all. Decoded data has its own,
/// larger cache, so this one is small. It is for the files' index blocks.
pub fn for_stores(block_cache_bytes: usize) -> Options {
    let mut tables = BlockBasedOptions::default();
    tables.set_block_cache(&Cache::new_lru_cache(block_cache_bytes));
    tables.set_block_size(16 << 10);
    // With fallocate, each open shard would reserve 20 MB of disk. Every start reads the whole
    // manifest, so it is written anew once half of it is history.
    let mut options = parse("allow_fallocate=false;max_manifest_space_amp_pct=100");
    options.set_max_manifest_file_size(16 << 10);
    options.set_block_based_table_factory(&tables);
    let budget = WriteBufferManager::new_write_buffer_manager(128 << 20, false);
    options.set_write_buffer_manager(&budget);
    options.set_write_buffer_size(16 << 20);
    options.set_arena_block_size(32 << 10);
    // Records of format 2 are compressed already, and the pieces of a document are soon removed.
    options.set_compression_type(DBCompressionType::None);
    options.set_bottommost_compression_type(DBCompressionType::Lz4);
    // Merges and scans read records in about the order of the files, and gain by the operating
    // system's read-ahead, which a single read does not start.
    options.set_advise_random_on_open(false);
    // The default would take a damaged record for the end of the log, and drop the writes after it.
    options.set_wal_recovery_mode(DBRecoveryMode::TolerateCorruptedTailRecords);
    options.set_max_open_files(512);
    options.set_table_cache_num_shard_bits(2);
    options.set_max_file_opening_threads(1);
    options.set_skip_stats_update_on_db_open(true);
    options.set_log_level(LogLevel::Warn);
    options.set_keep_log_file_num(2);
    options.set_stats_dump_period_sec(0);
    options.set_stats_persist_period_sec(0);
    options
}

/// For writing the files of a large part, whose records are compressed already. Records share a
/// block only within 4 KB, and the index is cut into blocks of that size too.
pub static FOR_RUNS: LazyLock<Options> = LazyLock::new(|| {
    let mut options = parse(
        "block_based_table_factory={block_size=4096;block_size_deviation=99;no_block_cache=true;\
         index_type=kTwoLevelIndexSearch;index_block_restart_interval=16}",
    );
    options.set_compression_type(DBCompressionType::None);
    options
});
