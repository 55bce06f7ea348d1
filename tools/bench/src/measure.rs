//! Timing calls, checking their answers, and printing tables.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

/// The durations of calls, in milliseconds. Never empty.
pub struct Timings(Vec<f64>);

impl Timings {
    /// Calls once, and then for as long as `should_continue` returns true.
    pub fn of(
        should_continue: impl Fn() -> bool,
        mut call: impl FnMut() -> Result<()>,
    ) -> Result<Self> {
        let mut timings = Vec::new();
        while timings.is_empty() || should_continue() {
            timings.push(timed(&mut call)?.1);
        }
        Ok(Self(timings))
    }

    pub fn joined(parts: Vec<Self>) -> Self {
        Self(parts.into_iter().flat_map(|part| part.0).collect())
    }

    pub fn count(&self) -> f64 {
        self.0.len() as f64
    }

    /// Calls per second, given the total time, and their median and 99th percentile.
    pub fn rate_and_latency(mut self, milliseconds: f64) -> [f64; 3] {
        let rate = self.count() / milliseconds * 1000.0;
        [rate, self.percentile(50), self.percentile(99)]
    }

    /// By nearest rank.
    pub fn percentile(&mut self, percent: usize) -> f64 {
        let rank = (self.0.len() * percent).div_ceil(100);
        *self.0.select_nth_unstable_by(rank - 1, f64::total_cmp).1
    }
}

/// The outcome, and the milliseconds that it took.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let start = Instant::now();
    Ok((work()?, start.elapsed().as_secs_f64() * 1000.0))
}

/// True until the period, counted from now, is over.
pub fn during(period: Duration) -> impl Fn() -> bool + Sync {
    let start = Instant::now();
    move || start.elapsed() < period
}

pub fn check(query: &str, found: &str, expected: &str) -> Result<()> {
    ensure!(
        found == expected,
        "answers differ for {query}\n{found:.1000}\nbeside\n{expected:.1000}"
    );
    Ok(())
}

pub fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

pub fn table(title: &str, method: &str, columns: &[&str]) {
    println!("\n## {title}\n\n{method}\n\n| {} |", columns.join(" | "));
    println!("|---|{}", "--:|".repeat(columns.len() - 1));
}

/// With three significant digits, or all those before the point.
pub fn row(name: &str, figures: &[f64]) {
    print!("| {name} |");
    for figure in figures {
        let decimals = match figure.is_normal() && figure.fract() != 0.0 {
            true => (2.0 - figure.log10().floor()) as usize,
            false => 0,
        };
        print!(" {figure:.decimals$} |");
    }
    println!();
}
