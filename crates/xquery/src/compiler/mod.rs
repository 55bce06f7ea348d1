//! From a syntax tree to a [`Program`].
//!
//! One pass resolves names, raises the remaining static errors, and works out the [`Shape`] of each
//! result from the shapes of its operands. It rewrites nothing that a planner would: the order of
//! evaluation stays that of the text.
//!
//! The submodules add methods to one `Compiler`, which call each other because expressions nest.

mod calls;
mod categories;
mod constructors;
mod control;
mod expressions;
mod flwor;
mod modules;
mod paths;
mod prolog;
mod updates;
mod variables;

use std::sync::Arc;

use foldhash::HashMap;
use tamarack_document::QName;

pub(crate) use calls::{builtin_target, constructor_target};
pub use modules::{ModuleResolver, ModuleSource};

use self::categories::Category;
use self::variables::Frame;
use crate::error::{Code, Result};
use crate::functions::StaticContext;
use crate::program::{
    Body, Construction, ContextItem, Definition, FocusUse, Global, Op, OpKind, Program, Shape,
    UserFunction,
};
use crate::syntax::{Expr, Module, Span};

/// What the caller adds to the static context.
#[derive(Clone, Copy, Default)]
pub struct CompileOptions<'a> {
    pub base_uri: Option<&'a str>,
    /// Finds library modules. Without one, every import fails.
    pub resolver: Option<&'a dyn ModuleResolver>,
}

/// Compiles a main module that imports nothing.
pub fn compile(module: &Module) -> Result<Program> {
    compile_with(module, CompileOptions::default())
}

pub fn compile_with(module: &Module, options: CompileOptions<'_>) -> Result<Program> {
    let Some(body) = &module.body else {
        return Err(Code::XPST0003.error("this is a library module; only a main module can be run"));
    };
    let libraries = modules::load(module, options)?;
    let mut units = vec![modules::LoadedModule {
        module,
        base_uri: options.base_uri,
    }];
    units.extend(
        libraries
            .iter()
            .map(|(module, base_uri)| modules::LoadedModule {
                module,
                base_uri: base_uri.as_deref(),
            }),
    );

    let mut compiler = Compiler::default();
    compiler.prologs(&units)?;
    let main = compiler.body(body)?;
    Ok(Program {
        is_updating: compiler.category(body)? == Category::Updating,
        inherits_namespaces: !compiler.module.isolates_namespaces,
        main,
        functions: compiler.functions,
        globals: compiler.globals,
        definitions: compiler.definitions,
        context_item: compiler.context_item,
        output_options: prolog::output_options(module)?,
        statics: compiler.module.statics,
    })
}

#[derive(Default)]
struct Compiler {
    functions: Vec<UserFunction>,
    globals: Vec<Global>,
    definitions: Vec<Definition>,
    context_item: ContextItem,
    module: ModuleScope,
    /// The frame being compiled, and those of the functions around it, outermost first.
    frame: Frame,
    outer_frames: Vec<Frame>,
    /// The shape of the context item, inside a path or a predicate.
    focus: Option<Shape>,
    /// The parts of the focus that the expression being compiled has read so far.
    focus_use: FocusUse,
}

/// The static context of the module being compiled.
#[derive(Default)]
struct ModuleScope {
    statics: Arc<StaticContext>,
    /// Made when the first constructor needs it.
    construction: Option<Arc<Construction>>,
    /// The `xmlns` attributes of the direct constructors around the current expression.
    constructor_namespaces: Vec<(String, String)>,
    drops_namespaces: bool,
    isolates_namespaces: bool,
    empty_greatest: bool,
    /// Whether spans refer to another text than the user's query.
    is_library: bool,
    functions: HashMap<(QName, usize), usize>,
    globals: HashMap<QName, usize>,
    /// The variable whose initializer is being compiled. A variable is not in scope in its own
    /// initializer.
    hidden_global: Option<usize>,
}

impl Compiler {
    /// Compiles an expression that runs in a frame of its own.
    fn body(&mut self, expr: &Expr) -> Result<Body> {
        self.frame = Frame::default();
        let op = self.compile(expr)?;
        Ok(Body {
            op,
            slots: self.frame.size(),
        })
    }

    fn compile(&mut self, expr: &Expr) -> Result<Op> {
        let outer_use = std::mem::take(&mut self.focus_use);
        let span = self.place(expr.span);
        let mut op = self.expression(expr).map_err(|error| span.locate(error))?;
        op.focus = self.focus_use;
        op.span = span;
        self.focus_use = self.focus_use | outer_use;
        Ok(op)
    }

    fn boxed(&mut self, expr: &Expr) -> Result<Box<Op>> {
        self.compile(expr).map(Box::new)
    }

    fn compile_all(&mut self, exprs: &[Expr]) -> Result<Vec<Op>> {
        exprs.iter().map(|expr| self.compile(expr)).collect()
    }

    /// Compiles an expression that is evaluated for each item of a sequence of this shape.
    fn compile_for_each(&mut self, items: Shape, expr: &Expr) -> Result<Op> {
        let outer = (self.focus.replace(items), self.focus_use);
        self.frame.loops += 1;
        let op = self.compile(expr)?;
        self.frame.loops -= 1;
        (self.focus, self.focus_use) = outer;
        Ok(op)
    }

    fn place(&self, span: Span) -> Span {
        if self.module.is_library {
            Span::default()
        } else {
            span
        }
    }

    fn statics(&self) -> Arc<StaticContext> {
        Arc::clone(&self.module.statics)
    }

    /// An operation that is, or is part of, the expression being compiled.
    fn op(&self, kind: OpKind, shape: Shape) -> Op {
        Op {
            kind,
            shape,
            focus: self.focus_use,
            span: Span::default(),
        }
    }
}
