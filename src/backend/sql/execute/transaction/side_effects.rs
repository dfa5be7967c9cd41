//! Counts the writes of a transaction that may have changed other rows than their own.

use crate::catalog::{Binding, BoundTable};
use crate::mapping::Shape;
use crate::plan::{Verb, Write};

#[derive(Debug, Default)]
pub(crate) struct SideEffects {
    /// These reach only the tables that have a foreign key with an action.
    cascades: u64,
    /// These may reach any table.
    triggers: u64,
    /// Any write may show in a read-only view.
    writes: u64,
}

impl SideEffects {
    pub fn note(&mut self, write: &Write<'_>) {
        match write.verb {
            Verb::Insert | Verb::Restore => {
                self.writes += 1;
                self.triggers += u64::from(write.table.def.triggers.insert);
            }
            Verb::Update | Verb::Spare { .. } => self.note_update(write.table, write.set.iter().copied()),
            Verb::Delete | Verb::Stash => self.note_delete(write.table),
        }
    }

    pub fn note_update(&mut self, table: &BoundTable, mut columns: impl Iterator<Item = usize>) {
        let def = &table.def;
        self.writes += 1;
        self.triggers += u64::from(def.triggers.update);
        self.cascades += u64::from(def.is_view || columns.any(|column| def.referenced.contains(&table.real[column])));
    }

    pub fn note_delete(&mut self, table: &BoundTable) {
        self.writes += 1;
        self.triggers += u64::from(table.def.triggers.delete);
        self.cascades += u64::from(table.def.may_be_referenced());
    }

    pub fn are_none_on(&self, shape: &Shape) -> bool {
        self.cascades + self.triggers == 0 && !shape.is_read_only
    }

    /// Those that may have reached an aggregate type.
    pub fn on(&self, binding: &Binding) -> u64 {
        if binding.shape.is_read_only && binding.tables.iter().any(|table| table.def.is_view) {
            return self.writes;
        }
        let is_exposed = binding.tables.iter().any(|table| table.def.is_view || table.may_be_cascaded_to());
        self.triggers + if is_exposed { self.cascades } else { 0 }
    }
}
