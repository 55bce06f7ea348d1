//! Annotations of declarations, inline functions and function tests.

use super::Parser;
use crate::error::{Code, Result};
use crate::syntax::expr::Literal;
use crate::syntax::namespaces::{self, XQUERY};
use crate::syntax::types::ItemType;

/// The annotations that mean something, in the order written.
#[derive(Default)]
pub(super) struct Annotations {
    /// For each `%public` and `%private`, whether it is `%private`.
    pub visibilities: Vec<bool>,
    /// For each `%simple` and `%updating`, whether it is `%updating`, and its values.
    pub categories: Vec<(bool, Vec<Literal>)>,
}

impl Parser<'_> {
    /// In a declaration, the bare word `updating` stands for `%updating`.
    pub(super) fn annotations(&mut self, is_declaration: bool) -> Result<Annotations> {
        let mut annotations = Annotations::default();
        loop {
            if is_declaration && self.eat("updating") {
                annotations.categories.push((true, Vec::new()));
                continue;
            }
            if !self.eat("%") {
                return Ok(annotations);
            }
            let start = self.position - 1;
            let name = self.name(XQUERY)?;
            let is_known = name.namespace() == XQUERY
                && matches!(name.local(), "public" | "private" | "simple" | "updating");
            if !is_known && namespaces::is_reserved(name.namespace()) {
                self.defer(
                    Code::XQST0045,
                    format!("the annotation %{name} is in a reserved namespace"),
                    start,
                );
            }
            let values = self.annotation_values()?;
            match name.local() {
                _ if !is_known => {}
                local @ ("public" | "private") => annotations.visibilities.push(local == "private"),
                local => annotations.categories.push((local == "updating", values)),
            }
        }
    }

    fn annotation_values(&mut self) -> Result<Vec<Literal>> {
        if !self.eat("(") {
            return Ok(Vec::new());
        }
        let values = self.separated(",", |parser| {
            if parser.at_number() {
                parser.number()
            } else {
                parser.string_literal().map(Literal::String)
            }
        })?;
        self.expect(")")?;
        Ok(values)
    }

    /// Whether a function is `%updating` or `%simple`, if it says.
    pub(super) fn function_category(
        &mut self,
        annotations: &Annotations,
        start: usize,
    ) -> Option<bool> {
        if annotations.categories.len() > 1 {
            self.defer(Code::XUST0033, ONE_CATEGORY, start);
        }
        let (updating, _) = annotations.categories.first()?;
        Some(*updating)
    }

    /// A function test with what its annotations assert.
    pub(super) fn asserted(
        &mut self,
        test: ItemType,
        annotations: &Annotations,
        start: usize,
    ) -> ItemType {
        if annotations.categories.len() > 1 {
            self.defer(Code::XUST0034, ONE_CATEGORY, start);
        }
        let Some((true, values)) = annotations.categories.first() else {
            return test;
        };
        let is_required = match values.as_slice() {
            [] => false,
            [Literal::String(value)] if value == "allowed" => false,
            [Literal::String(value)] if value == "required" => true,
            [Literal::String(value)] if value == "prohibited" => return test,
            _ => {
                let message = r#"%updating takes "allowed", "required" or "prohibited""#;
                self.defer(Code::XQST0045, message, start);
                return test;
            }
        };
        ItemType::Updating {
            test: Box::new(test),
            is_required,
        }
    }
}

const ONE_CATEGORY: &str = "only one of %updating and %simple can be given";
