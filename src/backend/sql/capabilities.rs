//! The differences between databases that are plain facts. Those that take code are in `dialect`.

use crate::plan::Circles;

#[derive(Debug)]
pub(crate) struct Capabilities {
    /// As errors show it.
    pub name: &'static str,
    /// OpenTelemetry's `db.system.name`.
    pub telemetry_name: &'static str,

    /// The mark around a name.
    pub quote: char,
    /// Whether a placeholder is `$1`, and not `?`.
    pub numbers_parameters: bool,
    /// Whether the values of one column in many rows travel as one parameter.
    pub binds_arrays: bool,
    /// How many parameters a statement gets at most.
    pub most_parameters: usize,
    /// The longest `IN` list that gets a parameter for each value.
    pub longest_list: usize,
    /// How the columns of `Syntax::values_table` are named, before their number.
    pub cell_prefix: &'static str,
    /// Whether `= ?` makes it prepare a statement again for each value. `= +?` does not.
    pub replans_for_bare_parameters: bool,
    /// Whether NULL sorts after all values, unless the statement says otherwise.
    pub sorts_null_last: bool,
    /// Whether an index serves `(a, b) > (?, ?)`.
    pub seeks_by_row_values: bool,
    /// Whether its comparison of a decimal, date or time in text is right for every form that loads.
    pub always_parses_text: bool,
    /// A `WHERE` that keeps the rows whose `v` is not text. Empty if a text column holds only text.
    pub where_not_text: &'static str,
    /// Whether a `DELETE` with an alias must be written `DELETE t FROM …`.
    pub delete_names_alias: bool,
    /// Whether a trigger is forbidden to write to a table that its statement reads.
    pub triggers_block_subqueries: bool,
    /// Whether a write to a view reports how many rows it found.
    pub counts_writes_to_views: bool,
    /// The words before the name of a new temporary table.
    pub create_temporary_table: &'static str,
    /// The words that drop one.
    pub drop_temporary_table: &'static str,
    /// Whether `CREATE TABLE … AS SELECT` keeps the collation of each column.
    pub copies_keep_collations: bool,

    /// Whether an index can have a `WHERE`. Otherwise unique keys use a stored computed column to skip removed rows.
    pub partial_indexes: bool,
    /// Whether `CREATE` puts the schema on the name of an index, and allows none on the tables that it refers to.
    pub schema_on_index: bool,
    /// The most characters or bytes of a column that one of our indexes takes.
    pub longest_indexed_text: Option<u64>,
    /// Whether `CREATE SEQUENCE` exists.
    pub has_sequences: bool,
    /// The type of a primary key that the database numbers.
    pub serial_type: &'static str,
    /// What follows the columns of a `CREATE TABLE`.
    pub table_options: &'static str,
    /// Whether `CREATE TABLE` commits the open transaction.
    pub ddl_commits: bool,

    /// How rows that require each other are added and removed.
    pub circles: Circles,
    /// For `Circles::DeferAll`: the statement that lets all foreign keys wait for the commit, and the one for after the transaction.
    pub deferring_all_keys: Option<[&'static str; 2]>,

    /// What a write locks.
    pub locking: Locking,
    /// Above read committed, whether writes and locks act on newer rows than plain reads show.
    pub writes_see_past_snapshot: bool,
    /// Above read committed, whether catalog queries show the snapshot while newer keys are enforced.
    pub catalog_follows_snapshot: bool,
    /// Whether `BEGIN` and `COMMIT` are worth keeping prepared.
    pub prepares_begin: bool,
    /// Whether a `COMMIT` that fails for an unknown cause may have stored the transaction.
    pub failed_commit_may_apply: bool,
    /// Whether `session.diesel` may end a transaction that holds nothing, and begin another.
    pub borrower_may_replace_transaction: bool,
    /// Whether a database may exist only in one connection, and be lost when that is closed.
    pub connection_may_hold_database: bool,
    /// How many statements of each kind the connections of a pool may keep prepared together.
    pub prepared_per_pool: Option<usize>,
    /// Whether reads can go to streaming replicas.
    pub replicas: bool,
    /// Whether it can run behind a pooler that lends a connection for one transaction.
    pub transaction_pooling: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Locking {
    Rows,
    /// There is one write lock for all tables. `Protocol::begin` must take it at read committed, and any
    /// write must take it otherwise, even one that finds no row.
    Database,
}

impl Capabilities {
    /// How many rows of this many values go in one statement.
    pub fn rows_per_statement(&self, width: usize) -> usize {
        if self.binds_arrays { 16_384 } else { 1 << (self.most_parameters / width.max(1)).clamp(1, 1024).ilog2() }
    }
}
