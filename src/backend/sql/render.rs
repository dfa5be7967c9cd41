//! Turns plans and queries into statements. Nothing here does input or output.

pub(super) mod bound_schema;
pub(super) mod commands;
pub(super) mod conditions;
pub(super) mod ddl;
pub(super) mod key_encodings;
pub(super) mod links;
pub(super) mod partitions;
pub(super) mod rows;
pub(super) mod select;
pub(super) mod statement;
pub(super) mod syntax;
pub(super) mod varieties;
