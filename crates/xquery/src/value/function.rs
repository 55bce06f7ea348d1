//! Function items. This module knows their names and arities; the body is whatever the maker of
//! the function put there, and only the evaluator calls it.

use std::any::Any;
use std::fmt;
use std::rc::Rc;

use tamarack_document::QName;

use super::release;

#[derive(Clone)]
pub struct Function(Rc<Parts>);

struct Parts {
    name: Option<QName>,
    arity: usize,
    body: Box<dyn Any>,
}

impl Drop for Parts {
    fn drop(&mut self) {
        release::without_recursion(std::mem::replace(&mut self.body, Box::new(())));
    }
}

impl Function {
    pub fn new(name: Option<QName>, arity: usize, body: impl Any) -> Function {
        Function(Rc::new(Parts {
            name,
            arity,
            body: Box::new(body),
        }))
    }

    pub fn name(&self) -> Option<&QName> {
        self.0.name.as_ref()
    }

    pub fn arity(&self) -> usize {
        self.0.arity
    }

    /// The body, if it is of this type.
    pub fn body<Body: Any>(&self) -> Option<&Body> {
        self.0.body.downcast_ref()
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?}#{}", self.0.name, self.0.arity)
    }
}
