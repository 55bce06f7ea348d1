//! Why a part of a query uses no index, and how to change that.

use crate::note::Note;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Axis,
    TypeTest,
    Position,
    ReadsDocuments,
    Effect,
    Version,
    OuterNodes,
    OuterItems,
    Function,
    FunctionItems,
    Namespaces,
    InTry,
    GroupedNodes,
    TooComplex,
    NoSource,
    /// For a test that the shards decide by reading.
    NeedsNode,
    /// As `NeedsNode`, for a comparison of a value that depends on the node alone.
    NeedsField,
    TextOptions,
}

impl Reason {
    fn reason_and_remedy(self) -> (&'static str, &'static str) {
        match self {
            Reason::Axis => (
                "the following and preceding axes are not indexed while a node of release 0.1 is in the cluster",
                "finish the upgrade",
            ),
            Reason::TypeTest => (
                "this kind test is not indexed",
                "test for a name, or for a plain kind such as element()",
            ),
            Reason::Position => (
                "it may depend on a position that the indexes cannot count",
                "if it is a test, put it in boolean(); else use a whole number, or put the path in parentheses",
            ),
            Reason::ReadsDocuments => (
                "it reads other documents for each node, which a shard cannot",
                "bind what does not depend on the node to a variable first",
            ),
            Reason::Effect => ("it calls a function that must run on the coordinator", ""),
            Reason::Version => (
                "the versions of documents are not indexed",
                "add a test of a value or a word, so that fewer nodes are read",
            ),
            Reason::OuterNodes => (
                "it refers to a node from outside the path",
                "compare values, as in string($node), rather than the node itself",
            ),
            Reason::OuterItems => (
                "it uses a variable that may hold nodes, maps or functions",
                "declare an atomic type for the variable, or use only its value",
            ),
            Reason::Function => (
                "it calls a declared function that uses global variables, the clock or other documents",
                "pass what the function needs as arguments",
            ),
            Reason::FunctionItems => (
                "it may give maps, arrays or functions, which shards do not send",
                "return nodes or atomic values, and build the rest from them",
            ),
            Reason::Namespaces => (
                "it depends on a declared base URI, or on the xmlns of a constructor around it",
                "declare the namespaces in the prolog",
            ),
            Reason::InTry => (
                "a try expression must see every error that reading would raise",
                "move the path out of the try expression",
            ),
            Reason::GroupedNodes => (
                "the grouped nodes themselves are used",
                "use only their values, their number, or the first few of them",
            ),
            Reason::TooComplex => (
                "it is too large or too deeply nested to plan",
                "split it up",
            ),
            Reason::NoSource => (
                "its items are not known to be those of a path from collection() or doc()",
                "write the test on the path itself",
            ),
            Reason::NeedsNode => (
                "it needs more of a node than the values of paths below it",
                "add a test of a value or a word, so that fewer nodes are read",
            ),
            Reason::NeedsField => (
                Reason::NeedsNode.reason_and_remedy().0,
                "declare a field that computes the value, or add a test of a value or a word",
            ),
            Reason::TextOptions => (
                "no word of it can be looked up: each depends on the node, is a stop word, or is stemmed with its case",
                "add a plain word with ftand, so that fewer nodes are read",
            ),
        }
    }

    pub fn note(self, expression: String) -> Note {
        let (reason, remedy) = self.reason_and_remedy();
        Note {
            expression,
            index: String::new(),
            reason: reason.to_owned(),
            remedy: remedy.to_owned(),
        }
    }
}

pub fn too_large() -> Note {
    Reason::TooComplex.note("the query".to_owned())
}
