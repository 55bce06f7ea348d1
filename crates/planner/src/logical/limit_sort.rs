//! A sort becomes a top-k if a slice of its items is taken, or its tuples are numbered and the numbers
//! bounded. The slice and the test stay where they are, so the sort only has to get those right.

use tamarack_document::QName;
use tamarack_xquery::syntax::{Clause, Expr};

use super::{LogicalPlan, Stage};
use crate::analysis::facts::Facts;
use crate::analysis::focus::focus_use;
use crate::analysis::shapes::{as_positions, conjuncts, has_end};
use crate::analysis::variables::{mentions, substitute};
use crate::operator::{PositionBound, Positions};

/// The bounds that a test begins with. It has passed them before it looks at anything else.
fn leading_bounds(
    plan: &LogicalPlan,
    number: &QName,
    test: &Expr,
    facts: &Facts,
) -> Vec<PositionBound<Expr>> {
    let bounds = |test: &Expr| {
        let mut test = plan.scan.of_node(test);
        let is_alone = mentions(&test, number)
            && !mentions(&test, &plan.scan.subject)
            && !focus_use(&test).is_any();
        let position = Expr::call("position", Vec::new(), test.span);
        substitute(&mut test, number, &position);
        match as_positions(&test, facts).filter(|_| is_alone)? {
            Positions::Bounded(bounds) => Some(bounds),
            Positions::FromEnd(_) => None,
        }
    };
    conjuncts(test)
        .into_iter()
        .map_while(bounds)
        .flatten()
        .collect()
}

pub fn rewrite(plan: &mut LogicalPlan, facts: &Facts) -> bool {
    let top = match (plan.stages.as_slice(), &plan.consumer.slice) {
        (
            [
                Stage::Sort(keys),
                Stage::Other(Clause::Count(number)),
                Stage::Filter(test),
                ..,
            ],
            _,
        ) => {
            let bounds = leading_bounds(plan, number, test, facts);
            if !has_end(&bounds) {
                return false;
            }
            let top = Stage::Top(keys.clone(), bounds, Some(number.clone()));
            plan.stages.remove(1);
            top
        }
        ([Stage::Sort(keys), ..], Some(bounds)) if plan.body().is_some() => {
            Stage::Top(keys.clone(), bounds.clone(), None)
        }
        _ => return false,
    };
    plan.stages[0] = top;
    true
}
