//! What a run found, and how much of the engine it reached.

use std::collections::BTreeMap;
use std::fmt;

use tamarack_planner::RULES;
use tamarack_proto::v1::ExplainResponse;

use crate::database::Answer;

#[derive(Default)]
pub struct Report {
    pub queries: u64,
    pub states: u64,
    /// Updating queries that were no errors.
    pub updates: u64,
    /// Queries that were asked again as of an earlier version.
    pub past_queries: u64,
    /// Queries whose result has an item other than `0`, `false` or the empty string.
    pub telling: u64,
    /// Queries of which the shards answered some part from their indexes.
    pub indexed: u64,
    /// Queries that read fewer documents than the reference did, and those that read none.
    pub read_fewer: u64,
    pub read_none: u64,
    /// For each error of the reference, how many queries raised it, and the shortest of them.
    pub errors: BTreeMap<String, (u64, String)>,
    /// Of those, how many the plan never met. It may skip the nodes that raise an error.
    pub skipped_errors: u64,
    /// In how many queries each rule fired.
    pub rules: BTreeMap<String, u64>,
    /// A reproduction of each failure.
    pub failures: Vec<String>,
}

impl Report {
    pub(crate) fn count_answers(&mut self, query: &str, reference: &Answer, planned: &Answer) {
        if let Answer::Error(error) = reference {
            let (count, example) = self.errors.entry(error.code.clone()).or_default();
            let this = format!("{query}: {}", error.message);
            if *count == 0 || this.len() < example.len() {
                *example = this;
            }
            *count += 1;
            self.skipped_errors += u64::from(matches!(planned, Answer::Items { .. }));
        }
        if let Answer::Items {
            items,
            documents_read: by_reference,
        } = reference
            && let Answer::Items { documents_read, .. } = planned
        {
            let is_blank = |text: &str| matches!(text, "" | "0" | "false");
            self.telling += u64::from(items.iter().any(|item| !is_blank(&item.text)));
            self.read_fewer += u64::from(documents_read < by_reference);
            self.read_none += u64::from(*documents_read == 0 && *by_reference > 0);
        }
    }

    pub(crate) fn count_plan(&mut self, mut plan: ExplainResponse) {
        self.indexed += u64::from(!plan.steps.is_empty());
        plan.rules.sort();
        plan.rules.dedup();
        for rule in plan.rules {
            *self.rules.entry(rule).or_default() += 1;
        }
    }

    pub fn raised_errors(&self) -> u64 {
        self.errors.values().map(|(count, _)| count).sum()
    }

    /// The planner's rules that never fired.
    pub fn unfired_rules(&self) -> Vec<&'static str> {
        let rules = RULES.iter().copied();
        rules
            .filter(|rule| !self.rules.contains_key(*rule))
            .collect()
    }

    pub fn has_passed(&self) -> bool {
        self.failures.is_empty() && self.unfired_rules().is_empty()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{} queries in {} states", self.queries, self.states)?;
        writeln!(
            out,
            "{} updates, and {} queries of the past",
            self.updates, self.past_queries
        )?;
        for (count, what) in [
            (self.indexed, "used an index"),
            (self.read_fewer, "read fewer documents than the reference"),
            (self.read_none, "read none where the reference did"),
            (self.telling, "gave more than nothing, 0 or false"),
            (self.raised_errors(), "raised an error in the reference"),
            (self.skipped_errors, "raised one that the plan skipped"),
        ] {
            let share = 100.0 * count as f64 / self.queries.max(1) as f64;
            writeln!(out, "{share:9.1}% {what}")?;
        }
        writeln!(out, "Errors, each with its shortest query:")?;
        for (code, (count, example)) in &self.errors {
            writeln!(out, "{count:10} {code} {example}")?;
        }
        writeln!(out, "Rules:")?;
        for (rule, count) in &self.rules {
            writeln!(out, "{count:10} {rule}")?;
        }
        for rule in self.unfired_rules() {
            writeln!(out, "     never {rule}")?;
        }
        writeln!(out, "{} failures", self.failures.len())?;
        self.failures
            .iter()
            .try_for_each(|failure| write!(out, "\n{failure}"))
    }
}
