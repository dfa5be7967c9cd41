//! Builds an aggregate that satisfies a filter, to show that there is one.

use super::{Goal, Solver, counts, values};
use crate::mapping::layout::Form;
use crate::mapping::shape::Place;
use crate::mapping::tape::Writer;
use crate::mapping::{Codec, tree};
use crate::spec::{Candidate, Filter};

/// The most children to make for one condition.
const MOST_CHILDREN: u64 = 100;

/// Only the aggregate's own code knows which values go together, so each guess is put to it.
pub(super) fn exists(solver: &Solver<'static>, codec: &Codec, filter: &Filter) -> bool {
    let shape = solver.shape;
    let is_real = |guess: Vec<u8>| {
        let (key, mut writer) = (tree::key(shape, &guess), Writer::default());
        let written = codec.read(&guess, &key, 1).and_then(|object| codec.write(&*object, None, &mut writer));
        written.is_ok() && Candidate::new(shape, writer.tape()).satisfies(filter)
    };
    let mut accept =
        |tests: &[Goal<'_>]| [false, true].into_iter().filter_map(|sparse| row(solver, 0, tests, sparse)).any(is_real);
    shape.format.has_field_columns() && solver.search(0, vec![(filter, true)], Vec::new(), 0, &mut accept) == Some(true)
}

/// The tape of a row. `sparse` leaves out all that is optional.
fn row(solver: &Solver<'_>, index: usize, tests: &[Goal<'_>], sparse: bool) -> Option<Vec<u8>> {
    let (table, counts, mut writer) = (&solver.shape.tables[index], counts(tests), Writer::default());
    for place in &table.places {
        match *place {
            Place::Column(column) => {
                let own: Vec<_> = tests.iter().filter(|(test, _)| test.column() == Some(column)).copied().collect();
                writer.push(&values::example(table.columns[column].ty, &own, sparse)?);
            }
            Place::Children(nth) => {
                let (child, mut rows) = (table.children[nth], Vec::new());
                for count in
                    counts.iter().filter(|count| count.table == child && (1..=MOST_CHILDREN).contains(&count.least))
                {
                    let mut found = None;
                    solver.search(child, count.goals(&counts), Vec::new(), 0, &mut |tests| {
                        found = row(solver, child, tests, sparse);
                        found.is_some()
                    });
                    rows.extend(std::iter::repeat_n(found?, count.least as usize));
                }
                if rows.is_empty() && !sparse && solver.shape.tables[child].form == Form::Single {
                    rows.push(row(solver, child, &[], sparse)?);
                }
                writer
                    .list(rows.iter(), |row, writer| {
                        writer.splice(row);
                        Ok::<_, ()>(())
                    })
                    .ok()?;
            }
        }
    }
    Some(writer.tape().to_vec())
}
