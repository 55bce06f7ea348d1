//! Adding up the paths of segments, and then of shards.

use std::collections::BTreeMap;

use crate::v1::PathCount;

/// Whether it is an element's, the local name, and the namespace: the order of siblings.
type Step = (bool, String, String);

#[derive(Default)]
struct Entry {
    nodes: u64,
    children: BTreeMap<Step, usize>,
}

pub struct PathTree(Vec<Entry>);

impl Default for PathTree {
    fn default() -> PathTree {
        PathTree(vec![Entry::default()])
    }
}

impl PathTree {
    /// Takes a tree in preorder, whose siblings may be in any order.
    pub fn add(&mut self, paths: impl IntoIterator<Item = PathCount>) {
        let mut ancestors = vec![0];
        for path in paths {
            ancestors.truncate(path.depth.max(1) as usize);
            let (parent, fresh) = (ancestors[ancestors.len() - 1], self.0.len());
            let step = (!path.attribute, path.local_name, path.namespace);
            let own = *self.0[parent].children.entry(step).or_insert(fresh);
            if own == fresh {
                self.0.push(Entry::default());
            }
            self.0[own].nodes += path.nodes;
            ancestors.push(own);
        }
    }

    /// Leaves out the paths that no node has.
    pub fn into_list(mut self) -> Vec<PathCount> {
        let mut list = Vec::new();
        let mut levels = vec![std::mem::take(&mut self.0[0].children).into_iter()];
        while let Some(level) = levels.last_mut() {
            let Some(((is_element, local_name, namespace), own)) = level.next() else {
                levels.pop();
                continue;
            };
            let Entry { nodes, children } = std::mem::take(&mut self.0[own]);
            if nodes > 0 {
                list.push(PathCount {
                    depth: levels.len() as u32,
                    attribute: !is_element,
                    namespace,
                    local_name,
                    nodes,
                });
                levels.push(children.into_iter());
            }
        }
        list
    }
}
