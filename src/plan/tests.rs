//! Plans are plain data, so these need no database.

use super::*;
use crate::catalog::expr::Expr;
use crate::catalog::{ColumnDef, ColumnType, ForeignKey, TableDef, Timing, Unique};
use crate::change::{State, diff};
use crate::mapping::assemble::RowNumbers;
use crate::mapping::tape::Writer;
use crate::mapping::{Mapping, key_of, shape_of};

#[derive(Clone, Copy, crate::Aggregate)]
#[uow(table = "nodes")]
struct Node {
    #[uow(id)]
    id: i32,
    /// Unique and required.
    rank: i32,
    /// Both refer to a node.
    previous: Option<i32>,
    next: Option<i32>,
    weight: i32,
}

fn node(id: i32) -> Node {
    Node { id, rank: id, previous: None, next: None, weight: 0 }
}

fn binding() -> Arc<Binding> {
    let shape = shape_of::<Node>().unwrap();
    let root = shape.root();
    let columns = root
        .columns
        .iter()
        .map(|column| ColumnDef::new(column.name.clone(), String::new(), ColumnType::signed(32), column.ty.nullable));
    let mut def = TableDef::unconstrained(root.name.clone(), columns.collect());
    def.uniques = [0, 1]
        .map(|column| Unique { guarantees_uniqueness: true, ..Unique::on(None, vec![Expr::Column(column)]) })
        .into();
    def.referenced = vec![0];
    let reference = |column| ForeignKey {
        name: None,
        columns: vec![column],
        target: root.name.clone(),
        target_columns: vec!["id".to_owned()],
        acts_on_delete: false,
        follows_updates: false,
        may_cascade: false,
        timing: Timing::Immediate,
    };
    def.foreign_keys = [2, 3].map(reference).into();
    Arc::new(Binding::new(shape, &mut |_| Ok(Some(Arc::new(def.clone())))).unwrap())
}

/// The verb and the size of each batch, for nodes that go from one state to another.
fn batches(states: impl IntoIterator<Item = (Option<Node>, Option<Node>)>) -> Vec<String> {
    let tape = |node: Node| {
        let mut writer = Writer::default();
        Node::write(&node, &mut writer).unwrap();
        writer.tape().to_vec()
    };
    let changes = states.into_iter().filter_map(|(old, new)| {
        let key = key_of::<Node>(&old.or(new)?.id).unwrap();
        let (old, new, numbers) = (old.map(tape), new.map(tape), RowNumbers::default());
        let old = old.as_deref().map(|tape| State { tape, version: 1, extent: Default::default(), numbers: &numbers });
        diff(shape_of::<Node>().unwrap(), &key, old, new.as_deref(), 2).unwrap()
    });
    let (changes, bindings) = (ChangeSet::new(changes.collect(), Vec::new()), [binding()]);
    let describe = |batch: &Batch<'_>| {
        let verb =
            if batch.first_write().is_guard() { "Guard".to_owned() } else { format!("{:?}", batch.first_write().verb) };
        format!("{verb} {}", batch.writes.len())
    };
    plan(&changes, &bindings, Means::PLAIN).unwrap().batches.iter().map(describe).collect()
}

const MANY: i32 = 20_000;

#[test]
fn rows_that_do_not_collide_stay_in_one_batch() {
    assert_eq!(batches((0..MANY).map(|id| (None, Some(node(id))))), ["Insert 20000"]);
    assert_eq!(
        batches((0..MANY).map(|id| (Some(node(id)), Some(Node { rank: -1 - id, ..node(id) })))),
        ["Guard 20000"]
    );
}

#[test]
fn only_the_row_that_must_wait_leaves_its_batch() {
    let renumbered =
        (1..100).map(|id| (Some(node(id)), Some(Node { rank: if id == 50 { 0 } else { -id }, ..node(id) })));
    assert_eq!(
        batches(renumbered.chain([(Some(node(0)), None)])),
        ["Guard 1", "Guard 49", "Guard 1", "Guard 49", "Delete 1", "Update 1"]
    );
}

#[test]
fn guards_with_mixed_columns_go_alone_to_keep_the_order_of_locks() {
    let mixed = (0..100).map(|id| {
        (
            Some(node(id)),
            Some(if id % 2 == 0 { Node { weight: 1, ..node(id) } } else { Node { rank: -id, ..node(id) } }),
        )
    });
    assert_eq!(batches(mixed), ["Guard 100", "Update 50", "Update 50"]);
}

#[test]
fn a_long_rotation_steps_aside_at_once() {
    let rotated = (0..MANY).map(|id| (Some(node(id)), Some(Node { rank: (id + 1) % MANY, ..node(id) })));
    assert_eq!(batches(rotated), ["Guard 20000", "Update 20000", "Update 20000"]);
}

#[test]
fn a_knot_of_references_takes_a_few_batches() {
    let linked = |id: i32| Node { previous: Some((id + MANY - 1) % MANY), next: Some((id + 1) % MANY), ..node(id) };
    let added = batches((0..MANY).map(|id| (None, Some(linked(id)))));
    let removed = batches((0..MANY).map(|id| (Some(linked(id)), None)));
    assert!(added.len() <= 6 && removed.len() <= 8, "{} and {} batches", added.len(), removed.len());
}
