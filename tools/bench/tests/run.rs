//! The benchmark without BaseX, at its least scale. It checks its own answers.

use std::path::Path;
use std::process::Command;

/// A restart takes long at any scale, and the binary's tests have one.
const SECTIONS: &str =
    "load queries writes latency churn start shards replication failover overload backup";

#[test]
fn every_section_prints_its_rows() {
    let bench = Path::new(env!("CARGO_BIN_EXE_tamarack-bench"));
    let binary = bench.with_file_name("tamarack");
    assert!(binary.exists(), "run `cargo build -p tamarack` first");
    let output = Command::new(bench)
        .arg(binary)
        .args(SECTIONS.split(' '))
        .args(["--scale", "0.001", "--seconds", "0", "--no-basex"])
        .output()
        .unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}");
    let report = String::from_utf8(output.stdout).unwrap();
    let rows = |table: &str| table.lines().filter(|line| line.starts_with("| ")).count() - 1;
    let tables: Vec<_> = report.split("\n## ").skip(1).map(rows).collect();
    assert_eq!(tables, [1, 8, 6, 1, 5, 8, 8, 36, 1, 2, 2, 4], "{report}");
}
