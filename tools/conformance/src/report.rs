//! The figures of a run, and its failures set against the known ones.

use std::collections::{BTreeMap, HashSet};

use crate::catalog::Case;
use crate::dependencies::OTHER_LANGUAGE;

/// Names of cases, one a line, under comments that give the cause.
pub const KNOWN_FAILURES: &str = include_str!("../known-failures.txt");
/// Likewise, for the tests of the Update Facility.
pub const UPDATE_FAILURES: &str = include_str!("../update-failures.txt");
/// Likewise, for the cases whose answers on stored documents are not those in memory.
pub const STORED_DIFFERENCES: &str = include_str!("../stored-differences.txt");

pub enum Verdict {
    Passed,
    Failed(String),
    NotApplicable(String),
}

/// Prints the report, and tells whether every failure is a known one.
pub fn print(cases: &[Case], verdicts: &[Verdict], known: &str, is_verbose: bool) -> bool {
    let known: HashSet<&str> = known.lines().collect();
    let (mut passed, mut failed, mut new_failures) = (0, 0, 0);
    let mut reasons: BTreeMap<&str, usize> = BTreeMap::new();
    for (case, verdict) in cases.iter().zip(verdicts) {
        let is_known = known.contains(case.name.as_str());
        match verdict {
            Verdict::Passed => {
                passed += 1;
                if is_known {
                    println!("PASS {}: remove it from the known failures", case.name);
                }
            }
            Verdict::Failed(cause) => {
                failed += 1;
                new_failures += usize::from(!is_known);
                if is_verbose || !is_known {
                    println!("FAIL {}: {cause}", case.name);
                }
                if is_verbose {
                    println!(
                        "     {}",
                        case.query
                            .content()
                            .unwrap_or_default()
                            .split_whitespace()
                            .collect::<Vec<_>>()
                            .join(" ")
                    );
                }
            }
            Verdict::NotApplicable(reason) => *reasons.entry(reason).or_default() += 1,
        }
    }

    let applicable = passed + failed;
    let of_this_language = cases.len() - reasons.get(OTHER_LANGUAGE).unwrap_or(&0);
    let share = |part: usize, whole: usize| 100.0 * part as f64 / whole.max(1) as f64;
    println!("not applicable {:>6}", cases.len() - applicable);
    for (reason, count) in reasons {
        println!("  {count:>6} {reason}");
    }
    println!(
        "applicable     {applicable:>6}  {:.2}% of {of_this_language} cases for XQuery 3.1",
        share(applicable, of_this_language)
    );
    println!(
        "passed         {passed:>6}  {:.2}% of those",
        share(passed, applicable)
    );
    println!("failed         {failed:>6}  {new_failures} of them not among the known failures");
    new_failures == 0
}
