//! Reads a table from `pg_catalog`.

use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::schema::catalog_row::CatalogRow;
use crate::catalog::expr::{self, Expr, token};
use crate::catalog::{
    ColumnDef, ColumnType, Digits, Filled, ForeignKey, Referrers, Repertoire, Rollback, TableDef, TextLimits, Timing,
    Triggers, Unique,
};
use crate::error::Result;
use crate::mapping::shape::TableName;

/// The table, its partitions and heirs, and what a view reads, at any depth.
const TABLE: &str = "
    WITH RECURSIVE family(oid) AS (
        SELECT to_regclass(?)::oid
        UNION
        SELECT next FROM family, LATERAL (
            SELECT inhrelid FROM pg_inherits WHERE inhparent = family.oid
            UNION ALL
            SELECT d.refobjid FROM pg_rewrite r JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
            WHERE r.ev_class = family.oid AND r.ev_type = '1' AND d.refclassid = 'pg_class'::regclass
        ) AS edge(next)
    ), hooks(kind) AS (
        SELECT tgtype::int FROM pg_trigger WHERE tgrelid = ANY(ARRAY(TABLE family)) AND NOT tgisinternal
        UNION ALL
        SELECT 64 + CASE ev_type WHEN '3' THEN 4 WHEN '4' THEN 8 ELSE 16 END
        FROM pg_rewrite WHERE ev_class = ANY(ARRAY(TABLE family)) AND ev_type <> '1'
    )
    SELECT c.oid::text, n.nspname, c.relname, c.relkind::text,
        CASE WHEN c.relkind IN ('r', 'p') THEN ARRAY(TABLE family) ELSE ARRAY[c.oid] END::text,
        (SELECT bit_or(kind) FROM hooks), EXISTS (SELECT FROM hooks WHERE kind & 64 > 0 AND kind & 24 > 0),
        EXISTS (SELECT FROM pg_rewrite WHERE ev_class = ANY(ARRAY(TABLE family)) AND ev_type = '1'
            AND ev_action::text ~ '[{](SETOPERATIONSTMT|COMMONTABLEEXPR|RANGETBLFUNCTION)'),
        c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
        (SELECT bool_or(row_security_active(oid)) FROM family),
        (SELECT string_agg(DISTINCT pg_get_partkeydef(oid), ' ') FROM family),
        EXISTS (SELECT FROM pg_class WHERE oid = ANY(ARRAY(TABLE family)) AND relrowsecurity)
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.oid = to_regclass(?)";

/// The bits of `pg_trigger.tgtype`. The query above gives rules the same, and 64 means `INSTEAD`.
const ON_INSERT: i64 = 4;
const ON_DELETE: i64 = 8;
const ON_UPDATE: i64 = 16;

/// Follows each column's type through domains and one array, down to the type that holds the data.
const COLUMNS: &str = "
    WITH RECURSIVE path AS (
        SELECT attrelid, attnum, atttypid AS type, atttypmod AS modifier, false AS in_array, ARRAY[]::oid[] AS domains, 0 AS depth
        FROM pg_attribute WHERE attrelid = ?::oid AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT attrelid, attnum, CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END, greatest(modifier, t.typtypmod),
            in_array OR t.typtype <> 'd', CASE WHEN in_array THEN domains ELSE domains || t.oid END, depth + 1
        FROM path JOIN pg_type t ON t.oid = path.type
        WHERE t.typtype = 'd' OR (t.typcategory = 'A' AND NOT in_array)
    )
    SELECT DISTINCT ON (a.attnum) a.attname, format_type(a.atttypid, a.atttypmod),
        CASE WHEN t.typnamespace = 'pg_catalog'::regnamespace OR t.typname = 'citext' THEN t.typname::text END,
        format_type(t.oid, -1), modifier, in_array,
        a.attnotnull OR EXISTS (SELECT FROM pg_type WHERE oid = ANY(domains) AND typnotnull),
        a.atthasdef OR a.attidentity <> '' OR EXISTS (SELECT FROM pg_type WHERE oid = ANY(domains) AND typdefault IS NOT NULL),
        a.attidentity = 'a',
        (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = a.attrelid AND adnum = a.attnum AND a.attgenerated <> ''),
        coalesce(pg_get_serial_sequence(a.attrelid::regclass::text, a.attname), (
            SELECT min(s.seqrelid::regclass::text) FROM pg_attrdef d JOIN pg_depend p ON p.classid = 'pg_attrdef'::regclass AND p.objid = d.oid
                JOIN pg_sequence s ON s.seqrelid = p.refobjid WHERE d.adrelid = a.attrelid AND d.adnum = a.attnum)),
        t.typtype = 'e', ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder),
        ARRAY(SELECT pg_get_expr(conbin, 0) FROM pg_constraint WHERE contypid = ANY(domains) AND contype = 'c' ORDER BY conname),
        coalesce(l.collisdeterministic, true), CASE WHEN l.collname <> 'default' THEN l.oid::regcollation::text END
    FROM path JOIN pg_attribute a USING (attrelid, attnum) JOIN pg_type t ON t.oid = path.type
        LEFT JOIN pg_collation l ON l.oid = a.attcollation
    ORDER BY a.attnum, depth DESC";

/// With those that only a partition or an heir has.
const UNIQUES: &str = "
    SELECT x.relname, ARRAY(SELECT pg_get_indexdef(i.indexrelid, part, false) FROM generate_series(1, i.indnkeyatts) part),
        pg_get_expr(i.indpred, i.indrelid), (to_jsonb(i) ->> 'indnullsnotdistinct')::bool, c.condeferrable, c.condeferred,
        i.indrelid = own, i.indisvalid AND NOT EXISTS (
            SELECT FROM unnest(i.indkey::int2[], i.indcollation::oid[]) k(number, used)
                JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = number JOIN pg_collation l ON l.oid = a.attcollation
            WHERE used <> l.oid AND NOT l.collisdeterministic)
    FROM CAST(? AS oid) own, pg_index i JOIN pg_class x ON x.oid = i.indexrelid
        LEFT JOIN pg_constraint c ON c.conindid = i.indexrelid AND c.contype IN ('p', 'u')
    WHERE i.indrelid = ANY(?::oid[]) AND i.indisunique AND (i.indrelid = own OR NOT x.relispartition)
    ORDER BY i.indrelid <> own, NOT i.indisprimary, x.relname";

/// With the foreign keys from and to partitions and heirs. One to a partition is also listed as one
/// to each table above it, since a mapping is likely to name that.
const CONSTRAINTS: &str = "
    SELECT c.conname, c.conrelid = own OR (c.conrelid = ANY(family) AND c.conparentid = 0), c.confrelid = ANY(family), n.nspname,
        c.condeferrable AND c.conrelid = own, c.condeferred, t.relname, c.confdeltype <> 'a',
        ARRAY(SELECT attname::text FROM unnest(c.conkey) WITH ORDINALITY k(number, place)
            JOIN pg_attribute ON attrelid = c.conrelid AND attnum = number ORDER BY place),
        ARRAY(SELECT attname::text FROM unnest(c.confkey) WITH ORDINALITY k(number, place)
            JOIN pg_attribute ON attrelid = c.confrelid AND attnum = number ORDER BY place),
        pg_get_expr(c.conbin, c.conrelid), c.confupdtype = 'c' AND (to_jsonb(c) ->> 'conenforced') IS DISTINCT FROM 'false',
        c.confdeltype NOT IN ('a', 'r') OR c.confupdtype NOT IN ('a', 'r'), c.confrelid <> own AND c.conparentid = 0
    FROM CAST(? AS oid) own CROSS JOIN CAST(? AS oid[]) family
        JOIN pg_constraint c ON (c.contype = 'c' AND c.conrelid = own)
            OR (c.contype = 'f' AND (c.conrelid = ANY(family) OR c.confrelid = ANY(family)))
        LEFT JOIN LATERAL (
            WITH RECURSIVE above(oid) AS (SELECT c.confrelid UNION SELECT inhparent FROM pg_inherits, above WHERE inhrelid = above.oid)
            TABLE above
        ) AS above ON true
        LEFT JOIN pg_class t ON t.oid = above.oid LEFT JOIN pg_namespace n ON n.oid = t.relnamespace
    ORDER BY c.conrelid <> own, c.conname, c.oid, t.oid <> c.confrelid, t.oid";

pub(super) async fn read_table(connection: &mut Connection, name: &TableName) -> Result<Option<TableDef>> {
    let mut quoted = Statement::new(connection.syntax(), "");
    let quoted = &*quoted.table(name).sql;
    let Some(table) = CatalogRow::ask(connection, TABLE, &[quoted, quoted]).await?.pop() else { return Ok(None) };
    let (oid, family) = (table.text(0), table.text(4));
    let columns = CatalogRow::ask(connection, COLUMNS, &[&oid]).await?;
    let mut def = TableDef::new(
        TableName { schema: table.optional(1), name: table.text(2) },
        columns.iter().map(column).collect(),
    );
    let (is_partitioned, fires_on) = (table.text(3) == "p", |bits| table.number(5).unwrap_or(0) & bits > 0);
    // An update that moves a row to another partition deletes and inserts it.
    let on_update = if is_partitioned { ON_UPDATE | ON_INSERT | ON_DELETE } else { ON_UPDATE };
    def.triggers = Triggers { insert: fires_on(ON_INSERT), update: fires_on(on_update), delete: fires_on(ON_DELETE) };
    (def.is_partitioned, def.is_view) = (is_partitioned, !is_partitioned && table.text(3) != "r");
    def.referrers = if def.is_view { Referrers::Incomplete } else { Referrers::All };
    def.rollback = Rollback::Works;
    (def.is_redirected, def.escapes_locks) = (table.flag(6), table.flag(7));
    (def.has_heirs, def.policies_applied, def.has_policies) = (table.flag(8), table.flag(9), table.flag(11));
    def.routes_inserts = def.triggers.insert && (def.has_heirs || def.is_view || is_partitioned);

    for (index, row) in columns.iter().enumerate() {
        if let Some(formula) = row.optional(9) {
            def.columns[index].filled = Filled::Computed(def.parse(&formula));
        }
        let of_domain = |check: &String| expr::parse(&token::split(check), &|name| (name == "VALUE").then_some(index));
        def.checks.extend(row.list(13).iter().map(of_domain));
    }
    for row in CatalogRow::ask(connection, UNIQUES, &[&oid, &family]).await? {
        unique(&mut def, &row);
    }
    let constraints = CatalogRow::ask(connection, CONSTRAINTS, &[&oid, &family]).await?;
    constraints.iter().for_each(|row| constraint(&mut def, row));
    // A row that leaves a partition is deleted from it, which sets off a foreign key to that partition.
    if constraints.iter().any(|row| row.flag(2) && row.flag(13)) {
        let words = token::split(&table.text(10));
        let keys = Vec::from_iter(words.iter().filter_map(|word| def.column(word.name()?)));
        def.referenced.extend(keys);
    }
    def.referenced.sort_unstable();
    def.referenced.dedup();
    Ok(Some(def))
}

fn unique(def: &mut TableDef, row: &CatalogRow) {
    let part = |sql: &String| match def.parse(sql) {
        Expr::Column(column) => def.key_part(column),
        other => other,
    };
    let mut unique = Unique {
        name: row.optional(0),
        parts: row.list(1).iter().map(part).collect(),
        predicate: row.optional(2).map(|sql| def.parse(&sql)),
        nulls_distinct: !row.flag(3),
        guarantees_uniqueness: row.flag(7),
        timing: timing(row),
    };
    if !row.flag(6) {
        // It binds only the rows of its own table, and which those are is unknown here.
        unique.predicate = Some(Expr::call("in_its_table", unique.predicate.take()));
        unique.timing = if row.flag(5) { Timing::Deferred } else { Timing::Immediate };
        if def.uniques.iter().any(|known| Unique { name: unique.name.clone(), ..known.clone() } == unique) {
            return;
        }
    }
    def.uniques.push(unique);
}

fn timing(row: &CatalogRow) -> Timing {
    match (row.flag(4), row.flag(5)) {
        (_, true) => Timing::Deferred,
        (true, _) => Timing::Deferrable,
        _ => Timing::Immediate,
    }
}

fn constraint(def: &mut TableDef, row: &CatalogRow) {
    let own = |names: Vec<String>| names.iter().filter_map(|name| def.column(name)).collect::<Vec<_>>();
    let (columns, referenced) = (own(row.list(8)), own(row.list(9)));
    if let Some(check) = row.optional(10) {
        def.checks.push(def.parse(&check));
        return;
    }
    if row.flag(2) {
        def.referenced.extend(referenced);
    }
    if row.flag(1) {
        let target = TableName { schema: row.optional(3), name: row.text(6) };
        let key = ForeignKey {
            name: row.optional(0),
            columns,
            target,
            target_columns: row.list(9),
            acts_on_delete: row.flag(7),
            follows_updates: row.flag(11),
            may_cascade: row.flag(12),
            timing: timing(row),
        };
        // Each partition may declare the same one. Those that can be deferred are told apart by name.
        let is_same = |known: &ForeignKey| ForeignKey { name: key.name.clone(), ..known.clone() } == key;
        if key.timing == Timing::Deferrable || !def.foreign_keys.iter().any(is_same) {
            def.foreign_keys.push(key);
        }
    }
}

fn column(row: &CatalogRow) -> ColumnDef {
    let (builtin, type_name) = (row.text(2), row.text(3));
    let element = if row.flag(11) {
        ColumnType::Enum(row.list(12))
    } else {
        type_of(&builtin, row.number(4).filter(|&modifier| modifier >= 0))
    };
    let as_text =
        matches!(element, ColumnType::Decimal { .. } | ColumnType::Enum(_) | ColumnType::Json | ColumnType::Other)
            || matches!(&*builtin, "citext" | "bpchar" | "char");
    let (column_type, cast) = match (row.flag(5), &*builtin) {
        (true, "money") => (ColumnType::Unreadable, None),
        (true, _) => (ColumnType::Array(Box::new(element)), Some(type_name + "[]")),
        // The text form of money depends on the locale.
        (false, "money") => (element, Some("numeric::money".to_owned())),
        (false, _) => (element, as_text.then_some(type_name)),
    };
    ColumnDef {
        has_default: row.flag(7),
        filled: if row.flag(8) { Filled::Identity } else { Filled::No },
        exact: row.flag(14) && builtin != "citext",
        cast,
        sequence: row.optional(10),
        collation: row.optional(15),
        ..ColumnDef::new(row.text(0), row.text(1), column_type, !row.flag(6))
    }
}

/// `modifier` is the number in which PostgreSQL packs a length, or a precision and a scale.
fn type_of(builtin: &str, modifier: Option<i64>) -> ColumnType {
    let digits = modifier.map_or(6, |digits| digits as u32);
    let size = modifier.map(|modifier| modifier - 4);
    match builtin {
        "bool" => ColumnType::Bool,
        "int2" => ColumnType::signed(16),
        "int4" => ColumnType::signed(32),
        "int8" => ColumnType::signed(64),
        "float4" | "float8" => {
            ColumnType::Float { single: builtin == "float4", nan: true, infinity: true, digits: None }
        }
        "numeric" => {
            // The scale is a signed number of 11 bits.
            let digits = size.map(|size| Digits { precision: size >> 16, scale: ((size & 0x7ff) ^ 0x400) - 0x400 });
            ColumnType::Decimal {
                digits: digits.or(Some(Digits { precision: 131_072 + 16_383, scale: 16_383 })),
                as_float: false,
            }
        }
        "money" => ColumnType::Decimal { digits: Some(Digits { precision: 18, scale: 2 }), as_float: false },
        "text" | "varchar" | "bpchar" | "citext" | "name" => ColumnType::Text(TextLimits {
            chars: size.map(i64::unsigned_abs),
            bytes: (builtin == "name").then_some(63),
            padded: builtin == "bpchar",
            repertoire: Repertoire::AllButNul,
        }),
        "char" => {
            ColumnType::Text(TextLimits { bytes: Some(1), repertoire: Repertoire::AllButNul, ..TextLimits::default() })
        }
        "bytea" => ColumnType::Bytes { max: None, fixed: false },
        "uuid" => ColumnType::Uuid,
        "date" => ColumnType::Date,
        "time" => ColumnType::Time { digits },
        "timestamp" | "timestamptz" => ColumnType::Timestamp { digits, zoned: builtin == "timestamptz" },
        "json" | "jsonb" => ColumnType::Json,
        _ => ColumnType::Other,
    }
}
