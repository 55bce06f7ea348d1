//! Reading a pattern, which is written as a path of XQuery is.

use tamarack_document::{Axis, Kind, NodeTest, Pattern};
use tamarack_xquery::syntax::{self, Expr, ExprKind, NameTest, Namespaces};

const FORM: &str = "a pattern is a name, @name, or a path of those with /, // and *";

pub fn read(text: &str, namespaces: &Namespaces) -> Result<Pattern, String> {
    let module = syntax::parse_with(text, namespaces.clone());
    let module = module.map_err(|error| format!("in the pattern {text:?}: {}", error.message()))?;
    let path = module.body.as_ref().filter(|_| module.prolog.is_empty());
    path.and_then(of_path)
        .ok_or_else(|| format!("{text:?} is no pattern; {FORM}"))
}

fn of_path(mut path: &Expr) -> Option<Pattern> {
    let mut steps = Vec::new();
    while let ExprKind::Path(left, right) = &path.kind {
        steps.push(&**right);
        path = left;
    }
    steps.push(path);
    let mut pattern = Pattern {
        own: test_of(steps[0])?,
        context: Vec::new(),
    };
    let mut axis = Axis::Parent;
    for &step in &steps[1..] {
        if step.is_descendant_or_self_step() {
            axis = Axis::Ancestor;
        } else if axis == Axis::Parent || step.kind != ExprKind::Root {
            let test = test_of(step).filter(|_| !is_attribute(step))?;
            pattern
                .context
                .push((std::mem::replace(&mut axis, Axis::Parent), test));
        }
    }
    Some(pattern)
}

fn is_attribute(step: &Expr) -> bool {
    matches!(&step.kind, ExprKind::Step(step) if step.axis == Axis::Attribute)
}

fn test_of(step: &Expr) -> Option<NodeTest> {
    let step = match &step.kind {
        ExprKind::Root => return Some(NodeTest::Kind(Kind::Document)),
        ExprKind::Step(step) if step.predicates.is_empty() => step,
        _ => return None,
    };
    let kind = match step.axis {
        Axis::Child => Kind::Element,
        Axis::Attribute => Kind::Attribute,
        _ => return None,
    };
    let syntax::NodeTest::Name(name) = &step.test else {
        return None;
    };
    Some(match name {
        NameTest::Name(name) => NodeTest::Name(kind, name.clone()),
        NameTest::Local(local) => NodeTest::Local(kind, local.as_str().into()),
        NameTest::Namespace(uri) => NodeTest::Namespace(kind, uri.as_str().into()),
        NameTest::Any => NodeTest::Kind(kind),
    })
}
