//! A document: one row, with the aggregate's JSON beside its id and version.

use super::upgraded;
use crate::change::RowChange;
use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::serialized::Kept;
use crate::mapping::serialized::document::{JSON, SCHEMA, STAMP};
use crate::mapping::{Shape, tree};
use crate::spec::{Candidate, Filter, Op};
use crate::value::Value;

pub(crate) fn lift(shape: &'static Shape, kept: &'static Kept, head: &Stored) -> Result<Stored> {
    let row = Candidate::new(&kept.head, &head.tape).values;
    let json = upgraded(shape, kept, &head.key, &row[kept.own(SCHEMA)], &row[kept.own(JSON)])?;
    let copies = kept.copies.iter().copied().zip(row.iter().map(Value::borrowed));
    let values: Vec<_> = copies.chain([(kept.document, Value::Json(json))]).collect();
    Ok(Stored::new(head.key.clone(), head.version, tree::with_values(shape, &[], &values)))
}

/// The head's own columns after a change.
pub(super) fn own(kept: &Kept, root: &RowChange) -> Vec<(usize, Value<'static>)> {
    let (json, schema) = (root.values()[kept.document].clone(), Value::Int(kept.layout.schema.into()));
    vec![(JSON, json), (SCHEMA, schema), (STAMP, Value::Int(kept.stamp))]
}

/// The heads whose index columns were not written for this schema and these indexed fields. Those
/// of a newer schema are taken at their word, so that they fail only the queries that find them.
pub(super) fn outdated(kept: &Kept) -> Filter {
    let stamp = |op| Filter::Compare(kept.own(STAMP), op, Value::Int(kept.stamp));
    // An index can answer this, and not `<>`.
    let differs = Filter::IsNull(kept.own(STAMP)).or(stamp(Op::Lt)).or(stamp(Op::Gt));
    differs.and(Filter::Compare(kept.own(SCHEMA), Op::Le, Value::Int(kept.layout.schema.into())))
}
