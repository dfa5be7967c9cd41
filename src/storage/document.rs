//! A document: one row, with the aggregate's JSON beside its id and version.

use super::upgraded;
use crate::change::RowChange;
use crate::error::Result;
use crate::mapping::assemble::Stored;
use crate::mapping::serialized::SerializedForm;
use crate::mapping::serialized::document::{JSON, SCHEMA, STAMP};
use crate::mapping::{Shape, tree};
use crate::spec::{Candidate, Filter, Op};
use crate::value::Value;

pub(crate) fn lift(shape: &'static Shape, form: &'static SerializedForm, head: &Stored) -> Result<Stored> {
    let row = Candidate::new(&form.head, &head.tape).values;
    let json = upgraded(shape, form, &head.key, &row[form.own(SCHEMA)], &row[form.own(JSON)])?;
    let copies = form.copies.iter().copied().zip(row.iter().map(Value::borrowed));
    let values: Vec<_> = copies.chain([(form.document, Value::Json(json))]).collect();
    Ok(Stored::new(head.key.clone(), head.version, tree::with_values(shape, &[], &values)))
}

/// The head's own columns after a change.
pub(super) fn own(form: &SerializedForm, root: &RowChange) -> Vec<(usize, Value<'static>)> {
    let (json, schema) = (root.values()[form.document].clone(), Value::Int(form.layout.schema.into()));
    vec![(JSON, json), (SCHEMA, schema), (STAMP, Value::Int(form.stamp))]
}

/// The heads whose index columns were not written for this schema and these indexed fields. Those
/// of a newer schema are taken at their word, so that they fail only the queries that find them.
pub(super) fn outdated(form: &SerializedForm) -> Filter {
    let stamp = |op| Filter::Compare(form.own(STAMP), op, Value::Int(form.stamp));
    // An index can answer this, and not `<>`.
    let differs = Filter::IsNull(form.own(STAMP)).or(stamp(Op::Lt)).or(stamp(Op::Gt));
    differs.and(Filter::Compare(form.own(SCHEMA), Op::Le, Value::Int(form.layout.schema.into())))
}
