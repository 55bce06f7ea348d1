//! What every request passes before it is routed, be it gRPC, Flight or plain HTTP.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, HOST, ORIGIN, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::http::{StatusCode, Version};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tamarack_coordinator::ReadOnly;
use tonic::{Code, Status};

use crate::access::{Role, UNLISTED, rule_for};
use crate::incoming::Transport;
use crate::secrets::Secrets;
use crate::tokens::{Tokens, name_of};
use crate::traffic::Traffic;

/// Marks a gRPC call that the HTTP API makes, which has the version of HTTP that its caller used.
#[derive(Clone)]
pub struct Relayed;

pub struct Gate {
    pub secrets: Arc<Secrets>,
    pub traffic: Traffic,
    pub is_on_loopback: bool,
    /// The names that a browser may use for a server with no tokens, beside `localhost`.
    pub hosts: Vec<String>,
}

pub async fn pass(State(gate): State<Arc<Gate>>, mut request: Request, next: Next) -> Response {
    let rule @ (_, needed) = rule_for(request.uri().path());
    let verdict = gate.check(&request, needed).and_then(|role| {
        if role < Role::Write {
            request.extensions_mut().insert(ReadOnly);
        }
        check_address(&request, rule)
    });
    // A request for a method's path that is no gRPC call is not counted as one.
    let call = is_grpc(&request).then(|| gate.traffic.begin(rule));
    match (verdict, call.flatten()) {
        (Ok(()), None) => next.run(request).await,
        (Ok(()), Some(call)) => call.follow(next.run(request).await),
        (Err(status), call) => {
            if let Some(mut call) = call {
                call.code = status.code();
            }
            refusal(&request, status)
        }
    }
}

/// For a path that has a rule, but that this kind of server does not offer.
pub async fn unknown_path(request: Request) -> Response {
    refusal(&request, nothing_at(&request))
}

fn nothing_at(request: &Request) -> Status {
    Status::unimplemented(format!("there is nothing at {}", request.uri().path()))
}

/// Only the HTTP API takes parameters, and the calls that it makes come here without them.
fn check_address(request: &Request, rule: (&str, Role)) -> Result<(), Status> {
    let is_method = rule.0.matches('/').count() > 1;
    if rule == UNLISTED || (is_method && !is_grpc(request)) {
        return Err(nothing_at(request));
    }
    match request.uri().query().unwrap_or_default() {
        "" => Ok(()),
        _ => Err(Status::invalid_argument(format!(
            "{} takes no parameters",
            request.uri().path()
        ))),
    }
}

fn is_grpc(request: &Request) -> bool {
    header(request, CONTENT_TYPE).is_some_and(|it| it.starts_with("application/grpc"))
}

fn header(request: &Request, name: axum::http::HeaderName) -> Option<&str> {
    let value = request.headers().get(name)?;
    Some(value.to_str().unwrap_or_default())
}

fn refusal(request: &Request, status: Status) -> Response {
    let is_relayed = request.extensions().get::<Relayed>().is_some();
    if is_relayed || (is_grpc(request) && request.version() == Version::HTTP_2) {
        return status.into_http();
    }
    let text = format!("{}\n", status.message());
    match status.code() {
        Code::Unauthenticated => {
            let challenge = [(WWW_AUTHENTICATE, "Bearer")];
            (StatusCode::UNAUTHORIZED, challenge, text).into_response()
        }
        Code::PermissionDenied => (StatusCode::FORBIDDEN, text).into_response(),
        Code::Unimplemented => (StatusCode::NOT_FOUND, text).into_response(),
        _ => (StatusCode::BAD_REQUEST, text).into_response(),
    }
}

impl Gate {
    /// Gives the role that the request is known to have.
    fn check(&self, request: &Request, needed: Role) -> Result<Role, Status> {
        let is_encrypted = request.extensions().get() == Some(&Transport::Encrypted);
        if !is_encrypted && self.secrets.tls().is_some() {
            let message = "this server uses TLS: write its address with https://";
            return Err(Status::failed_precondition(message));
        }
        if needed == Role::Anyone {
            return Ok(needed);
        }
        let host = request.uri().authority().map(Authority::as_str);
        let host = host.or(header(request, HOST)).unwrap_or_default();
        let origin = header(request, ORIGIN);
        let is_own = |origin: &str| {
            let authority = origin.split_once("://");
            authority.is_some_and(|(_, authority)| authority.eq_ignore_ascii_case(host))
        };
        if !origin.is_none_or(is_own) {
            let message = "a page from another origin may not use this server";
            return Err(Status::permission_denied(message));
        }
        if let Some(tokens) = self.secrets.tokens() {
            return check_token(&tokens, request, needed);
        }
        // A page can have its own name resolve to this server, and is then of the same origin. It
        // cannot pass a certificate's check that way, and browsers speak HTTP/2 only within TLS.
        let may_be_page = !is_encrypted
            && request.version() < Version::HTTP_2
            && (self.is_on_loopback || origin.is_some());
        if may_be_page && !self.is_called(host) {
            let message =
                "this server has no tokens, and answers to that name only with --allow-host";
            return Err(Status::permission_denied(message));
        }
        Ok(Role::Member)
    }

    fn is_called(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else {
            return host.is_empty();
        };
        let name = authority.host().trim_matches(['[', ']']);
        let mut names = self.hosts.iter().map(String::as_str).chain(["localhost"]);
        name.parse::<IpAddr>().is_ok() || names.any(|known| known.eq_ignore_ascii_case(name))
    }
}

fn check_token(tokens: &Tokens, request: &Request, needed: Role) -> Result<Role, Status> {
    let shown = header(request, AUTHORIZATION).and_then(|value| value.split_once(' '));
    let Some((_, token)) = shown.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) else {
        return Err(Status::unauthenticated(
            "this server needs a token: set TAMARACK_TOKEN, or send `authorization: Bearer TOKEN`",
        ));
    };
    let role = tokens.role_of(token.trim().as_bytes());
    let role = role.ok_or_else(|| Status::unauthenticated("the token is not known"))?;
    match needed {
        _ if role >= needed => Ok(role),
        Role::Member => Err(Status::permission_denied(
            "this server offers no such call to clients",
        )),
        _ => Err(Status::permission_denied(format!(
            "this needs the role {}, and the token has {}",
            name_of(needed),
            name_of(role)
        ))),
    }
}
