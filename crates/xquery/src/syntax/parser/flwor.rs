//! FLWOR expressions and their clauses.

use tamarack_document::QName;

use super::{Parser, scores};
use crate::error::{Code, Result};
use crate::syntax::expr::{Binding, Clause, ExprKind, GroupKey, OrderKey, Window, WindowCondition};

impl Parser<'_> {
    pub(super) fn at_initial_clause(&self) -> bool {
        [
            "for $",
            "let $",
            "let score $",
            "for tumbling window",
            "for sliding window",
        ]
        .iter()
        .any(|tokens| self.at(tokens))
    }

    pub(super) fn flwor(&mut self) -> Result<ExprKind> {
        let outer_depth = self.depth;
        let mut clauses = Vec::new();
        // A grouping key with a value is a `let` as well.
        let mut implied_clauses = 0;
        while !self.eat("return") {
            if let Some(sliding) =
                self.eat_one_of(&[("for sliding window", true), ("for tumbling window", false)])
            {
                clauses.push(self.window(sliding)?);
            } else if self.eat("for") {
                clauses.extend(self.bindings(Self::for_binding)?.concat());
            } else if self.eat("let") {
                clauses.extend(self.bindings(Self::let_binding)?);
            } else if self.eat("where") {
                clauses.push(Clause::Where(self.single()?));
            } else if self.eat("group by") {
                let keys = self.bindings(Self::group_key)?;
                implied_clauses += keys.len();
                clauses.push(Clause::GroupBy(keys));
            } else if self.eat("order by") || self.eat("stable order by") {
                clauses.push(Clause::OrderBy(self.separated(",", Self::order_key)?));
            } else if self.eat("count") {
                clauses.push(Clause::Count(self.variable_name()?));
            } else {
                return Err(self.unexpected("`return` or another clause"));
            }
            // The evaluator nests each clause in the one before, so each counts as a level.
            self.depth = outer_depth + clauses.len() + implied_clauses;
        }
        let result = Box::new(self.single()?);
        self.depth = outer_depth;
        // This is how a score is printed.
        if let [Clause::Let { variable, value }] = clauses.as_slice()
            && matches!(value.kind, ExprKind::TextScore { .. })
            && matches!(&result.kind, ExprKind::Variable(name) if *name == variable.name)
        {
            return Ok(value.kind.clone());
        }
        Ok(ExprKind::Flwor { clauses, result })
    }

    /// Reads a list of which each member is a clause, and so a level above those after it.
    fn bindings<T>(&mut self, read: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.separated(",", |parser| {
            let binding = read(parser)?;
            parser.depth += 1;
            Ok(binding)
        })
    }

    pub(super) fn binding(&mut self) -> Result<Binding> {
        Ok(Binding {
            name: self.variable_name()?,
            declared_type: self.type_declaration()?,
        })
    }

    pub(super) fn optional_variable(&mut self) -> Result<Option<QName>> {
        self.at("$").then(|| self.variable_name()).transpose()
    }

    fn variable_after(&mut self, keyword: &str) -> Result<Option<QName>> {
        self.eat(keyword).then(|| self.variable_name()).transpose()
    }

    fn for_binding(&mut self) -> Result<Vec<Clause>> {
        let start = self.token_start();
        let variable = self.binding()?;
        let allowing_empty = self.eat("allowing empty");
        let position = self.variable_after("at")?;
        if position.as_ref() == Some(&variable.name) {
            self.defer(
                Code::XQST0089,
                format!("${} names both the item and its position", variable.name),
                start,
            );
        }
        let score = self.variable_after("score")?;
        if score.is_some() && (score == position || score.as_ref() == Some(&variable.name)) {
            let cause = "a score variable has the name of another variable of its clause";
            self.defer(Code::XQST0089, cause, start);
        }
        let source = self.single_after("in")?;
        if score.is_some() {
            scores::check_size(&source)?;
        }
        let clause = Clause::For {
            variable,
            allowing_empty,
            position,
            source,
        };
        Ok(match score {
            Some(name) => scores::score_of_each(name, clause),
            None => vec![clause],
        })
    }

    fn let_binding(&mut self) -> Result<Clause> {
        if let Some(name) = self.variable_after("score")? {
            let value = self.single_after(":=")?;
            scores::check_size(&value)?;
            return Ok(scores::score_of_value(name, &value));
        }
        Ok(Clause::Let {
            variable: self.binding()?,
            value: self.single_after(":=")?,
        })
    }

    fn window(&mut self, sliding: bool) -> Result<Clause> {
        let offset = self.token_start();
        let variable = self.binding()?;
        let source = self.single_after("in")?;
        let start = self.window_condition("start")?;
        let only_end = self.eat("only");
        let has_end = sliding || only_end || self.at("end");
        let end = has_end.then(|| self.window_condition("end")).transpose()?;

        let mut names = vec![&variable.name];
        let conditions = std::iter::once(&start).chain(&end);
        for name in conditions.flat_map(WindowCondition::variables).flatten() {
            if names.contains(&name) {
                self.defer(
                    Code::XQST0103,
                    format!("the window clause binds ${name} twice"),
                    offset,
                );
            }
            names.push(name);
        }
        Ok(Clause::Window(Box::new(Window {
            sliding,
            variable,
            source,
            start,
            end,
            only_end,
        })))
    }

    fn window_condition(&mut self, keyword: &str) -> Result<WindowCondition> {
        self.expect(keyword)?;
        Ok(WindowCondition {
            current: self.optional_variable()?,
            position: self.variable_after("at")?,
            previous: self.variable_after("previous")?,
            next: self.variable_after("next")?,
            when: self.single_after("when")?,
        })
    }

    fn group_key(&mut self) -> Result<GroupKey> {
        let variable = self.binding()?;
        let has_value = variable.declared_type.is_some() || self.at(":=");
        Ok(GroupKey {
            variable,
            value: has_value.then(|| self.single_after(":=")).transpose()?,
            collation: self.collation()?,
        })
    }

    fn order_key(&mut self) -> Result<OrderKey> {
        Ok(OrderKey {
            value: self.single()?,
            descending: self.eat_one_of(&[("ascending", false), ("descending", true)])
                == Some(true),
            empty_greatest: self.eat_one_of(&[("empty greatest", true), ("empty least", false)]),
            collation: self.collation()?,
        })
    }

    fn collation(&mut self) -> Result<Option<String>> {
        self.eat("collation")
            .then(|| self.uri_literal())
            .transpose()
    }
}
