//! A plan as JSON, with the names that the API gives its parts.

use serde_json::{Value, json};
use tamarack_proto::v1::{ExplainResponse, PlanNote, PlanStep};

fn notes(notes: &[PlanNote]) -> Vec<Value> {
    let note = |note: &PlanNote| {
        json!({
            "expression": note.expression,
            "index": note.index,
            "reason": note.reason,
            "remedy": note.remedy,
        })
    };
    notes.iter().map(note).collect()
}

fn step(step: &PlanStep) -> Value {
    let stats = step.stats.map(|stats| {
        json!({
            "runs": stats.runs,
            "candidates": stats.candidates,
            "documents_read": stats.documents_read,
            "fragments_read": stats.fragments_read,
            "index_bytes_read": stats.index_bytes_read,
            "elapsed_ms": stats.elapsed_ms,
        })
    });
    json!({
        "number": step.number,
        "filter": step.filter,
        "exact": step.exact,
        "tests": notes(&step.tests),
        "on_shards": step.on_shards,
        "on_coordinator": step.on_coordinator,
        "stats": stats,
    })
}

pub fn plan(plan: &ExplainResponse) -> Value {
    let stats = plan.stats.map(|stats| {
        json!({
            "results": stats.results,
            "documents_read": stats.documents_read,
            "fragments_read": stats.fragments_read,
            "index_bytes_read": stats.index_bytes_read,
        })
    });
    json!({
        "steps": plan.steps.iter().map(step).collect::<Vec<_>>(),
        "notes": notes(&plan.notes),
        "rules": plan.rules,
        "optimized_query": plan.optimized_query,
        "stats": stats,
        "elapsed_ms": plan.stats.map(|_| plan.elapsed_ms),
    })
}
