//! The plans of recent queries, by their texts and by their templates.

use std::sync::Arc;

use tamarack_planner::{Literals, Plan, Template};
use tamarack_proto::v1::QueryRequest;
use tamarack_xquery::{Error, Result};

use super::session::Session;

const PLANS_KEPT: usize = 1024;
/// A longer query is unlikely to come again, and its plan is large.
const LONGEST_KEPT: usize = 16 << 10;

/// A plan, and what a query must add to it.
#[derive(Clone)]
pub struct Prepared {
    pub plan: Arc<Plan>,
    /// The query's own literals, and those of the query that the plan was made for.
    literals: Arc<[Literals; 2]>,
    /// Of the catalog, if the plan depends on that.
    revision: Option<u64>,
}

impl Prepared {
    pub fn of(plan: Plan, literals: Literals, session: &Session<'_>) -> Prepared {
        Prepared {
            plan: Arc::new(plan),
            literals: Arc::new([literals.clone(), literals]),
            revision: session.revision_seen(),
        }
    }

    pub fn literals(&self) -> &Literals {
        &self.literals[0]
    }

    /// Has an error of the plan point into the query's own text.
    pub fn locate(&self, error: Error) -> Error {
        let ([own, first], Some(span)) = (&*self.literals, error.span()) else {
            return error;
        };
        let span = own.offset_from(first, span.start)..own.offset_from(first, span.end);
        error.without_span().at(span)
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    Text(String),
    /// A text whose plan has no variables for its literals.
    Verbatim(String),
    Template(String),
}

/// Each key goes with the query's default collection.
pub struct Plans(quick_cache::sync::Cache<(String, Key), Prepared>);

impl Plans {
    pub fn new() -> Plans {
        Plans(quick_cache::sync::Cache::new(PLANS_KEPT))
    }

    fn cached(
        &self,
        key: Key,
        (request, session): (&QueryRequest, &Session<'_>),
        prepare: impl FnOnce() -> Result<Prepared>,
    ) -> Result<Prepared> {
        let key = (request.collection.clone(), key);
        if let Some(known) = self.0.get(&key)
            && (known.revision.is_none() || known.revision == Some(session.catalog()?.revision))
        {
            return Ok(known);
        }
        let prepared = prepare()?;
        if request.text.len() <= LONGEST_KEPT {
            self.0.insert(key, prepared.clone());
        }
        Ok(prepared)
    }

    /// The plan of just this text.
    pub fn verbatim(&self, request: &QueryRequest, session: &Session<'_>) -> Result<Prepared> {
        let prepared = |plan| Prepared::of(plan, Literals::default(), session);
        if request.no_index {
            return Plan::unoptimized(&request.text, session).map(prepared);
        }
        let plan = || Plan::optimized(&request.text, session).map(prepared);
        self.cached(
            Key::Verbatim(request.text.clone()),
            (request, session),
            plan,
        )
    }

    /// A plan that may have been made for a query with other literals.
    pub fn prepare(&self, request: &QueryRequest, session: &Session<'_>) -> Result<Prepared> {
        if request.no_index {
            return self.verbatim(request, session);
        }
        self.cached(Key::Text(request.text.clone()), (request, session), || {
            match Template::of(&request.text)?.map(|it| self.of_template(it, request, session)) {
                Some(Ok(prepared)) => Ok(prepared),
                Some(Err(error)) if !error.is_catchable() => Err(error),
                // An error is reported of the query as it was written.
                _ => Plan::optimized(&request.text, session)
                    .map(|it| Prepared::of(it, Literals::default(), session)),
            }
        })
    }

    fn of_template(
        &self,
        template: Template,
        request: &QueryRequest,
        session: &Session<'_>,
    ) -> Result<Prepared> {
        let shared = self.cached(
            Key::Template(template.key.clone()),
            (request, session),
            || {
                let plan = Plan::of_template(&template, session)?;
                Ok(Prepared::of(plan, template.literals.clone(), session))
            },
        )?;
        let literals = Arc::new([template.literals, shared.literals().clone()]);
        Ok(Prepared { literals, ..shared })
    }
}
