//! A tape taken apart into rows.

use super::assemble::Assembler;
use super::shape::{Keyed, Place, Shape, Table};
use super::tape::{Reader, Writer};
use super::{Fault, Key};
use crate::error::{Error, Result};
use crate::value::{Value, ValueError};

/// A row with the rows of its children. Link, version and position are NULL until they are set.
#[derive(Debug, Clone)]
pub(crate) struct Row<'a> {
    pub values: Vec<Value<'a>>,
    pub children: Vec<Vec<Row<'a>>>,
}

pub(crate) fn decode<'a>(shape: &'static Shape, tape: &'a [u8], id: &Key) -> Result<Row<'a>> {
    row(shape, 0, &mut Reader::new(tape, 0), id)
}

/// Two states of one aggregate, where possible without the children that are the same in both.
pub(crate) fn decode_both<'a>(shape: &'static Shape, tapes: [&'a [u8]; 2], id: &Key) -> Result<[Row<'a>; 2]> {
    let mut lists = [Vec::new(), Vec::new()];
    let mut root = |side: usize| {
        fields(shape, 0, &mut Reader::new(tapes[side], 0), id, |_, reader| {
            lists[side].push(reader.clone());
            reader.skip(1);
            Ok(Vec::new())
        })
    };
    let mut roots = [root(0)?, root(1)?];
    let [old, new] = lists;
    for (nth, (mut old, mut new)) in old.into_iter().zip(new).enumerate() {
        let child = shape.root().children[nth];
        [roots[0].children[nth], roots[1].children[nth]] = match edited(shape, child, old.clone(), new.clone(), id) {
            Some(edited) => edited,
            None => [rows(shape, child, &mut old, id)?, rows(shape, child, &mut new, id)?],
        };
    }
    Ok(roots)
}

/// The children that differ, if all are where they were and have the ids that they had. Those
/// that are left out must not matter to the rest, as they would to positions or to keys of their own.
fn edited<'a>(
    shape: &'static Shape,
    index: usize,
    mut old: Reader<'a>,
    mut new: Reader<'a>,
    id: &Key,
) -> Option<[Vec<Row<'a>>; 2]> {
    let (table, count) = (&shape.tables[index], old.enter_list());
    let stands_alone =
        table.keyed == Keyed::Id && table.position.is_none() && table.children.is_empty() && !table.own_key;
    if !stands_alone || new.enter_list() != count {
        return None;
    }
    let read = |reader: &mut Reader<'a>| row(shape, index, reader, id).ok();
    let same_id = |a: &Row<'_>, b: &Row<'_>| table.key.iter().all(|&column| a.values[column] == b.values[column]);
    let (mut edited, mut previous) = ([Vec::new(), Vec::new()], None);
    for nth in 1..=count {
        let start = old.clone();
        old.skip(table.places.len());
        if !new.skip_same(old.since(start.position())) {
            let (before, after) = (read(&mut start.clone())?, read(&mut new)?);
            // Children load in the order of their ids, so one that is stored twice is next to itself.
            let mut neighbours = previous.into_iter().chain((nth < count).then(|| old.clone()));
            if !same_id(&before, &after)
                || neighbours.any(|mut at| read(&mut at).is_none_or(|other| same_id(&before, &other)))
            {
                return None;
            }
            edited[0].push(before);
            edited[1].push(after);
        }
        previous = Some(start);
    }
    Some(edited)
}

fn rows<'a>(shape: &'static Shape, index: usize, reader: &mut Reader<'a>, id: &Key) -> Result<Vec<Row<'a>>> {
    let count = reader.enter_list();
    let mut rows = Vec::with_capacity(count);
    for _ in 0..count {
        rows.push(row(shape, index, reader, id)?);
    }
    Ok(rows)
}

fn row<'a>(shape: &'static Shape, index: usize, reader: &mut Reader<'a>, id: &Key) -> Result<Row<'a>> {
    fields(shape, index, reader, id, |child, reader| rows(shape, child, reader, id))
}

fn fields<'a>(
    shape: &'static Shape,
    index: usize,
    reader: &mut Reader<'a>,
    id: &Key,
    mut collection: impl FnMut(usize, &mut Reader<'a>) -> Result<Vec<Row<'a>>>,
) -> Result<Row<'a>> {
    let table = &shape.tables[index];
    let mut values: Vec<_> = table.columns.iter().map(|_| Value::Null).collect();
    let mut children = Vec::with_capacity(table.children.len());
    for place in &table.places {
        match *place {
            Place::Column(column) => {
                if !fill(&mut values[column], reader.value()) {
                    let reason = ValueError::new("it differs from the key under which the map holds the child");
                    return Err(shape.value_error(index, column, Some(id), reason));
                }
            }
            Place::Children(nth) => children.push(collection(table.children[nth], reader)?),
        }
    }
    Ok(Row { values, children })
}

/// Sets a column that several places lead to. False if they disagree.
#[inline]
fn fill<'a>(column: &mut Value<'a>, value: Value<'a>) -> bool {
    if column.is_null() {
        *column = value;
        return true;
    }
    value.is_null() || *column == value
}

/// Gives children their parent's key, and the positions of a list that has no gaps.
pub(crate) fn adopt<'a>(
    shape: &'static Shape,
    index: usize,
    rows: &mut [Row<'a>],
    parent: &[Value<'a>],
    id: &Key,
) -> Result<()> {
    let table = &shape.tables[index];
    for (row, position) in rows.iter_mut().zip(table.first_position..) {
        for (column, &source) in table.link.iter().enumerate() {
            if !fill(&mut row.values[column], parent[source].clone()) {
                return Err(shape.value_error(
                    index,
                    column,
                    Some(id),
                    ValueError::new("it differs from the parent's id"),
                ));
            }
        }
        table.constants().for_each(|(column, value)| row.values[column] = value.borrowed());
        if let Some(column) = table.position {
            row.values[column] = Value::Int(position);
        }
    }
    Ok(())
}

/// How many rows an aggregate has in one of its tables.
pub(crate) fn count(shape: &'static Shape, tape: &[u8], id: &Key, table: usize) -> Result<usize> {
    let mut count = 0;
    each_row(shape, tape, id, &mut |index, _| count += usize::from(index == table)).map(|()| count)
}

/// Is given each row with its table, parents first, and may change it before its children are linked to it.
pub(crate) type Visit<'v, 'a> = &'v mut dyn FnMut(usize, &mut [Value<'a>]);

pub(crate) fn each_row<'a>(shape: &'static Shape, tape: &'a [u8], id: &Key, visit: Visit<'_, 'a>) -> Result<()> {
    fn walk<'a>(shape: &'static Shape, index: usize, mut row: Row<'a>, id: &Key, visit: Visit<'_, 'a>) -> Result<()> {
        visit(index, &mut row.values);
        for (&child, mut rows) in shape.tables[index].children.iter().zip(row.children) {
            adopt(shape, child, &mut rows, &row.values, id)?;
            rows.into_iter().try_for_each(|row| walk(shape, child, row, id, visit))?;
        }
        Ok(())
    }
    let mut root = decode(shape, tape, id)?;
    root.values[shape.version()] = Value::Int(0);
    walk(shape, 0, root, id, visit)
}

/// The tape as a database would give it back: children without a position in key order, and with what `generate` sets.
pub(crate) fn as_loaded<'a>(
    shape: &'static Shape,
    tape: &'a [u8],
    id: &Key,
    generate: Visit<'_, 'a>,
) -> Result<Box<[u8]>> {
    let mut assembler = Assembler::new(shape);
    each_row(shape, tape, id, &mut |index, row| {
        generate(index, row);
        row.iter().for_each(|value| assembler.push(index, value));
    })?;
    Ok(assembler.finish()?.pop().map(|stored| stored.tape).unwrap_or_default())
}

/// The tape with other values in some columns of the root. An empty tape stands for all NULLs.
pub(crate) fn with_values(shape: &Shape, tape: &[u8], set: &[(usize, Value<'_>)]) -> Box<[u8]> {
    let (mut reader, mut writer) = (Reader::new(tape, 0), Writer::default());
    for place in &shape.root().places {
        let start = reader.position();
        reader.skip(1);
        match (set.iter().find(|(column, _)| *place == Place::Column(*column)), reader.since(start)) {
            (Some((_, value)), _) => writer.push(value),
            (None, []) => writer.push(&Value::Null),
            (None, bytes) => writer.splice(bytes),
        }
    }
    writer.tape().into()
}

/// The tape with another id, in the root and in the children's fields that repeat it. The id is one column.
pub(crate) fn with_id(shape: &Shape, tape: &[u8], id: &Value<'_>) -> Box<[u8]> {
    fn copy(
        shape: &Shape,
        index: usize,
        at: Option<usize>,
        id: &Value<'_>,
        reader: &mut Reader<'_>,
        writer: &mut Writer,
    ) {
        for place in &shape.tables[index].places {
            match *place {
                Place::Column(column) => match reader.value() {
                    // It is NULL in the other variants.
                    old if at == Some(column) && !old.is_null() => writer.push(id),
                    old => writer.push(&old),
                },
                Place::Children(nth) => {
                    let child = shape.tables[index].children[nth];
                    let at = shape.tables[child].link.iter().position(|&source| Some(source) == at);
                    let Ok(()) = writer.list(0..reader.enter_list(), |_, writer| {
                        copy(shape, child, at, id, reader, writer);
                        Ok::<_, std::convert::Infallible>(())
                    });
                }
            }
        }
    }
    let (mut reader, mut writer) = (Reader::new(tape, 0), Writer::default());
    copy(shape, 0, shape.id().first().copied(), id, &mut reader, &mut writer);
    writer.tape().into()
}

/// The id on a tape.
pub(crate) fn key(shape: &Shape, tape: &[u8]) -> Key {
    let root = shape.root();
    let mut key = vec![Value::Null; root.key.len()];
    let mut reader = Reader::new(tape, 0);
    for place in &root.places {
        let value = reader.value();
        if let Some(part) = root.key.iter().position(|&column| *place == Place::Column(column)) {
            fill(&mut key[part], value);
            if !key.iter().any(Value::is_null) {
                break;
            }
        }
    }
    key.into_iter().collect()
}

/// Names the field at which reading or writing stopped. The derives pass no names along, so
/// nothing is paid for them until something fails.
pub(super) fn fault_at(shape: &'static Shape, tape: &[u8], offset: usize, id: Option<&Key>, fault: Fault) -> Error {
    let reason = match fault {
        Fault::Invalid(reason) => reason,
        Fault::Value(error) => match locate(shape, 0, &mut Reader::new(tape, 0), offset) {
            Some((table, Place::Column(column))) => return shape.value_error(table, column, id, error),
            Some((table, Place::Children(nth))) => {
                let Table { path, name, .. } = &shape.tables[shape.tables[table].children[nth]];
                format!("{path} (table \"{name}\"): {}", error.0).into()
            }
            None => return shape.value_error(0, shape.version(), id, error),
        },
    };
    Error::Invalid { aggregate: shape.name, id: id.map(Key::to_string).unwrap_or_default(), reason }
}

fn locate(shape: &Shape, index: usize, reader: &mut Reader<'_>, offset: usize) -> Option<(usize, Place)> {
    let table = &shape.tables[index];
    table.places.iter().find_map(|&place| match place {
        _ if reader.position() >= offset => Some((index, place)),
        Place::Column(_) => {
            reader.value();
            None
        }
        Place::Children(nth) => {
            (0..reader.enter_list()).find_map(|_| locate(shape, table.children[nth], reader, offset))
        }
    })
}
