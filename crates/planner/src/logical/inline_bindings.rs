//! A variable that is bound right after the scan becomes one of its bindings, whose value then stands
//! in wherever a test or a key uses it. The value must give the same items each time.

use super::{Binding, LogicalPlan, Stage};
use crate::analysis::facts::Facts;
use crate::analysis::focus::focus_use;
use crate::analysis::size;

/// In syntax nodes.
const LARGEST_COPY: usize = 500;

pub fn rewrite(plan: &mut LogicalPlan, facts: &Facts) -> bool {
    let [Stage::Bind(name, value), ..] = plan.stages.as_slice() else {
        return false;
    };
    let (name, value) = (name.clone(), plan.scan.of_node(value));
    if !facts.effects(&value).is_repeatable()
        || focus_use(&value).is_any()
        || size(&value) > LARGEST_COPY
    {
        return false;
    }
    plan.scan.bindings.push(Binding {
        name,
        value,
        is_one: false,
    });
    plan.stages.remove(0);
    true
}
