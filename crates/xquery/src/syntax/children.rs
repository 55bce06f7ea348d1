//! Visiting an expression's children, so that an analysis or a rewrite names only the kinds it
//! cares about. The shared and the mutable walks visit the same children in the same order.

use super::expr::{Clause, ConstructorName, Content, Expr, ExprKind, Step};
use super::full_text::{CountRange, PositionFilter, Selection, StopWords, Thesauri};
use super::update::Update;

impl Expr {
    /// Calls `visit` on each direct subexpression, in the order in which they are written.
    pub fn for_each_child<'e>(&'e self, visit: &mut dyn FnMut(&'e Expr)) {
        match &self.kind {
            ExprKind::Literal(_)
            | ExprKind::Variable(_)
            | ExprKind::ContextItem
            | ExprKind::Root
            | ExprKind::Placeholder
            | ExprKind::Decline
            | ExprKind::FunctionReference { .. } => {}
            ExprKind::Negate(operand)
            | ExprKind::Plus(operand)
            | ExprKind::Force(operand)
            | ExprKind::Defer { value: operand, .. }
            | ExprKind::CurlyArray(operand)
            | ExprKind::InstanceOf(operand, _)
            | ExprKind::Treat(operand, _)
            | ExprKind::Castable(operand, _)
            | ExprKind::Cast(operand, _)
            | ExprKind::Document(operand)
            | ExprKind::Text(operand)
            | ExprKind::Comment(operand)
            | ExprKind::Lookup {
                base: operand,
                key: None,
            }
            | ExprKind::Element(ConstructorName::Fixed(_), operand)
            | ExprKind::Attribute(ConstructorName::Fixed(_), operand)
            | ExprKind::Namespace(ConstructorName::Fixed(_), operand)
            | ExprKind::ProcessingInstruction(ConstructorName::Fixed(_), operand) => visit(operand),
            ExprKind::Range(left, right)
            | ExprKind::Arithmetic(_, left, right)
            | ExprKind::Or(left, right)
            | ExprKind::Fallback {
                plan: left,
                written: right,
            }
            | ExprKind::And(left, right)
            | ExprKind::GeneralComparison(_, left, right)
            | ExprKind::ValueComparison(_, left, right)
            | ExprKind::NodeComparison(_, left, right)
            | ExprKind::Concatenate(left, right)
            | ExprKind::Set(_, left, right)
            | ExprKind::Path(left, right)
            | ExprKind::SimpleMap(left, right)
            | ExprKind::Filter {
                base: left,
                predicate: right,
            }
            | ExprKind::Lookup {
                base: left,
                key: Some(right),
            }
            | ExprKind::Element(ConstructorName::Computed(left), right)
            | ExprKind::Attribute(ConstructorName::Computed(left), right)
            | ExprKind::Namespace(ConstructorName::Computed(left), right)
            | ExprKind::ProcessingInstruction(ConstructorName::Computed(left), right) => {
                visit(left);
                visit(right);
            }
            ExprKind::Sequence(members)
            | ExprKind::SquareArray(members)
            | ExprKind::Call {
                arguments: members, ..
            }
            | ExprKind::Step(Step {
                predicates: members,
                ..
            }) => members.iter().for_each(visit),
            ExprKind::DynamicCall {
                function,
                arguments,
            } => {
                visit(function);
                arguments.iter().for_each(visit);
            }
            ExprKind::InlineFunction(function) => visit(&function.body),
            ExprKind::Map(entries) => {
                for (key, value) in entries {
                    visit(key);
                    visit(value);
                }
            }
            ExprKind::Flwor { clauses, result } => {
                for clause in clauses {
                    clause.for_each_child(visit);
                }
                visit(result);
            }
            ExprKind::Quantified {
                bindings,
                condition,
                ..
            } => {
                for (_, source) in bindings {
                    visit(source);
                }
                visit(condition);
            }
            ExprKind::If {
                condition,
                then,
                otherwise,
            } => {
                visit(condition);
                visit(then);
                visit(otherwise);
            }
            ExprKind::Switch {
                operand,
                cases,
                default,
            } => {
                visit(operand);
                for case in cases {
                    case.values.iter().for_each(&mut *visit);
                    visit(&case.result);
                }
                visit(default);
            }
            ExprKind::Typeswitch { operand, cases } => {
                visit(operand);
                for case in cases {
                    visit(&case.result);
                }
            }
            ExprKind::Try { body, catches } => {
                visit(body);
                for catch in catches {
                    visit(&catch.result);
                }
            }
            ExprKind::DirectElement(element) => {
                let values = element.attributes.iter().flat_map(|(_, value)| value);
                for piece in values.chain(&element.content) {
                    if let Content::Enclosed(inner) | Content::Nested(inner) = piece {
                        visit(inner);
                    }
                }
            }
            ExprKind::ContainsText { source, selection }
            | ExprKind::TextScore { source, selection } => {
                visit(source);
                selection.for_each_child(visit);
            }
            ExprKind::Update(update) => update.for_each_child(visit),
            ExprKind::CopyModify(copy) => {
                for (_, source) in &copy.copies {
                    visit(source);
                }
                visit(&copy.updates);
                visit(&copy.result);
            }
            ExprKind::Planned {
                arguments,
                fallback,
                ..
            } => {
                arguments.iter().for_each(&mut *visit);
                visit(fallback);
            }
        }
    }
}

impl Update {
    fn for_each_child<'e>(&'e self, visit: &mut dyn FnMut(&'e Expr)) {
        match self {
            Self::Delete { targets } => visit(targets),
            Self::Insert {
                source: first,
                target: second,
                ..
            }
            | Self::Replace {
                target: first,
                replacement: second,
            }
            | Self::ReplaceValue {
                target: first,
                value: second,
            }
            | Self::Rename {
                target: first,
                name: second,
            } => {
                visit(first);
                visit(second);
            }
            Self::Invoke {
                function,
                arguments,
            } => {
                visit(function);
                arguments.iter().for_each(visit);
            }
        }
    }
}

impl Clause {
    /// Calls `visit` on each expression of the clause.
    pub fn for_each_child<'e>(&'e self, visit: &mut dyn FnMut(&'e Expr)) {
        match self {
            Self::For { source: inner, .. }
            | Self::Let { value: inner, .. }
            | Self::Where(inner) => visit(inner),
            Self::Window(window) => {
                visit(&window.source);
                visit(&window.start.when);
                if let Some(end) = &window.end {
                    visit(&end.when);
                }
            }
            Self::GroupBy(keys) => {
                for key in keys {
                    key.value.iter().for_each(&mut *visit);
                }
            }
            Self::OrderBy(keys) => {
                for key in keys {
                    visit(&key.value);
                }
            }
            Self::Count(_) => {}
        }
    }
}

impl Selection {
    /// Calls `visit` on each expression anywhere in the selection.
    pub fn for_each_child<'e>(&'e self, visit: &mut dyn FnMut(&'e Expr)) {
        match self {
            Self::Words(words) => {
                visit(&words.value);
                if let Some(range) = &words.occurs {
                    range.for_each_child(visit);
                }
                if let Some(StopWords::Computed(stop_words)) = &words.options.stop_words {
                    visit(stop_words);
                }
                if let Some(Thesauri::Computed(synonyms)) = &words.options.thesauri {
                    visit(synonyms);
                }
            }
            Self::Weighted(inner, operand) | Self::Without(inner, operand) => {
                inner.for_each_child(visit);
                visit(operand);
            }
            Self::Or(left, right) | Self::And(left, right) | Self::MildNot(left, right) => {
                left.for_each_child(visit);
                right.for_each_child(visit);
            }
            Self::Not(inner) => inner.for_each_child(visit),
            Self::Filtered(inner, filter) => {
                inner.for_each_child(visit);
                match filter {
                    PositionFilter::Window(size, _) => visit(size),
                    PositionFilter::Distance(range, _) => range.for_each_child(visit),
                    _ => {}
                }
            }
        }
    }
}

impl CountRange {
    fn for_each_child<'e>(&'e self, visit: &mut dyn FnMut(&'e Expr)) {
        match self {
            Self::Exactly(bound) | Self::AtLeast(bound) | Self::AtMost(bound) => visit(bound),
            Self::FromTo(least, most) => {
                visit(least);
                visit(most);
            }
        }
    }
}

impl Expr {
    /// Calls `visit` on each direct subexpression, in the order in which they are written.
    pub fn for_each_child_mut<'e>(&'e mut self, visit: &mut dyn FnMut(&'e mut Expr)) {
        match &mut self.kind {
            ExprKind::Literal(_)
            | ExprKind::Variable(_)
            | ExprKind::ContextItem
            | ExprKind::Root
            | ExprKind::Placeholder
            | ExprKind::Decline
            | ExprKind::FunctionReference { .. } => {}
            ExprKind::Negate(operand)
            | ExprKind::Plus(operand)
            | ExprKind::Force(operand)
            | ExprKind::Defer { value: operand, .. }
            | ExprKind::CurlyArray(operand)
            | ExprKind::InstanceOf(operand, _)
            | ExprKind::Treat(operand, _)
            | ExprKind::Castable(operand, _)
            | ExprKind::Cast(operand, _)
            | ExprKind::Document(operand)
            | ExprKind::Text(operand)
            | ExprKind::Comment(operand)
            | ExprKind::Lookup {
                base: operand,
                key: None,
            }
            | ExprKind::Element(ConstructorName::Fixed(_), operand)
            | ExprKind::Attribute(ConstructorName::Fixed(_), operand)
            | ExprKind::Namespace(ConstructorName::Fixed(_), operand)
            | ExprKind::ProcessingInstruction(ConstructorName::Fixed(_), operand) => visit(operand),
            ExprKind::Range(left, right)
            | ExprKind::Arithmetic(_, left, right)
            | ExprKind::Or(left, right)
            | ExprKind::Fallback {
                plan: left,
                written: right,
            }
            | ExprKind::And(left, right)
            | ExprKind::GeneralComparison(_, left, right)
            | ExprKind::ValueComparison(_, left, right)
            | ExprKind::NodeComparison(_, left, right)
            | ExprKind::Concatenate(left, right)
            | ExprKind::Set(_, left, right)
            | ExprKind::Path(left, right)
            | ExprKind::SimpleMap(left, right)
            | ExprKind::Filter {
                base: left,
                predicate: right,
            }
            | ExprKind::Lookup {
                base: left,
                key: Some(right),
            }
            | ExprKind::Element(ConstructorName::Computed(left), right)
            | ExprKind::Attribute(ConstructorName::Computed(left), right)
            | ExprKind::Namespace(ConstructorName::Computed(left), right)
            | ExprKind::ProcessingInstruction(ConstructorName::Computed(left), right) => {
                visit(left);
                visit(right);
            }
            ExprKind::Sequence(members)
            | ExprKind::SquareArray(members)
            | ExprKind::Call {
                arguments: members, ..
            }
            | ExprKind::Step(Step {
                predicates: members,
                ..
            }) => members.iter_mut().for_each(visit),
            ExprKind::DynamicCall {
                function,
                arguments,
            } => {
                visit(function);
                arguments.iter_mut().for_each(visit);
            }
            ExprKind::InlineFunction(function) => visit(&mut function.body),
            ExprKind::Map(entries) => {
                for (key, value) in entries {
                    visit(key);
                    visit(value);
                }
            }
            ExprKind::Flwor { clauses, result } => {
                for clause in clauses {
                    clause.for_each_child_mut(visit);
                }
                visit(result);
            }
            ExprKind::Quantified {
                bindings,
                condition,
                ..
            } => {
                for (_, source) in bindings {
                    visit(source);
                }
                visit(condition);
            }
            ExprKind::If {
                condition,
                then,
                otherwise,
            } => {
                visit(condition);
                visit(then);
                visit(otherwise);
            }
            ExprKind::Switch {
                operand,
                cases,
                default,
            } => {
                visit(operand);
                for case in cases {
                    case.values.iter_mut().for_each(&mut *visit);
                    visit(&mut case.result);
                }
                visit(default);
            }
            ExprKind::Typeswitch { operand, cases } => {
                visit(operand);
                for case in cases {
                    visit(&mut case.result);
                }
            }
            ExprKind::Try { body, catches } => {
                visit(body);
                for catch in catches {
                    visit(&mut catch.result);
                }
            }
            ExprKind::DirectElement(element) => {
                let values = element.attributes.iter_mut().flat_map(|(_, value)| value);
                for piece in values.chain(&mut element.content) {
                    if let Content::Enclosed(inner) | Content::Nested(inner) = piece {
                        visit(inner);
                    }
                }
            }
            ExprKind::ContainsText { source, selection }
            | ExprKind::TextScore { source, selection } => {
                visit(source);
                selection.for_each_child_mut(visit);
            }
            ExprKind::Update(update) => update.for_each_child_mut(visit),
            ExprKind::CopyModify(copy) => {
                for (_, source) in &mut copy.copies {
                    visit(source);
                }
                visit(&mut copy.updates);
                visit(&mut copy.result);
            }
            ExprKind::Planned {
                arguments,
                fallback,
                ..
            } => {
                arguments.iter_mut().for_each(&mut *visit);
                visit(fallback);
            }
        }
    }
}

impl Update {
    fn for_each_child_mut<'e>(&'e mut self, visit: &mut dyn FnMut(&'e mut Expr)) {
        match self {
            Self::Delete { targets } => visit(targets),
            Self::Insert {
                source: first,
                target: second,
                ..
            }
            | Self::Replace {
                target: first,
                replacement: second,
            }
            | Self::ReplaceValue {
                target: first,
                value: second,
            }
            | Self::Rename {
                target: first,
                name: second,
            } => {
                visit(first);
                visit(second);
            }
            Self::Invoke {
                function,
                arguments,
            } => {
                visit(function);
                arguments.iter_mut().for_each(visit);
            }
        }
    }
}

impl Clause {
    /// Calls `visit` on each expression of the clause.
    pub fn for_each_child_mut<'e>(&'e mut self, visit: &mut dyn FnMut(&'e mut Expr)) {
        match self {
            Self::For { source: inner, .. }
            | Self::Let { value: inner, .. }
            | Self::Where(inner) => visit(inner),
            Self::Window(window) => {
                visit(&mut window.source);
                visit(&mut window.start.when);
                if let Some(end) = &mut window.end {
                    visit(&mut end.when);
                }
            }
            Self::GroupBy(keys) => {
                for key in keys {
                    key.value.iter_mut().for_each(&mut *visit);
                }
            }
            Self::OrderBy(keys) => {
                for key in keys {
                    visit(&mut key.value);
                }
            }
            Self::Count(_) => {}
        }
    }
}

impl Selection {
    /// Calls `visit` on each expression anywhere in the selection.
    pub fn for_each_child_mut<'e>(&'e mut self, visit: &mut dyn FnMut(&'e mut Expr)) {
        match self {
            Self::Words(words) => {
                visit(&mut words.value);
                if let Some(range) = &mut words.occurs {
                    range.for_each_child_mut(visit);
                }
                if let Some(StopWords::Computed(stop_words)) = &mut words.options.stop_words {
                    visit(stop_words);
                }
                if let Some(Thesauri::Computed(synonyms)) = &mut words.options.thesauri {
                    visit(synonyms);
                }
            }
            Self::Weighted(inner, operand) | Self::Without(inner, operand) => {
                inner.for_each_child_mut(visit);
                visit(operand);
            }
            Self::Or(left, right) | Self::And(left, right) | Self::MildNot(left, right) => {
                left.for_each_child_mut(visit);
                right.for_each_child_mut(visit);
            }
            Self::Not(inner) => inner.for_each_child_mut(visit),
            Self::Filtered(inner, filter) => {
                inner.for_each_child_mut(visit);
                match filter {
                    PositionFilter::Window(size, _) => visit(size),
                    PositionFilter::Distance(range, _) => range.for_each_child_mut(visit),
                    _ => {}
                }
            }
        }
    }
}

impl CountRange {
    fn for_each_child_mut<'e>(&'e mut self, visit: &mut dyn FnMut(&'e mut Expr)) {
        match self {
            Self::Exactly(bound) | Self::AtLeast(bound) | Self::AtMost(bound) => visit(bound),
            Self::FromTo(least, most) => {
                visit(least);
                visit(most);
            }
        }
    }
}
