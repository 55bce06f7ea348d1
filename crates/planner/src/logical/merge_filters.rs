//! A filter right after the scan becomes one of its tests. It sees the same tuples there.

use super::{LogicalPlan, Stage};
use crate::analysis::facts::Facts;

pub fn rewrite(plan: &mut LogicalPlan, _: &Facts) -> bool {
    let [Stage::Filter(test), ..] = plan.stages.as_slice() else {
        return false;
    };
    plan.scan.tests.push(plan.scan.of_node(test));
    plan.stages.remove(0);
    true
}
