//! The command `paths`.

use tamarack_proto::v1::PathCount;

use crate::arguments::Target;
use crate::connection::{Connection, Location};
use crate::failure::Outcome;
use crate::output::Output;

/// A deeper path shows its depth as a number, which keeps the output in proportion to the tree.
const MOST_INDENTS: u32 = 40;

pub fn paths(target: &Target) -> Outcome {
    let list =
        async |connection: &mut Connection| Ok(connection.list_paths(target.collection()).await?);
    print(&Location::required(target)?.run_existing(list)?)
}

/// An element's namespace is shown where it is not its parent's.
pub fn print(paths: &[PathCount]) -> Outcome {
    let most = paths.iter().map(|path| path.nodes).max().unwrap_or(0);
    let (mut output, width) = (Output::new(), most.to_string().len());
    let mut namespaces = vec![""];
    for path in paths {
        namespaces.truncate(path.depth as usize);
        let (sign, usual) = match path.attribute {
            true => ("@", ""),
            false => ("", namespaces.last().copied().unwrap_or_default()),
        };
        let name = match path.namespace.as_str() {
            own if own == usual => path.local_name.clone(),
            own => format!("Q{{{}}}{}", own.escape_debug(), path.local_name),
        };
        let mut indent = "  ".repeat(path.depth.min(MOST_INDENTS) as usize);
        if path.depth > MOST_INDENTS {
            indent += &format!("({}) ", path.depth);
        }
        output.line(&format!("{:>width$}{indent}{sign}{name}", path.nodes))?;
        namespaces.push(&path.namespace);
    }
    output.flush()
}
