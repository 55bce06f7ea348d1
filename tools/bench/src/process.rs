//! Running other programs, and reading from `/proc` what they cost.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use walkdir::WalkDir;

use crate::measure::timed;

pub const LISTENING_MESSAGE: &str = "Listening on ";
/// Linux reports CPU time in hundredths of a second.
const TICK_MS: f64 = 10.0;

pub fn is_installed(program: &str) -> bool {
    let folders = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&folders).any(|folder| folder.join(program).is_file())
}

/// In milliseconds, over all threads, in the program and in the kernel.
pub fn cpu_time(process: u32) -> Result<f64> {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat"))?;
    let (_, after_name) = stat.rsplit_once(')').context("/proc has no CPU times")?;
    let times = after_name.split_whitespace().skip(11).take(2);
    times.map(|ticks| Ok(ticks.parse::<f64>()? * TICK_MS)).sum()
}

/// None once the process has ended.
pub fn peak_kibibytes(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let (_, rest) = status.split_once("VmHWM:")?;
    rest.split_whitespace().next()?.parse().ok()
}

/// Runs a command that must succeed. Gives its output, and its peak resident memory in bytes.
pub fn run(command: &mut Command) -> Result<(String, f64)> {
    let child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn();
    let child = child.with_context(|| format!("cannot run {command:?}"))?;
    let id = child.id();
    let watcher = std::thread::spawn(move || {
        let mut peak = 0.0;
        while let Some(kibibytes) = peak_kibibytes(id) {
            peak = kibibytes * 1024.0;
            std::thread::sleep(Duration::from_millis(5));
        }
        peak
    });
    let output = child.wait_with_output()?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} failed: {errors}");
    let peak = watcher.join().expect("the watcher does not panic");
    Ok((String::from_utf8(output.stdout)?, peak))
}

/// Seconds, and megabytes of memory and of disk.
pub type LoadCost = [f64; 3];

pub fn measure_load(command: &mut Command, database: &Path) -> Result<LoadCost> {
    let ((_, memory), milliseconds) = timed(|| run(command))?;
    let mut disk = 0;
    for entry in WalkDir::new(database) {
        let metadata = entry?.metadata()?;
        if metadata.is_file() {
            disk += metadata.len();
        }
    }
    Ok([milliseconds / 1000.0, memory / 1e6, disk as f64 / 1e6])
}

/// A process that listens on a port. Dropping it kills it.
pub struct Server {
    pub process: Child,
    pub url: String,
}

impl Server {
    /// Returns once the process has said where it listens.
    pub fn start(command: &mut Command) -> Result<Self> {
        let process = command.stderr(Stdio::piped()).spawn();
        let mut server = Self {
            process: process.with_context(|| format!("cannot run {command:?}"))?,
            url: String::new(),
        };
        let mut errors = BufReader::new(server.process.stderr.take().context("no pipe")?);
        let mut line = String::new();
        errors.read_line(&mut line)?;
        let url = line.trim_end().strip_prefix(LISTENING_MESSAGE);
        let url = url.with_context(|| format!("{command:?} did not start: {line}"))?;
        server.url = url.to_owned();
        std::thread::spawn(move || std::io::copy(&mut errors, &mut std::io::stderr()));
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // These fail only if it has ended already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
