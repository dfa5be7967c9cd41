//! Walks along edges, without recursion, since a chain can be as long as a change set.

use std::collections::BTreeMap;

use super::graph::Edge;

/// The far ends of the edges that start at each node, in two flat lists.
pub(super) struct Adjacency {
    starts: Vec<usize>,
    ends: Vec<usize>,
}

impl Adjacency {
    pub fn new(nodes: usize, edges: impl Iterator<Item = (usize, usize)>) -> Self {
        let mut edges: Vec<_> = edges.collect();
        edges.sort_unstable();
        let mut starts = vec![0; nodes + 1];
        edges.iter().for_each(|&(from, _)| starts[from + 1] += 1);
        (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
        Self { starts, ends: edges.into_iter().map(|(_, to)| to).collect() }
    }

    pub fn of(&self, node: usize) -> &[usize] {
        &self.ends[self.starts[node]..self.starts[node + 1]]
    }

    /// The nodes not yet seen that `start` leads to, each after all that it leads to.
    fn walk(&self, start: usize, seen: &mut [bool], mut finished: impl FnMut(usize)) {
        let mut path = Vec::new();
        if !std::mem::replace(&mut seen[start], true) {
            path.push((start, self.of(start).iter()));
        }
        while let Some((node, next)) = path.last_mut() {
            match next.find(|&&next| !seen[next]) {
                Some(&next) => {
                    seen[next] = true;
                    path.push((next, self.of(next).iter()));
                }
                None => {
                    finished(*node);
                    path.pop();
                }
            }
        }
    }
}

/// The edges of each group of writes that wait for each other (Kosaraju's algorithm).
pub(super) fn cycles<'a>(nodes: usize, edges: &[Edge<'a>]) -> Vec<Vec<Edge<'a>>> {
    let forward = Adjacency::new(nodes, edges.iter().map(|edge| (edge.from, edge.to)));
    let backward = Adjacency::new(nodes, edges.iter().map(|edge| (edge.to, edge.from)));
    let (mut order, mut seen) = (Vec::with_capacity(nodes), vec![false; nodes]);
    (0..nodes).for_each(|node| forward.walk(node, &mut seen, |node| order.push(node)));

    let mut group = vec![0; nodes];
    seen.fill(false);
    order.into_iter().rev().for_each(|leader| backward.walk(leader, &mut seen, |node| group[node] = leader));
    let mut cycles: BTreeMap<usize, Vec<Edge<'a>>> = BTreeMap::new();
    for edge in edges.iter().filter(|edge| group[edge.from] == group[edge.to]) {
        cycles.entry(group[edge.from]).or_default().push(*edge);
    }
    cycles.into_values().collect()
}

/// The number of edges on the longest path, where there is no cycle.
pub(super) fn depth(nodes: usize, edges: &[Edge<'_>]) -> usize {
    let forward = Adjacency::new(nodes, edges.iter().map(|edge| (edge.from, edge.to)));
    let (mut depths, mut seen) = (vec![0; nodes], vec![false; nodes]);
    for start in 0..nodes {
        forward.walk(start, &mut seen, |node| {
            depths[node] = forward.of(node).iter().map(|&next| depths[next] + 1).max().unwrap_or(0)
        });
    }
    depths.into_iter().max().unwrap_or(0)
}
