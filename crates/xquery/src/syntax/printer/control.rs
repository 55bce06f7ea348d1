//! FLWOR expressions, one clause a line, and the other expressions that start with a keyword.

use tamarack_document::QName;

use super::Printer;
use crate::syntax::expr::{
    Binding, Clause, Expr, ExprKind, OrderKey, Quantifier, TypeswitchCase, Window, WindowCondition,
};
use crate::syntax::module::Function;

impl Printer {
    pub(super) fn control(&mut self, kind: &ExprKind) {
        match kind {
            ExprKind::Flwor { clauses, result } => self.flwor(clauses, result),
            ExprKind::Quantified {
                quantifier,
                bindings,
                condition,
            } => {
                self.push(if *quantifier == Quantifier::Some {
                    "some "
                } else {
                    "every "
                });
                self.separated(bindings, ", ", |printer, (variable, source)| {
                    printer.binding(variable);
                    printer.single_after(" in ", source);
                });
                self.single_after(" satisfies ", condition);
            }
            ExprKind::If {
                condition,
                then,
                otherwise,
            } => {
                self.between("if (", condition, ")");
                self.single_after(" then ", then);
                self.single_after(" else ", otherwise);
            }
            ExprKind::Switch {
                operand,
                cases,
                default,
            } => {
                self.between("switch (", operand, ")");
                for case in cases {
                    for value in &case.values {
                        self.single_after(" case ", value);
                    }
                    self.single_after(" return ", &case.result);
                }
                self.single_after(" default return ", default);
            }
            ExprKind::Typeswitch { operand, cases } => {
                self.between("typeswitch (", operand, ")");
                cases.iter().for_each(|case| self.typeswitch_case(case));
            }
            ExprKind::Try { body, catches } => {
                self.between("try { ", body, " }");
                for catch in catches {
                    self.push(" catch ");
                    self.separated(&catch.codes, " | ", |printer, code| {
                        printer.name_test(code, true)
                    });
                    self.between(" { ", &catch.result, " }");
                }
            }
            ExprKind::Update(update) => self.update(update),
            ExprKind::CopyModify(copy) => self.copy_modify(copy),
            _ => unreachable!("only control expressions come here"),
        }
    }

    pub(super) fn single_after(&mut self, keywords: &str, expr: &Expr) {
        self.push(keywords);
        self.single(expr);
    }

    fn typeswitch_case(&mut self, case: &TypeswitchCase) {
        if case.types.is_empty() {
            self.push(" default");
            self.optional_variable(" ", &case.variable);
        } else {
            self.push(" case");
            self.optional_variable(" ", &case.variable);
            self.push(if case.variable.is_some() { " as " } else { " " });
            self.separated(&case.types, " | ", Self::sequence_type);
        }
        self.single_after(" return ", &case.result);
    }

    pub(super) fn binding(&mut self, binding: &Binding) {
        self.variable(&binding.name);
        self.type_declaration(binding.declared_type.as_ref());
    }

    fn optional_variable(&mut self, keyword: &str, name: &Option<QName>) {
        if let Some(name) = name {
            self.push(keyword);
            self.variable(name);
        }
    }

    /// Writes a function from its parameters on.
    pub(super) fn function(&mut self, function: &Function) {
        self.push("(");
        self.separated(&function.parameters, ", ", Self::binding);
        self.push(")");
        self.type_declaration(function.result_type.as_ref());
        self.between(" { ", &function.body, " }");
    }

    fn flwor(&mut self, clauses: &[Clause], result: &Expr) {
        let starts_line = self.text.is_empty() || self.text.ends_with('\n');
        if !starts_line {
            self.indentation += 1;
            self.new_line();
        }
        // Only a rewrite can make a FLWOR that does not start by binding a variable.
        if !matches!(
            clauses.first(),
            Some(Clause::For { .. } | Clause::Let { .. } | Clause::Window(_))
        ) {
            self.push("let $Q{urn:tamarack:unused}unused := ()");
            self.new_line();
        }
        for clause in clauses {
            self.clause(clause);
            self.new_line();
        }
        self.single_after("return ", result);
        if !starts_line {
            self.indentation -= 1;
        }
    }

    fn clause(&mut self, clause: &Clause) {
        match clause {
            Clause::For {
                variable,
                allowing_empty,
                position,
                source,
            } => {
                self.push("for ");
                self.binding(variable);
                if *allowing_empty {
                    self.push(" allowing empty");
                }
                self.optional_variable(" at ", position);
                self.single_after(" in ", source);
            }
            Clause::Let { variable, value } => {
                self.push("let ");
                self.binding(variable);
                self.single_after(" := ", value);
            }
            Clause::Window(window) => self.window(window),
            Clause::Where(condition) => self.single_after("where ", condition),
            Clause::GroupBy(keys) => {
                self.push("group by ");
                self.separated(keys, ", ", |printer, key| {
                    printer.binding(&key.variable);
                    if let Some(value) = &key.value {
                        printer.single_after(" := ", value);
                    }
                    printer.collation(&key.collation);
                });
            }
            Clause::OrderBy(keys) => {
                self.push("order by ");
                self.separated(keys, ", ", Self::order_key);
            }
            Clause::Count(name) => {
                self.push("count ");
                self.variable(name);
            }
        }
    }

    fn order_key(&mut self, key: &OrderKey) {
        self.single_after("", &key.value);
        if key.descending {
            self.push(" descending");
        }
        if let Some(greatest) = key.empty_greatest {
            self.push(if greatest {
                " empty greatest"
            } else {
                " empty least"
            });
        }
        self.collation(&key.collation);
    }

    fn collation(&mut self, uri: &Option<String>) {
        if let Some(uri) = uri {
            self.push(" collation ");
            self.string(uri);
        }
    }

    fn window(&mut self, window: &Window) {
        self.push(if window.sliding {
            "for sliding window "
        } else {
            "for tumbling window "
        });
        self.binding(&window.variable);
        self.single_after(" in ", &window.source);
        self.window_condition(" start", &window.start);
        if let Some(end) = &window.end {
            self.window_condition(if window.only_end { " only end" } else { " end" }, end);
        }
    }

    fn window_condition(&mut self, keyword: &str, condition: &WindowCondition) {
        self.push(keyword);
        self.optional_variable(" ", &condition.current);
        self.optional_variable(" at ", &condition.position);
        self.optional_variable(" previous ", &condition.previous);
        self.optional_variable(" next ", &condition.next);
        self.single_after(" when ", &condition.when);
    }
}
