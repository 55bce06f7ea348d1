//! Arrow Flight: tables as streams of record batches, with an endpoint for each shard.
//!
//! A descriptor's command is a [`Table`] in JSON. It serves as a ticket too, for all rows in order.

use std::pin::Pin;

use arrow_flight::flight_service_server::FlightService;
use arrow_flight::{
    Action, ActionType, Criteria, Empty, FlightData, FlightDescriptor, FlightEndpoint, FlightInfo,
    HandshakeRequest, HandshakeResponse, PollInfo, PutResult, SchemaResult, Ticket,
};
use tamarack_table::TableDescription;
use tokio_stream::{Stream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use super::{Answer, Coordinator};
use crate::query::{Description, Responses};

type Replies<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

fn table_of(json: &[u8]) -> Result<TableDescription, Status> {
    serde_json::from_slice(json).map_err(|error| {
        let mut cause = error.to_string();
        cause.truncate(cause.floor_char_boundary(1000));
        Status::invalid_argument(format!("expected a table in JSON: {cause}"))
    })
}

fn only_reads<T>() -> Answer<T> {
    Err(Status::unimplemented(
        "Flight serves GetFlightInfo, GetSchema and DoGet here",
    ))
}

fn location(url: &str) -> String {
    match url.split_once("://") {
        Some(("https", address)) => format!("grpc+tls://{address}"),
        Some((_, address)) => format!("grpc+tcp://{address}"),
        None => format!("grpc+tcp://{url}"),
    }
}

/// Each endpoint has all of `locations`, beginning with another one. With none, a client stays with
/// the server that it has asked.
fn info_of(description: Description, locations: &[String]) -> Result<FlightInfo, Status> {
    let internal = |cause: &dyn ToString| Status::internal(cause.to_string());
    let info = FlightInfo::new().try_with_schema(&description.schema);
    let info = info.map_err(|error| internal(&error))?;
    let ordered = serde_json::to_vec(&description.ordered).map_err(|error| internal(&error))?;
    let mut info = info.with_app_metadata(ordered);
    for (number, table) in description.tickets.iter().enumerate() {
        let ticket = serde_json::to_vec(table).map_err(|error| internal(&error))?;
        let in_turn = locations.iter().cycle().skip(number).take(locations.len());
        let endpoint = FlightEndpoint::new().with_ticket(Ticket::new(ticket));
        info = info.with_endpoint(in_turn.fold(endpoint, FlightEndpoint::with_location));
    }
    Ok(info)
}

impl Coordinator {
    async fn describe_table(&self, descriptor: FlightDescriptor) -> Result<FlightInfo, Status> {
        let table = table_of(&descriptor.cmd)?;
        let members = self.cluster.iter().flat_map(|it| it.members().members);
        let usable = members.filter(|it| it.coordinator && it.away_seconds == 0 && !it.draining);
        let locations: Vec<_> = usable.map(|member| location(&member.url)).collect();
        let answer = move |description| info_of(description, &locations);
        let mut responses = (self.queries).describe_table(table, self.query_limits, answer);
        let stopped = || Err(Status::internal("the table has no description"));
        let info = responses.next().await.unwrap_or_else(stopped)?;
        Ok(info.with_descriptor(descriptor))
    }
}

#[tonic::async_trait]
impl FlightService for Coordinator {
    type HandshakeStream = Replies<HandshakeResponse>;
    type ListFlightsStream = Replies<FlightInfo>;
    type DoGetStream = Responses<FlightData>;
    type DoPutStream = Replies<PutResult>;
    type DoExchangeStream = Replies<FlightData>;
    type DoActionStream = Replies<arrow_flight::Result>;
    type ListActionsStream = Replies<ActionType>;

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> Answer<FlightInfo> {
        let info = self.describe_table(request.into_inner()).await;
        info.map(Response::new)
    }

    async fn get_schema(&self, request: Request<FlightDescriptor>) -> Answer<SchemaResult> {
        let schema = self.describe_table(request.into_inner()).await?.schema;
        Ok(Response::new(SchemaResult { schema }))
    }

    async fn do_get(&self, request: Request<Ticket>) -> Answer<Self::DoGetStream> {
        let table = table_of(&request.get_ref().ticket)?;
        let batches = self.queries.read_table(table, self.query_limits);
        Ok(Response::new(batches))
    }

    async fn list_flights(&self, _: Request<Criteria>) -> Answer<Self::ListFlightsStream> {
        Ok(Response::new(Box::pin(tokio_stream::empty())))
    }

    async fn list_actions(&self, _: Request<Empty>) -> Answer<Self::ListActionsStream> {
        Ok(Response::new(Box::pin(tokio_stream::empty())))
    }

    async fn handshake(
        &self,
        _: Request<Streaming<HandshakeRequest>>,
    ) -> Answer<Self::HandshakeStream> {
        only_reads()
    }

    async fn poll_flight_info(&self, _: Request<FlightDescriptor>) -> Answer<PollInfo> {
        only_reads()
    }

    async fn do_put(&self, _: Request<Streaming<FlightData>>) -> Answer<Self::DoPutStream> {
        only_reads()
    }

    async fn do_exchange(
        &self,
        _: Request<Streaming<FlightData>>,
    ) -> Answer<Self::DoExchangeStream> {
        only_reads()
    }

    async fn do_action(&self, _: Request<Action>) -> Answer<Self::DoActionStream> {
        only_reads()
    }
}
