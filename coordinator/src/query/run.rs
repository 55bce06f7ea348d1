//! Running a query from its request to its last response.

use std::cell::RefCell;
use std::sync::Arc;

use tamarack_document::QName;
use tamarack_document::reader::Limits;
use tamarack_proto::has_lost_replica;
use tamarack_proto::v1::{QueryRequest, QueryResponse, StepStats, Variable};
use tamarack_xquery::serialize::serialize;
use tamarack_xquery::value::{Atomic, AtomicType, Item, Sequence, Timezone, cast_text};
use tamarack_xquery::{Change, Code, Evaluation, Flow, Options, Result};
use tonic::Status;

use super::limits::QueryLimits;
use super::operators::Operators;
use super::output::Output;
use super::plans::Prepared;
use super::responses::Call;
use super::session::Session;
use super::update;

const FARTHEST_TIMEZONE_MINUTES: i32 = 14 * 60;

pub fn query(
    call: &Call<QueryResponse>,
    request: &QueryRequest,
    limits: QueryLimits,
    writing: Option<Limits>,
) -> Result<QueryResponse, Status> {
    let session = Session::for_query(call, request, limits);
    let prepared = call.engine.plans.prepare(request, &session);
    let prepared = prepared.map_err(|error| session.status_of(&error))?;
    if prepared.plan.program.is_updating() {
        let refusal =
            || Status::permission_denied("an updating query needs a token with the role 'write'");
        return update::run(
            call,
            request,
            limits,
            writing.ok_or_else(refusal)?,
            (session, prepared),
        );
    }
    let send = |response| call.send(response);
    let output = RefCell::new(Output::new(&send));
    let outcome =
        evaluate(&prepared, &session, request, &output).map_err(|error| prepared.locate(error));
    let mut output = output.into_inner();
    match outcome.and_then(|_| session.finish(output.results)) {
        Ok(stats) => Ok(QueryResponse {
            items: output.take(),
            stats: Some(stats),
        }),
        Err(error) => {
            let status = session.status_of(&error);
            // The items before the error go out, however many responses they happened to fill.
            if !has_lost_replica(&status) {
                output.flush().ok();
            }
            Err(status)
        }
    }
}

/// Writes the query's items to `output`. Tells what each of its operators cost, and what it would change.
pub fn evaluate(
    prepared: &Prepared,
    session: &Session<'_>,
    request: &QueryRequest,
    output: &RefCell<Output<'_>>,
) -> Result<(Vec<StepStats>, Vec<Change>)> {
    if !request.as_of.is_empty() {
        // A version that cannot be read is an error even if nothing is read.
        session.read_point()?;
    }
    let (plan, timezone) = (&prepared.plan, timezone_of(request)?);
    let is_serialized =
        !request.output_method.is_empty() || !plan.program.output_options().is_empty();
    let write_line = |type_name: &str, text: &str| output.borrow_mut().line(type_name, text);
    let host = Operators::new(
        session,
        &plan.operators,
        timezone,
        (!is_serialized && !plan.program.is_updating()).then_some(&write_line),
    );
    let cancelled = Some(Arc::clone(&session.control.cancelled));
    let mut evaluation = Evaluation::new(
        &plan.program,
        &host,
        Options {
            timezone,
            cancelled,
            ..session.budget.options()
        },
    );
    bind_variables(&mut evaluation, request)?;
    for (name, value) in prepared.literals().values() {
        evaluation.bind(name, value.clone().into());
    }
    let updates = plan
        .program
        .is_updating()
        .then(|| evaluation.updates(None))
        .transpose()?;
    let (changes, given) = updates.map(|it| (it.changes, it.output)).unzip();
    if is_serialized {
        let mut parameters = plan.program.output_parameters(&host)?;
        if !request.output_method.is_empty() {
            parameters.set("method", &request.output_method, &|_| None)?;
        }
        let items = given.map_or_else(|| evaluation.evaluate(None), Ok)?;
        write_line("serialized", &serialize(&items, &parameters)?)?;
        output.borrow_mut().results = items.len() as u64;
    } else {
        let write = |item| match request.unfold {
            true => output.borrow_mut().unfolded(item),
            false => output.borrow_mut().item(&item),
        };
        match given {
            Some(items) => items.iter().try_for_each(write)?,
            None => drop(evaluation.run(None, &mut |item| write(item).map(Flow::Continue))?),
        }
    }
    Ok((host.stats(), changes.unwrap_or_default()))
}

pub fn timezone_of(request: &QueryRequest) -> Result<Timezone> {
    if request.timezone_minutes.unsigned_abs() > FARTHEST_TIMEZONE_MINUTES.unsigned_abs() {
        return Err(Code::FODT0003.error("a timezone lies within 14 hours of UTC"));
    }
    Ok(request.timezone_minutes as Timezone)
}

pub fn bind_variables(evaluation: &mut Evaluation<'_>, request: &QueryRequest) -> Result<()> {
    for variable in &request.variables {
        if !evaluation.bind(&name_of(variable), value_of(variable)?) {
            return Err(Code::XPST0008.error(format!(
                "the query declares no external variable ${}",
                variable.name
            )));
        }
    }
    Ok(())
}

fn name_of(variable: &Variable) -> QName {
    match variable
        .name
        .strip_prefix("Q{")
        .and_then(|rest| rest.split_once('}'))
    {
        Some((namespace, local)) => QName::new("", namespace, local),
        None => QName::unqualified(&variable.name),
    }
}

fn value_of(variable: &Variable) -> Result<Sequence> {
    let values = variable
        .values
        .iter()
        .map(|value| match value.r#type.as_str() {
            "" => Ok(Atomic::untyped(value.text.as_str())),
            "anyURI" | "xs:anyURI" => cast_text(&value.text, AtomicType::AnyUri),
            name => Atomic::from_wire(name, &value.text),
        });
    values.map(|value| value.map(Item::from)).collect()
}
