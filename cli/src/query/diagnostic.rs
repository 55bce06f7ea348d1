//! A query's error, shown with the part of the query that it is about.

use std::io::IsTerminal;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use tamarack_proto::v1::QueryError;

use super::QueryText;
use crate::failure::Failure;
use crate::terminal::say;

pub(super) fn report(error: &QueryError, query: &QueryText) -> Failure {
    let mut group = Group::with_title(Level::ERROR.primary_title(&error.message).id(&error.code));
    if let Some(span) = error.span {
        let text = query.text.as_str();
        // The span comes from a server, so it is not trusted to fit.
        let start = text.floor_char_boundary(span.start as usize);
        let end = text.floor_char_boundary(span.end as usize).max(start);
        let marked = AnnotationKind::Primary.span(start..end);
        group = group.element(Snippet::source(text).path(&query.name).annotation(marked));
    }
    let wants_colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let renderer = if wants_colour {
        Renderer::styled()
    } else {
        Renderer::plain()
    };
    say(renderer.render(&[group]));
    Failure::Reported
}
