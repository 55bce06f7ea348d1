//! FLWOR and quantified expressions.
//!
//! Which variables a clause must keep, and whether a `let` is needed at all, depends on what is
//! read after it. So the clauses are compiled forwards, and then completed backwards.

use super::Compiler;
use super::expressions::check;
use crate::error::{Code, Result};
use crate::program::{
    Clause, Definition, For, GroupBy, ItemClass, Let, Op, OpKind, OrderBy, SavedVariable, Shape,
    Type, Window, WindowCondition,
};
use crate::syntax::{self, Binding, Expr, Quantifier};
use crate::tuples::SortOrder;
use crate::value::{Atomic, Collation};

/// The variables of the FLWOR being compiled.
struct Tuple {
    /// The index of the first variable in the frame's scope.
    scope_start: usize,
    /// The index of the first variable that differs from tuple to tuple, if there is one.
    varying_start: Option<usize>,
    /// The index of the first variable whose value no two tuples share.
    unshared_start: usize,
}

/// A variable that a clause may have to keep, with the number of its reads before that clause.
struct SaveCandidate {
    saved: SavedVariable,
    earlier_reads: usize,
}

impl Compiler {
    pub(super) fn flwor(&mut self, clauses: &[syntax::Clause], result: &Expr) -> Result<Op> {
        let (scope_start, outer_loops) = (self.frame.in_scope.len(), self.frame.loops);
        let mut tuple = Tuple {
            scope_start,
            varying_start: None,
            unshared_start: scope_start,
        };
        let mut compiled = Vec::new();
        for clause in clauses {
            self.clause(clause, &mut tuple, &mut compiled)?;
        }
        let result = self.compile(result)?;
        self.frame.in_scope.truncate(scope_start);
        self.frame.loops = outer_loops;

        let mut clauses = Vec::new();
        for (clause, candidates) in compiled.into_iter().rev() {
            clauses.extend(self.complete(clause, &candidates));
        }
        if clauses.is_empty() {
            return Ok(result);
        }
        clauses.reverse();
        let shape = if tuple.varying_start.is_some() {
            result.shape.repeated()
        } else {
            result.shape
        };
        Ok(self.op(OpKind::Flwor(clauses, Box::new(result)), shape))
    }

    fn clause(
        &mut self,
        clause: &syntax::Clause,
        tuple: &mut Tuple,
        compiled: &mut Vec<(Clause, Vec<SaveCandidate>)>,
    ) -> Result<()> {
        let scope_before = self.frame.in_scope.len();
        let mut candidates = Vec::new();
        let clause = match clause {
            syntax::Clause::For {
                variable,
                allowing_empty,
                position,
                source,
            } => {
                let mut clause = self.for_clause(variable, source)?;
                clause.allowing_empty = *allowing_empty;
                clause.position_slot = position
                    .as_ref()
                    .map(|name| self.frame.declare(name, Shape::ATOMIC));
                Clause::For(clause)
            }
            syntax::Clause::Let { variable, value } => {
                let clause = self.let_clause(variable, value, tuple)?;
                if matches!(clause, Clause::PlannedLet(..)) {
                    candidates = self.candidates(tuple, scope_before);
                }
                clause
            }
            syntax::Clause::Window(window) => Clause::Window(self.window(window)?),
            syntax::Clause::Where(condition) => Clause::Where(*self.condition(condition)?),
            syntax::Clause::Count(name) => Clause::Count(self.frame.declare(name, Shape::ATOMIC)),
            syntax::Clause::OrderBy(keys) => {
                let keys = keys.iter().map(|key| self.order_key(key));
                let (keys, orders) = keys.collect::<Result<_>>()?;
                candidates = self.candidates(tuple, scope_before);
                let saved = Vec::new();
                Clause::OrderBy(Box::new(OrderBy {
                    keys,
                    orders,
                    saved,
                }))
            }
            syntax::Clause::GroupBy(keys) => {
                for key in keys {
                    compiled.extend(
                        self.grouping_variable(key)?
                            .map(|clause| (clause, Vec::new())),
                    );
                }
                Clause::GroupBy(self.group_by(keys, tuple)?)
            }
        };
        if matches!(clause, Clause::For(_) | Clause::Window(_)) {
            tuple.varying_start.get_or_insert(scope_before);
            tuple.unshared_start = scope_before;
        }
        compiled.push((clause, candidates));
        Ok(())
    }

    fn candidates(&self, tuple: &Tuple, scope_end: usize) -> Vec<SaveCandidate> {
        let places = tuple.varying_start.unwrap_or(scope_end)..scope_end;
        let candidate = |place: usize| {
            let slot = self.frame.in_scope[place];
            let saved = SavedVariable {
                variable: self.frame.local(slot),
                is_shared: place < tuple.unshared_start,
            };
            SaveCandidate {
                saved,
                earlier_reads: self.frame.variables[slot].reads,
            }
        };
        places.map(candidate).collect()
    }

    /// Finishes a clause, now that all reads of its variables are known, or drops it.
    fn complete(&mut self, mut clause: Clause, candidates: &[SaveCandidate]) -> Option<Clause> {
        match &mut clause {
            Clause::Let(binding) => self.complete_let(binding)?,
            Clause::PlannedLet(binding, _, saved) => {
                self.complete_let(binding)?;
                *saved = self.still_needed(candidates);
            }
            Clause::OrderBy(order) => order.saved = self.still_needed(candidates),
            Clause::GroupBy(group) => {
                group
                    .gathered
                    .retain(|(_, slot)| self.frame.variables[*slot].reads > 0);
                for (source, _) in &group.gathered {
                    let variable = &mut self.frame.variables[source.slot];
                    variable.reads += 1;
                    variable.is_read_in_loop = true;
                }
            }
            _ => {}
        }
        Some(clause)
    }

    fn still_needed(&self, candidates: &[SaveCandidate]) -> Vec<SavedVariable> {
        let is_needed = |candidate: &&SaveCandidate| {
            let variable = &self.frame.variables[candidate.saved.variable.slot];
            variable.reads > candidate.earlier_reads || variable.is_read_by_definition
        };
        candidates
            .iter()
            .filter(is_needed)
            .map(|candidate| candidate.saved)
            .collect()
    }

    fn complete_let(&mut self, binding: &mut Let) -> Option<()> {
        let variable = &self.frame.variables[binding.slot];
        let definition = &mut self.definitions[binding.definition];
        let is_checked = matches!(definition.op.kind, OpKind::Check(..));
        definition.is_read_once = variable.reads == 1 && !variable.is_read_in_loop;
        // The expression that reads the variable may have another focus, and a `try` around that
        // expression must not catch the definition's errors.
        binding.is_eager |= is_checked || !definition.op.focus.is_none() || variable.is_read_in_try;
        (variable.reads > 0 || is_checked).then_some(())
    }

    fn for_clause(&mut self, variable: &Binding, source: &Expr) -> Result<Box<For>> {
        let source = self.compile(source)?;
        self.frame.loops += 1;
        Ok(Box::new(For {
            slot: self.frame.declare(&variable.name, source.shape.single()),
            declared_type: variable
                .declared_type
                .as_ref()
                .map(Type::resolve)
                .transpose()?,
            allowing_empty: false,
            position_slot: None,
            source,
        }))
    }

    fn let_clause(&mut self, variable: &Binding, value: &Expr, tuple: &Tuple) -> Result<Clause> {
        self.frame.definitions += 1;
        let value = self.compile(value)?;
        self.frame.definitions -= 1;
        match value.kind {
            OpKind::Planned(planned, fallback)
                if tuple.varying_start.is_some() && variable.declared_type.is_none() =>
            {
                Ok(Clause::PlannedLet(
                    self.define_variable(variable, *fallback)?,
                    *planned,
                    Vec::new(),
                ))
            }
            _ => Ok(Clause::Let(self.define_variable(variable, value)?)),
        }
    }

    fn define_variable(&mut self, variable: &Binding, mut value: Op) -> Result<Let> {
        if let Some(declared) = &variable.declared_type {
            value = check(value, Type::resolve(declared)?, Code::XPTY0004);
        }
        let (slot, definition) = (
            self.frame.declare(&variable.name, value.shape),
            self.definitions.len(),
        );
        self.frame.variables[slot].definition = Some(definition);
        self.definitions.push(Definition {
            op: value,
            is_read_once: false,
        });
        Ok(Let {
            slot,
            definition,
            is_eager: false,
        })
    }

    fn window(&mut self, window: &syntax::Window) -> Result<Box<Window>> {
        let source = self.compile(&window.source)?;
        self.frame.loops += 1;
        let start = self.window_condition(&window.start)?;
        let end = window
            .end
            .as_ref()
            .map(|end| self.window_condition(end))
            .transpose()?;
        Ok(Box::new(Window {
            sliding: window.sliding,
            slot: self.frame.declare(&window.variable.name, source.shape),
            declared_type: window
                .variable
                .declared_type
                .as_ref()
                .map(Type::resolve)
                .transpose()?,
            source,
            start,
            end,
            only_end: window.only_end,
        }))
    }

    fn window_condition(&mut self, condition: &syntax::WindowCondition) -> Result<WindowCondition> {
        let slots = condition
            .variables()
            .map(|name| Some(self.frame.declare(name?, Shape::one(ItemClass::Unknown))));
        Ok(WindowCondition {
            slots,
            when: *self.condition(&condition.when)?,
        })
    }

    fn collation(&self, uri: Option<&str>) -> Result<Collation> {
        let statics = &self.module.statics;
        uri.map_or_else(
            || Ok(statics.default_collation.clone()),
            |uri| {
                statics
                    .collation(uri)
                    .map_err(|error| Code::XQST0076.error(error.message()))
            },
        )
    }

    fn order_key(&mut self, key: &syntax::OrderKey) -> Result<(Op, SortOrder)> {
        let value = self.compile(&key.value)?;
        let order = SortOrder {
            descending: key.descending,
            empty_greatest: key.empty_greatest.unwrap_or(self.module.empty_greatest),
            collation: self.collation(key.collation.as_deref())?,
        };
        Ok((value, order))
    }

    /// `group by $key := value` is `let $key := data(value) group by $key`.
    fn grouping_variable(&mut self, key: &syntax::GroupKey) -> Result<Option<Clause>> {
        let Some(value) = &key.value else {
            return Ok(None);
        };
        let mut value = self.compile(value)?;
        if !value.shape.items.is_atomic() {
            let shape = Shape::many(ItemClass::Atomics);
            value = Op {
                span: value.span,
                ..self.op(OpKind::Atomize(Box::new(value)), shape)
            };
        }
        Ok(Some(Clause::Let(Let {
            is_eager: true,
            ..self.define_variable(&key.variable, value)?
        })))
    }

    fn group_by(&mut self, keys: &[syntax::GroupKey], tuple: &mut Tuple) -> Result<Box<GroupBy>> {
        let before = self.frame.in_scope[tuple.scope_start..].to_vec();
        let mut sources = Vec::new();
        for key in keys {
            let name = &key.variable.name;
            let slot = self.frame.find(name).filter(|slot| before.contains(slot));
            let slot = slot.ok_or_else(|| {
                Code::XQST0094.error(format!(
                    "${name} is not bound by an earlier clause of this FLWOR"
                ))
            })?;
            sources.push((self.read(slot), self.collation(key.collation.as_deref())?));
        }
        self.frame.in_scope.truncate(tuple.scope_start);
        self.frame.loops += 1;
        (tuple.varying_start, tuple.unshared_start) = (Some(tuple.scope_start), tuple.scope_start);

        let mut group = GroupBy {
            keys: Vec::new(),
            collations: Vec::new(),
            gathered: Vec::new(),
        };
        for slot in before {
            let variable = &self.frame.variables[slot];
            let (name, shape) = (variable.name.clone(), variable.shape.repeated());
            group
                .gathered
                .push((self.frame.local(slot), self.frame.declare(&name, shape)));
        }
        for (key, (value, collation)) in keys.iter().zip(sources) {
            let slot = self.frame.declare(&key.variable.name, Shape::ATOMIC);
            group.keys.push((value, slot));
            group.collations.push(collation);
        }
        Ok(Box::new(group))
    }

    /// `some` asks whether a tuple satisfies the condition, and `every` whether none fails it.
    pub(super) fn quantified(
        &mut self,
        quantifier: Quantifier,
        bindings: &[(Binding, Expr)],
        condition: &Expr,
    ) -> Result<Op> {
        let (outer_scope, outer_loops) = (self.frame.in_scope.len(), self.frame.loops);
        let mut clauses = Vec::new();
        for (variable, source) in bindings {
            clauses.push(Clause::For(self.for_clause(variable, source)?));
        }
        let condition = self.condition(condition)?;
        self.frame.in_scope.truncate(outer_scope);
        self.frame.loops = outer_loops;
        clauses.push(Clause::Where(match quantifier {
            Quantifier::Some => *condition,
            Quantifier::Every => self.op(OpKind::Not(condition), Shape::BOOLEAN),
        }));
        let witness = Box::new(self.constant(Atomic::Boolean(true)));
        let witnesses = self.op(
            OpKind::Flwor(clauses, witness),
            Shape::many(ItemClass::NonNumbers),
        );
        Ok(self.existence(witnesses, quantifier == Quantifier::Some))
    }
}
