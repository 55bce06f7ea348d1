//! How an expression uses each of its children: one table, which every walk of the planner reads.

use tamarack_document::QName;
use tamarack_xquery::functions::{self, ItemKind};
use tamarack_xquery::syntax::namespaces::XS;
use tamarack_xquery::syntax::{
    Binding, Clause, Content, Expr, ExprKind, ItemType, Selection, SequenceType, Update,
};

use super::RootKind;
use super::facts::Facts;
use super::focus::{children_in_focus, own_focus_use};
use super::shapes::as_integer_literal;
use super::variables::{clause_mentions, is_variable};

/// Which properties of an expression's items its consumer can observe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    Any,
    /// Nodes are copied or written out, so their identity and their ancestors are lost.
    Content,
    /// Their atomic values.
    Value,
    /// Their names.
    Name,
    /// The effective boolean value.
    Boolean,
    /// How many there are.
    Count,
}

impl Usage {
    pub fn takes_no_nodes(self) -> bool {
        matches!(self, Usage::Value | Usage::Boolean | Usage::Count)
    }
}

/// The usages that the indexes can serve without reading the node.
const INDEXED_USAGES: [Usage; 2] = [Usage::Value, Usage::Name];

/// How an expression is evaluated and used, relative to its parent or to an ancestor.
#[derive(Clone, Copy, Debug)]
pub struct ExprContext {
    pub usage: Usage,
    pub has_own_focus: bool,
    /// Whether it may be evaluated more than once.
    pub repeats: bool,
    /// Whether it may not be evaluated at all.
    pub is_conditional: bool,
    /// Whether a `try` may catch its errors. Skipping an error would then change the answer.
    pub is_in_try: bool,
    /// Whether a direct constructor around it declares namespaces.
    pub has_xmlns: bool,
    /// Whether it is within the constructor of an element or a document.
    pub is_in_constructor: bool,
}

impl ExprContext {
    pub fn of(usage: Usage) -> ExprContext {
        ExprContext {
            usage,
            has_own_focus: false,
            repeats: false,
            is_conditional: false,
            is_in_try: false,
            has_xmlns: false,
            is_in_constructor: false,
        }
    }

    /// Composes the contexts: given the child's relative to its parent, gives the child's relative
    /// to the same ancestor as `self`.
    pub fn then(self, child: ExprContext) -> ExprContext {
        ExprContext {
            usage: child.usage,
            has_own_focus: self.has_own_focus || child.has_own_focus,
            repeats: self.repeats || child.repeats,
            is_conditional: self.is_conditional || child.is_conditional,
            is_in_try: self.is_in_try || child.is_in_try,
            has_xmlns: self.has_xmlns || child.has_xmlns,
            is_in_constructor: self.is_in_constructor || child.is_in_constructor,
        }
    }

    fn repeating(self, repeats: bool) -> ExprContext {
        ExprContext { repeats, ..self }
    }

    fn conditional(self) -> ExprContext {
        ExprContext {
            is_conditional: true,
            ..self
        }
    }
}

fn usage_of_parameter(parameter: &Binding) -> Usage {
    match parameter.declared_type {
        Some(SequenceType::Items(ItemType::Atomic(_), _)) => Usage::Value,
        _ => Usage::Any,
    }
}

fn usage_of_argument(call: &Expr, index: usize, passed: Usage, facts: &Facts) -> Usage {
    let ExprKind::Call { name, arguments } = &call.kind else {
        return Usage::Any;
    };
    match (call.as_call(), index) {
        _ if arguments.iter().any(Expr::is_placeholder) => Usage::Any,
        (Some(("count" | "exists" | "empty", _)), _) => Usage::Count,
        (Some(("boolean" | "not", _)), _) => Usage::Boolean,
        (Some(("string" | "data", _)), _) => Usage::Value,
        (Some(("name" | "local-name" | "namespace-uri" | "node-name", _)), _) => Usage::Name,
        (
            Some((
                "zero-or-one" | "exactly-one" | "one-or-more" | "head" | "tail" | "subsequence"
                | "reverse",
                _,
            )),
            0,
        ) => passed,
        (Some(("sort", [_] | [_, _])), 0) if passed == Usage::Value => passed,
        _ if name.namespace() == XS => Usage::Value,
        _ => match (
            functions::lookup(name, arguments.len()),
            facts.function(name, arguments.len()),
        ) {
            (Some(builtin), _) if matches!(builtin.parameter(index).item, ItemKind::Atomic(_)) => {
                Usage::Value
            }
            (_, Some(function)) => usage_of_parameter(&function.parameters[index]),
            _ => Usage::Any,
        },
    }
}

pub fn clause_contexts(clauses: &[Clause]) -> Vec<ExprContext> {
    let mut contexts = Vec::new();
    let (mut repeats, mut is_conditional) = (false, false);
    for clause in clauses {
        let mut is_first = true;
        clause.for_each_child(&mut |_| {
            let usage = match clause {
                Clause::Where(_) => Usage::Boolean,
                Clause::OrderBy(_) => Usage::Value,
                Clause::GroupBy(keys) if keys.len() == 1 => Usage::Value,
                _ => Usage::Any,
            };
            repeats |= matches!(clause, Clause::Window(_)) && !std::mem::take(&mut is_first);
            let is_conditional = is_conditional || matches!(clause, Clause::Let { .. });
            contexts.push(ExprContext {
                repeats,
                is_conditional,
                ..ExprContext::of(usage)
            });
        });
        repeats |= matches!(clause, Clause::For { .. });
        is_conditional |= !matches!(clause, Clause::Let { .. });
    }
    // The last context is that of the `return` expression.
    contexts.push(ExprContext {
        repeats,
        is_conditional,
        ..ExprContext::of(Usage::Any)
    });
    contexts
}

/// One for each child, in the order of `for_each_child`.
pub fn child_contexts(expr: &Expr, usage: Usage, facts: &Facts) -> Vec<ExprContext> {
    let mut count = 0;
    expr.for_each_child(&mut |_| count += 1);
    // A sequence passes its usage on to its members, except for the effective boolean value.
    let passed = if usage == Usage::Boolean {
        Usage::Any
    } else {
        usage
    };
    let all = |usage| vec![ExprContext::of(usage); count];
    let first_then = |first: Usage, others: ExprContext| {
        let mut contexts = vec![others; count];
        contexts[0] = ExprContext::of(first);
        contexts
    };
    let mut contexts = match &expr.kind {
        ExprKind::Range(..)
        | ExprKind::Arithmetic(..)
        | ExprKind::Negate(_)
        | ExprKind::Plus(_)
        | ExprKind::GeneralComparison(..)
        | ExprKind::ValueComparison(..)
        | ExprKind::Concatenate(..)
        | ExprKind::Cast(..)
        | ExprKind::Castable(..)
        | ExprKind::Attribute(..)
        | ExprKind::Text(_)
        | ExprKind::Comment(_) => all(Usage::Value),
        ExprKind::Or(..) | ExprKind::And(..) => first_then(
            Usage::Boolean,
            ExprContext::of(Usage::Boolean).conditional(),
        ),
        ExprKind::Sequence(_) => all(passed),
        ExprKind::SimpleMap(_, right) => {
            let is_constant = matches!(right.kind, ExprKind::Literal(_));
            first_then(
                if is_constant {
                    Usage::Count
                } else {
                    Usage::Any
                },
                ExprContext::of(passed),
            )
        }
        ExprKind::Filter { predicate, .. } => {
            let is_position = as_integer_literal(predicate).is_some()
                || matches!(predicate.as_call(), Some(("last", [])));
            first_then(
                if is_position { passed } else { Usage::Any },
                predicate_context(predicate, facts),
            )
        }
        ExprKind::Step(step) => step
            .predicates
            .iter()
            .map(|predicate| predicate_context(predicate, facts))
            .collect(),
        ExprKind::Call { .. } => (0..count)
            .map(|index| ExprContext::of(usage_of_argument(expr, index, passed, facts)))
            .collect(),
        ExprKind::DynamicCall {
            function,
            arguments,
        } => match &function.kind {
            ExprKind::InlineFunction(function) if function.parameters.len() == arguments.len() => {
                let usages = function.parameters.iter().map(usage_of_parameter);
                [Usage::Any]
                    .into_iter()
                    .chain(usages)
                    .map(ExprContext::of)
                    .collect()
            }
            _ => all(Usage::Any),
        },
        ExprKind::InlineFunction(_) => vec![ExprContext {
            is_in_try: facts.has_try,
            ..ExprContext::of(Usage::Any)
        }],
        ExprKind::Flwor { clauses, .. } => {
            let mut contexts = clause_contexts(clauses);
            contexts[count - 1].usage = if contexts[count - 1].repeats {
                passed
            } else {
                usage
            };
            contexts
        }
        ExprKind::Quantified { .. } => {
            let mut contexts = first_then(
                Usage::Any,
                ExprContext::of(Usage::Any).repeating(true).conditional(),
            );
            contexts[count - 1].usage = Usage::Boolean;
            contexts
        }
        ExprKind::If { .. } => first_then(Usage::Boolean, ExprContext::of(usage).conditional()),
        ExprKind::Switch { cases, .. } => {
            let values = cases.iter().flat_map(|case| {
                let values = case.values.iter().map(|_| Usage::Value);
                values.chain([usage])
            });
            let later = values
                .chain([usage])
                .map(|it| ExprContext::of(it).conditional());
            [ExprContext::of(Usage::Value)]
                .into_iter()
                .chain(later)
                .collect()
        }
        ExprKind::Defer { .. } => vec![ExprContext::of(Usage::Any).conditional()],
        ExprKind::Fallback { .. } => vec![ExprContext::of(usage).conditional(); count],
        ExprKind::Typeswitch { .. } => first_then(Usage::Any, ExprContext::of(usage).conditional()),
        ExprKind::Try { .. } => vec![
            ExprContext {
                is_in_try: true,
                ..ExprContext::of(Usage::Any).conditional()
            };
            count
        ],
        ExprKind::DirectElement(element) => {
            let values = element.attributes.iter().flat_map(|(_, value)| value);
            let in_values = values
                .filter(|piece| !matches!(piece, Content::Text(_)))
                .count();
            let has_xmlns = !element.namespaces.is_empty();
            let usage = |index| {
                if index < in_values {
                    Usage::Value
                } else {
                    Usage::Content
                }
            };
            (0..count)
                .map(|index| ExprContext {
                    has_xmlns,
                    is_in_constructor: true,
                    ..ExprContext::of(usage(index))
                })
                .collect()
        }
        ExprKind::Element(..) | ExprKind::Document(_) => {
            let mut contexts = all(Usage::Value);
            contexts[count - 1].usage = Usage::Content;
            contexts[count - 1].is_in_constructor = true;
            contexts
        }
        ExprKind::ContainsText { source, selection }
        | ExprKind::TextScore { source, selection } => {
            // Markup within a node ends words, and the node's string value does not show the
            // markup.
            let leaves_out = matches!(**selection, Selection::Without(..));
            let is_flat = facts.type_of(source).has_no_children() && !leaves_out;
            let mut contexts = first_then(
                if is_flat { Usage::Value } else { Usage::Any },
                ExprContext::of(Usage::Value),
            );
            if leaves_out {
                contexts[count - 1].usage = Usage::Any;
            }
            contexts
        }
        // A target is needed as the very node that is stored.
        ExprKind::Update(update) => match **update {
            Update::Insert { .. } => first_then(Usage::Content, ExprContext::of(Usage::Any)),
            Update::Replace { .. } => first_then(Usage::Any, ExprContext::of(Usage::Content)),
            Update::ReplaceValue { .. } | Update::Rename { .. } => {
                first_then(Usage::Any, ExprContext::of(Usage::Value))
            }
            Update::Delete { .. } | Update::Invoke { .. } => all(Usage::Any),
        },
        _ => all(Usage::Any),
    };
    for context in contexts.iter_mut().skip(children_in_focus(expr)) {
        *context = ExprContext {
            has_own_focus: true,
            ..context.repeating(true).conditional()
        };
    }
    contexts
}

fn predicate_context(predicate: &Expr, facts: &Facts) -> ExprContext {
    ExprContext::of(if facts.type_of(predicate).is_never_number() {
        Usage::Boolean
    } else {
        Usage::Any
    })
}

/// As [`child_contexts`], but a loop needs only the values or the names of its source if its body
/// needs no more.
pub fn refined_contexts(expr: &Expr, usage: Usage, facts: &Facts) -> Vec<ExprContext> {
    let mut contexts = child_contexts(expr, usage, facts);
    let mut refine = |index: usize, variable: &Binding| {
        let suffices = |wanted: &Usage| {
            variable.declared_type.is_none()
                && needs_only(*wanted, expr, usage, &variable.name, facts)
        };
        contexts[index].usage = INDEXED_USAGES
            .into_iter()
            .find(suffices)
            .unwrap_or(Usage::Any);
    };
    match &expr.kind {
        ExprKind::Flwor { clauses, .. } => {
            let mut index = 0;
            for clause in clauses {
                if let Clause::For {
                    variable, source, ..
                } = clause
                    && facts.type_of(source).is_nodes()
                    && !clauses.iter().any(|other| {
                        matches!(other, Clause::GroupBy(_))
                            && clause_mentions(other, &variable.name)
                    })
                {
                    refine(index, variable);
                }
                clause.for_each_child(&mut |_| index += 1);
            }
        }
        ExprKind::Quantified { bindings, .. } => {
            for (index, (variable, source)) in bindings.iter().enumerate() {
                if facts.type_of(source).is_nodes() {
                    refine(index, variable);
                }
            }
        }
        ExprKind::SimpleMap(left, right)
            if contexts[0].usage == Usage::Any && facts.type_of(left).is_nodes() =>
        {
            let suffices =
                |wanted: &Usage| needs_only_of_focus(*wanted, right, contexts[1].usage, facts);
            contexts[0].usage = INDEXED_USAGES
                .into_iter()
                .find(suffices)
                .unwrap_or(Usage::Any);
        }
        _ => {}
    }
    contexts
}

fn all_children(
    expr: &Expr,
    usage: Usage,
    facts: &Facts,
    holds: impl Fn(&Expr, ExprContext) -> bool,
) -> bool {
    let mut contexts = child_contexts(expr, usage, facts).into_iter();
    let mut all = true;
    expr.for_each_child(&mut |child| {
        all = all && contexts.next().is_some_and(|context| holds(child, context))
    });
    all
}

fn needs_only(wanted: Usage, expr: &Expr, usage: Usage, name: &QName, facts: &Facts) -> bool {
    if is_variable(expr, name) {
        return usage == wanted || usage == Usage::Count;
    }
    all_children(expr, usage, facts, |child, context| {
        needs_only(wanted, child, context.usage, name, facts)
    })
}

/// Whether every use of a variable takes its values, or copies them.
pub fn takes_only_values(expr: &Expr, usage: Usage, name: &QName, facts: &Facts) -> bool {
    if is_variable(expr, name) {
        return matches!(usage, Usage::Value | Usage::Content);
    }
    all_children(expr, usage, facts, |child, context| {
        takes_only_values(child, context.usage, name, facts)
    })
}

fn needs_only_of_focus(wanted: Usage, expr: &Expr, usage: Usage, facts: &Facts) -> bool {
    match (&expr.kind, expr.as_call()) {
        (ExprKind::ContextItem, _) => usage == wanted || usage == Usage::Count,
        (_, Some(("string" | "data" | "number" | "string-length" | "normalize-space", []))) => {
            wanted == Usage::Value
        }
        (_, Some(("name" | "local-name" | "namespace-uri" | "node-name", []))) => {
            wanted == Usage::Name
        }
        _ if own_focus_use(expr).item => false,
        _ => all_children(expr, usage, facts, |child, context| {
            context.has_own_focus || needs_only_of_focus(wanted, child, context.usage, facts)
        }),
    }
}

/// The context of the body of a query, of a function or of a global variable.
pub fn root_context(root: RootKind, facts: &Facts) -> ExprContext {
    match root {
        RootKind::Body => ExprContext::of(Usage::Content),
        RootKind::Variable => ExprContext::of(Usage::Any),
        RootKind::Function => ExprContext {
            repeats: true,
            is_in_try: facts.has_try,
            ..ExprContext::of(Usage::Any)
        },
    }
}
