//! The role that each route and method needs, once a server has tokens.

/// Each may do all that those before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Anyone,
    Read,
    Write,
    Admin,
    /// Another process of the same cluster.
    Member,
}

use Role::{Admin, Anyone, Member, Read, Write};

/// A path that ends in `/*` stands for all the methods of a service.
#[rustfmt::skip]
pub const RULES: &[(&str, Role)] = &[
    ("/", Anyone),
    ("/console.css", Anyone),
    ("/console.js", Anyone),
    ("/functions.json", Anyone),
    ("/icon.svg", Anyone),
    ("/healthz", Anyone),
    ("/readyz", Anyone),
    ("/metrics", Read),

    ("/tamarack.v1.TamarackService/Get", Read),
    ("/tamarack.v1.TamarackService/List", Read),
    ("/tamarack.v1.TamarackService/Query", Read),
    ("/tamarack.v1.TamarackService/Explain", Read),
    ("/tamarack.v1.TamarackService/ListCollections", Read),
    ("/tamarack.v1.TamarackService/ListMembers", Read),
    ("/tamarack.v1.TamarackService/Changes", Read),
    ("/tamarack.v1.TamarackService/Load", Write),
    ("/tamarack.v1.TamarackService/Revert", Write),
    ("/tamarack.v1.TamarackService/Put", Write),
    ("/tamarack.v1.TamarackService/Delete", Write),
    ("/tamarack.v1.TamarackService/CreateCollection", Write),
    ("/tamarack.v1.TamarackService/DeleteCollection", Admin),
    ("/tamarack.v1.TamarackService/UpdateCollection", Admin),
    ("/tamarack.v1.TamarackService/Drain", Admin),
    ("/tamarack.v1.TamarackService/Recover", Admin),

    ("/tamarack.v1.IndexService/GetIndexes", Read),
    ("/tamarack.v1.IndexService/SuggestIndexes", Read),
    ("/tamarack.v1.IndexService/ListPaths", Read),
    ("/tamarack.v1.IndexService/ListModules", Read),
    ("/tamarack.v1.IndexService/ApplyIndexes", Admin),
    ("/tamarack.v1.IndexService/PutModules", Admin),
    ("/tamarack.v1.IndexService/DeleteModule", Admin),

    ("/tamarack.v1.AdminService/Dump", Read),
    ("/tamarack.v1.AdminService/Restore", Admin),
    ("/tamarack.v1.AdminService/Verify", Admin),
    ("/tamarack.v1.AdminService/Compact", Admin),
    ("/tamarack.v1.AdminService/ListQueries", Admin),
    ("/tamarack.v1.AdminService/CancelQuery", Admin),

    ("/arrow.flight.protocol.FlightService/Handshake", Read),
    ("/arrow.flight.protocol.FlightService/ListFlights", Read),
    ("/arrow.flight.protocol.FlightService/GetFlightInfo", Read),
    ("/arrow.flight.protocol.FlightService/PollFlightInfo", Read),
    ("/arrow.flight.protocol.FlightService/GetSchema", Read),
    ("/arrow.flight.protocol.FlightService/DoGet", Read),
    ("/arrow.flight.protocol.FlightService/ListActions", Read),
    ("/arrow.flight.protocol.FlightService/DoPut", Write),
    ("/arrow.flight.protocol.FlightService/DoExchange", Write),
    ("/arrow.flight.protocol.FlightService/DoAction", Write),

    ("/grpc.health.v1.Health/Check", Read),
    ("/grpc.health.v1.Health/Watch", Read),
    ("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", Read),
    ("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", Read),

    ("/tamarack.cluster.v1.CoordinatorService/*", Member),
    ("/tamarack.cluster.v1.NodeService/*", Member),
    ("/tamarack.raft.v1.RaftService/*", Member),
    ("/tamarack.shard.v1.ShardService/*", Member),
];

/// Whatever has no rule is not routed, so a route that is forgotten here is not open. It takes a
/// token to be told that there is no such path.
pub const UNLISTED: (&str, Role) = ("/unlisted", Read);

pub fn rule_for(path: &str) -> (&'static str, Role) {
    let applies = |(rule, _): &(&str, Role)| match rule.strip_suffix('*') {
        Some(service) => path.starts_with(service),
        None => path == *rule,
    };
    RULES.iter().copied().find(applies).unwrap_or(UNLISTED)
}
