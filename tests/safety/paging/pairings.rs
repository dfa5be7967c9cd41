//! Which fields go on which columns, and what other tools may have written there.
//!
//! Lists are split at `;`. A column is a type as `CREATE TABLE` takes it, and `(none)` is SQLite's lack of one.
//! A value is SQL, in which `{260}` stands for so many letters. Every value must load.

use super::fields::*;

pub struct Group {
    /// The types in one slice are stored alike, so a seed picks one of each slice.
    pub fields: &'static [&'static [Field]],
    /// On SQLite, PostgreSQL and MariaDB.
    pub columns: [&'static str; 3],
    pub values: &'static str,
    pub order: Order,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Order {
    /// That of the loaded values.
    Rust,
    /// That of the column's collation.
    Collation,
    /// The same, on the text as it comes back from Unicode.
    Converted,
    /// The manual says that sorting is `Unsupported`.
    Refused,
    /// Sorting is refused, and equality works.
    EqualityOnly,
}

const fn group(fields: &'static [&'static [Field]], columns: [&'static str; 3], values: &'static str) -> Group {
    Group { fields, columns, values, order: Order::Rust }
}

impl Group {
    const fn in_order(self, order: Order) -> Self {
        Self { order, ..self }
    }
}

const TEXT: [&str; 3] = ["TEXT", "TEXT", "VARCHAR(80)"];
const EXACT_TEXT: [&str; 3] = ["TEXT", r#"TEXT COLLATE "C""#, "VARCHAR(40) COLLATE utf8mb4_nopad_bin"];

pub const INTEGERS: &[Group] = &[
    group(&[BOOL], ["BOOLEAN; INTEGER; (none); BIT", "SMALLINT", "BOOLEAN; BIT(1); INT"], "0; 1"),
    group(&[BOOL], ["", "BOOLEAN", ""], "false; true"),
    group(&[BOOL], ["(none)", "", ""], "0; 1; '0'; '1'"),
    group(
        &[I8],
        [
            "TINYINT; NUMERIC; DECIMAL(6, 2); NUMBER; (none)",
            "SMALLINT; INT; NUMERIC(6, 2); MONEY",
            "TINYINT; DECIMAL(6, 2)",
        ],
        "-128; -9; -10; 0; 9; 10; 127",
    ),
    group(&[I8, U64], ["(none); NUMBER", "", ""], "2; '10'; 3.0; '9'; 9; 10.0; '2.0'; 100"),
    group(
        &[U16],
        ["INT", "INT", "YEAR; SMALLINT UNSIGNED; MEDIUMINT; BIT(12); INT(6) ZEROFILL"],
        "1901; 1999; 2000; 2048; 2155",
    ),
    group(
        &[I64, I128],
        ["BIGINT; NUMERIC; (none)", "BIGINT; NUMERIC; NUMERIC(30, 4)", "BIGINT; DECIMAL(30, 4)"],
        "-9223372036854775808; -9007199254740993; -9007199254740992; 0; 9007199254740992; 9007199254740993;
        9223372036854775806; 9223372036854775807",
    ),
    group(
        &[U64],
        [
            "TEXT; (none)",
            "NUMERIC(20); TEXT; CHAR(24)",
            "BIGINT UNSIGNED; DECIMAL(20); VARCHAR(20); CHAR(24) COLLATE utf8mb4_bin",
        ],
        "'0'; '9'; '10'; '9007199254740993'; '9223372036854775807'; '9223372036854775808'; '18446744073709551614';
        '18446744073709551615'",
    ),
    group(&[U64], ["", "", "BIT(64)"], "0; 9; 256; 9223372036854775808; 18446744073709551614; 18446744073709551615"),
    group(&[U64], TEXT, "'7'; '007'; '7.0'; '+7'; '10'; '1e1'; '9'; '0'"),
    group(
        &[I128],
        ["TEXT; (none)", "NUMERIC(39); TEXT", "DECIMAL(39); TEXT"],
        "'-170141183460469231731687303715884105728'; '-170141183460469231731687303715884105727'; '-10'; '-9'; '0';
        '170141183460469231731687303715884105726'; '170141183460469231731687303715884105727'",
    ),
    group(
        &[U128],
        ["TEXT", "NUMERIC; VARCHAR(40)", "DECIMAL(65); VARCHAR(40)"],
        "'0'; '9'; '10'; '340282366920938463463374607431768211454'; '340282366920938463463374607431768211455'",
    ),
    // SQLite keeps what is too wide for an integer as a float.
    group(
        &[I128],
        ["INTEGER; NUMERIC", "", ""],
        "1; 9223372036854775807; 9223372036854775808; 1e19; 1.0000000000000002e19",
    ),
];

pub const FRACTIONS: &[Group] = &[
    group(
        &[F32, F64, DECIMAL, BIG_DECIMAL],
        ["REAL; NUMERIC; DECIMAL(10, 2); NUMBER; (none)", "DOUBLE PRECISION", "DOUBLE"],
        "0.30000000000000004; 0.3; 0.29999999999999993; 0.1; 0.10000000149011612; -0.30000000000000004; 0.0;
        0.3333333333333333; 16777217.0; 16777216.0",
    ),
    group(
        &[F32, F64, DECIMAL, BIG_DECIMAL],
        ["", "REAL", "FLOAT; FLOAT(12, 3); DOUBLE(12, 3)"],
        "0.1; 0.3; 0.30000004; -0.7; 0; 0.33333334; 1234.567; 16777216; 16777218",
    ),
    group(
        &[F32, F64, DECIMAL, BIG_DECIMAL],
        ["", "NUMERIC(30, 20); NUMERIC", "DECIMAL(30, 20); DECIMAL(65, 30)"],
        "0.1; 0.10000000000000000001; 0.09999999999999999999; 0.33333333333333333333; -0.66666666666666666667; 0;
        0.30000000000000004; 16777217",
    ),
    group(
        &[F32, F64, DECIMAL, BIG_DECIMAL],
        ["NUMERIC; (none)", "NUMERIC(20); DOUBLE PRECISION", "DECIMAL(20); DOUBLE"],
        "9007199254740992; 9007199254740993; 9007199254740994; -9007199254740993; 1; 9223372036854775807",
    ),
    group(
        &[F32, F64, DECIMAL],
        ["", "NUMERIC(12, 2); MONEY", "DECIMAL(12, 2)"],
        "-0.01; 0; 0.1; 9.99; 10; 1234567.89; 1234567.88",
    ),
    group(
        &[F32, F64],
        ["", "REAL; DOUBLE PRECISION", ""],
        "'-Infinity'; '-0'; '0'; '1e-30'; '3e38'; 'Infinity'; 'NaN'",
    ),
    group(&[F64], ["REAL; (none)", "", ""], "-9e999; -0.0; 0.0; 5e-324; 1.7976931348623157e308; 9e999"),
    group(
        &[F64, DECIMAL],
        ["(none); NUMBER", "", ""],
        "1; 1.0; '1.00'; 1.5; '2.5'; '10'; 9; 0.30000000000000004; '0.3'",
    ),
    group(
        &[DECIMAL, BIG_DECIMAL],
        ["INTEGER", "BIGINT", "BIGINT"],
        "-10; 0; 9; 10; 9007199254740992; 9007199254740993",
    ),
    group(
        &[DECIMAL, BIG_DECIMAL],
        ["TEXT; (none)", "TEXT; CHAR(40)", "VARCHAR(40); TEXT COLLATE utf8mb4_bin"],
        "'-10'; '-9.5'; '0'; '-0.00'; '9.5'; '9.50'; '10'; '1e1'; '0.1000000000000000000000000001';
        '0.1000000000000000000000000002'; '79228162514264337593543950335'",
    ),
    group(&[BIG_DECIMAL], ["TEXT", "TEXT", ""], WIDE_DECIMALS),
    group(&[BIG_DECIMAL], ["", "", "VARCHAR(80)"], WIDE_DECIMALS).in_order(Order::Refused),
];

const WIDE_DECIMALS: &str = "'1'; '1.000000000000000000000000000000000000001';
    '1.000000000000000000000000000000000000002'; '1e70'; '2e70'; '-1e70'";

const WORDS: &str = "''; 'a'; 'A'; 'a '; 'a\t'; 'ab'; 'B'; 'é'; 'e'; 'Ā'; 'ｚ'; '😀'; '10'; '9'";
const LATIN_WORDS: &str = "''; 'a'; 'A'; 'a '; 'ab'; 'B'; 'é'; 'e'; 'ß'; 'ss'; '€'; 'a10'; 'a9'";
const PREFIXED: &str = "'{260}b'; '{260}a'; '{260}c'; '{260}'; '{260}B'; 'z'";
const LONG: &str = "'{5000}b'; '{5000}a'; '{5000}c'; '{5000}'; '{1100}z'; '{1100}b'; 'z'";

pub const TEXTS: &[Group] = &[
    group(&[STRING, SHARED_TEXT], EXACT_TEXT, WORDS),
    group(
        &[STRING],
        ["CHAR(8); (none); STRING", r#"CHAR(8) COLLATE "C"; NAME"#, "TEXT COLLATE utf8mb4_nopad_bin"],
        WORDS,
    ),
    group(
        &[STRING],
        ["", "", "CHAR(8) COLLATE utf8mb4_nopad_bin"],
        "''; 'a'; 'A'; 'a '; 'a\t'; 'ab'; 'a b'; 'é'; '😀'",
    ),
    // Each pair of the first four loads as one character.
    group(
        &[STRING],
        ["", "", "VARCHAR(8) CHARACTER SET cp932"],
        "x'ed40'; x'fa5c'; x'8790'; x'81e0'; x'88a0'; 'a'; 'z'",
    )
    .in_order(Order::Converted),
    group(
        &[STRING],
        [
            "TEXT COLLATE NOCASE; TEXT COLLATE RTRIM",
            r#"TEXT; CHAR(8); citext; VARCHAR(8) COLLATE "en-x-icu"; TEXT COLLATE lenient"#,
            "VARCHAR(8); CHAR(8); TEXT COLLATE utf8mb4_bin; VARCHAR(8) COLLATE utf8mb4_unicode_ci;
            VARCHAR(8) CHARACTER SET utf16",
        ],
        WORDS,
    )
    .in_order(Order::Collation),
    group(
        &[STRING],
        ["", "", "VARCHAR(8) CHARACTER SET latin1; VARCHAR(8) COLLATE latin1_german2_ci; TEXT CHARACTER SET utf8mb3"],
        LATIN_WORDS,
    )
    .in_order(Order::Collation),
    group(&[STRING], ["(none); STRING", "", ""], "'a'; 10; 9; '9'; '1a'; -1; x'62'; 'b'; 'c'"),
    group(&[STRING], ["TEXT", "", ""], "'a'; x'62'; 'b'; 'c'; 10"),
    group(
        &[STRING],
        ["TEXT", r#"TEXT COLLATE "C""#, "LONGTEXT COLLATE utf8mb4_nopad_bin; VARCHAR(300) COLLATE utf8mb4_nopad_bin"],
        PREFIXED,
    ),
    group(
        &[STRING],
        ["TEXT", r#"TEXT COLLATE "C""#, "LONGTEXT COLLATE utf8mb4_nopad_bin; VARCHAR(6000) COLLATE utf8mb4_nopad_bin"],
        LONG,
    ),
    group(&[STRING], ["TEXT COLLATE NOCASE", "citext", "TEXT; VARCHAR(300) COLLATE utf8mb4_unicode_ci"], PREFIXED)
        .in_order(Order::Collation),
    group(&[STRING], ["", "TEXT", "MEDIUMTEXT"], LONG).in_order(Order::Collation),
    group(&[CHAR], EXACT_TEXT, "'a'; 'A'; 'é'; 'Ā'; 'ｚ'; '😀'; '9'; ' '"),
    group(
        &[CHAR],
        ["CHAR(1)", r#"CHAR(1) COLLATE "C"; "char""#, "CHAR(1) COLLATE utf8mb4_nopad_bin"],
        "'a'; 'A'; 'z'; '9'",
    ),
    group(
        &[LABEL, STRING],
        [
            "TEXT; (none); ENUM",
            r#"size; TEXT COLLATE "C"; CHAR(12) COLLATE "C""#,
            "ENUM('medium', 'small', 'extra_large', 'large'); VARCHAR(12) COLLATE utf8mb4_nopad_bin",
        ],
        "'small'; 'medium'; 'large'; 'extra_large'",
    ),
    group(
        &[LABEL],
        ["TEXT COLLATE NOCASE", "citext; TEXT COLLATE lenient", "CHAR(12)"],
        "'small'; 'medium'; 'large'; 'extra_large'",
    ),
    group(&[STRING], ["", "", "ENUM('10', '2', '1', '0')"], "'10'; '2'; '1'; '0'"),
];

/// Text on columns that are not, and fields that are neither numbers, text nor times.
pub const OTHERS: &[Group] = &[
    group(
        &[STRING],
        ["", "INTERVAL; INTERVAL(0)", ""],
        "'1 day'; '24 hours'; '10 days'; '9 days'; '-1 second'; '1 mon'; '30 days'",
    ),
    group(&[STRING], ["", "INET", "INET4"], "'10.0.0.1'; '9.0.0.1'; '10.0.0.10'; '10.0.0.9'; '192.168.0.1'"),
    group(&[STRING], ["", "", "INET6"], "'::1'; 'fe80::1'; '2001:db8::10'; '2001:db8::9'"),
    group(&[STRING], ["", "", "SET('b', 'a', 'c')"], "''; 'a'; 'b'; 'b,a'; 'c'; 'a,c'"),
    group(&[STRING], ["", "POINT", ""], "'(1,2)'; '(10,1)'; '(9,1)'; '(-1,0.5)'"),
    group(&[STRING], ["", "TIMETZ", ""], "'10:00+02'; '08:00+00'; '09:00+00'; '23:00-05'"),
    group(&[STRING], ["", "JSON; JSONB", ""], r#"'{"a": 1}'; '{"a":1}'; '[10]'; '[9]'; '"x"'; 'null'"#),
    group(&[STRING], ["", "short_text", ""], WORDS),
    group(&[I64], ["", "amount", ""], "-10; 0; 9; 10; 9007199254740993"),
    group(&[STRING, UUID], ["UUID", "UUID", "UUID"], UUIDS),
    group(&[UUID], ["TEXT; (none)", "TEXT; CHAR(36)", "CHAR(36); VARCHAR(36) COLLATE utf8mb4_bin"], UUIDS),
    group(
        &[UUID],
        ["TEXT; UUID; (none)", "TEXT; VARCHAR(36)", "VARCHAR(36); VARCHAR(36) COLLATE utf8mb4_bin"],
        "'a0000000-0000-4000-8000-00000000000b'; 'A0000000-0000-4000-8000-00000000000B';
        'a000000000004000800000000000000b'; 'B0000000-0000-4000-8000-00000000000A';
        'a0000000-0000-4000-8000-00000000000c'; 'A000000000004000800000000000000A'",
    ),
    group(
        &[UUID],
        ["TEXT; UUID", "TEXT", "VARCHAR(50); VARCHAR(50) COLLATE utf8mb4_bin"],
        "'a0000000-0000-4000-8000-00000000000b'; '{a0000000-0000-4000-8000-00000000000B}';
        'urn:uuid:a0000000-0000-4000-8000-00000000000b'; '{00000000-0000-4000-8000-00000000000A}';
        'A0000000-0000-4000-8000-00000000000c'; 'a0000000-0000-4000-8000-00000000000c'",
    ),
    group(
        &[UUID],
        ["CHAR(32)", "CHAR(32)", "CHAR(32); CHAR(32) COLLATE ascii_bin"],
        "'a000000000004000800000000000000b'; 'A000000000004000800000000000000B'; 'B000000000004000800000000000000A';
        '00000000000000000000000000000000'; '12345678901234567890123456789012'",
    ),
    group(
        &[UUID],
        ["BLOB; UUID; (none)", "BYTEA", "BINARY(16); BLOB"],
        "x'00000000000000000000000000000000'; x'00000001000010008000000000000002'; x'7f000000000040008000000000000020';
        x'80000000000040008000000000000000'; x'ffffffffffffffffffffffffffffffff'",
    ),
    group(
        &[UUID],
        ["UUID; (none); TEXT; BLOB", "", ""],
        "x'a000000000004000800000000000000b'; 'a0000000-0000-4000-8000-00000000000b';
        'B0000000-0000-4000-8000-00000000000A'; x'1000000000004000800000000000000b';
        'c0000000-0000-4000-8000-00000000000a'",
    ),
    group(
        &[BYTES],
        ["BLOB; (none)", "BYTEA", "VARBINARY(8); BLOB"],
        "x''; x'00'; x'0000'; x'20'; x'61'; x'6120'; x'41'; x'7f'; x'80'; x'ff'",
    ),
    group(&[BYTES], ["BLOB", "BYTEA", "LONGBLOB; VARBINARY(6000)"], LONG_BYTES),
    group(
        &[FOUR_BYTES],
        ["BINARY(4)", "BYTEA", "BINARY(4)"],
        "x'00000000'; x'00000001'; x'61000000'; x'61202020'; x'ff000000'",
    ),
    group(&[JSON], ["TEXT; JSON", "JSON; JSONB; TEXT", "JSON"], "'[1]'; '[1, 2]'; '[]'").in_order(Order::Refused),
    group(&[ARRAY], ["", "INT[]; BIGINT[]; NUMERIC[]", ""], "'{1}'; '{1,2}'; '{2,1}'; '{}'")
        .in_order(Order::EqualityOnly),
];

/// MariaDB's own type orders those of versions 1 to 5 by their last part first.
pub const UUIDS: &str = "'00000000-0000-0000-0000-000000000000'; '00000001-0000-1000-8000-000000000002';
    '00000002-0000-1000-8000-000000000001'; '0190a000-0000-7000-8000-000000000003';
    '9fffffff-0000-4000-8000-00000000000f'; 'a0000000-0000-4000-8000-00000000000e'";
const LONG_BYTES: &str = "x'{5000}02'; x'{5000}01'; x'{5000}03'; x'{5000}'; x'ff'";

const DAYS: &str = "'0001-01-01'; '0999-12-31'; '1969-12-31'; '1970-01-01'; '2024-02-29'; '2024-03-01'; '9999-12-31'";
const DATES_WITH_OFFSETS: &str = "'2024-03-01'; '2024-02-29T22:00:00-02:00'; '2024-02-29'";
const CLOCK: &str =
    "'00:00:00'; '00:00:00.000001'; '09:30:00'; '09:30:00.5'; '09:30:00.25'; '10:00:00'; '23:59:59.999999'";
const MOMENTS: &str = "'1970-01-02 00:00:00'; '2024-03-01 09:30:00'; '2024-03-01 09:30:00.000001';
    '2024-03-01 09:30:00.5'; '2024-03-01 09:30:00.25'; '2024-03-01 10:00:00'; '2038-01-01 00:00:00'";
const SPELLED_MOMENTS: &str = "'2024-03-01 09:30:00'; '2024-03-01T09:30:00Z'; '2024-03-01T09:30'; '2024-03-01 09:45';
    '2024-03-01T11:30:00+02:00'; '2024-02-29T23:30:00.000-10:00'; '2024-03-01 09:30:00.000001';
    '2024-03-01T09:30:00.0000019'; '2024-03-01T09:29:59.9999999Z'; '2024-03-01'";

pub const CALENDAR: &[Group] = &[
    group(&[DATES, STRING], ["DATE; TEXT", "DATE", "DATE"], DAYS),
    group(&[DATES], ["(none)", "TIMESTAMP; TIMESTAMPTZ; TEXT; CHAR(12)", "DATETIME; VARCHAR(10); CHAR(12)"], DAYS),
    group(
        &[DATES],
        ["DATE; TEXT", "TEXT", "VARCHAR(30)"],
        "'2024-03-01'; '2024-03-01 00:00:00'; '2024-03-01T00:00'; '2024-02-29'; '2024-03-02T00:00:00Z'",
    ),
    group(&[DATES], ["DATE; TEXT", "TEXT", ""], DATES_WITH_OFFSETS),
    group(&[DATES], ["", "", "VARCHAR(30)"], DATES_WITH_OFFSETS).in_order(Order::Refused),
    group(
        &[DATES],
        ["DATE; (none)", "", ""],
        "'2024-03-01'; 1709251200; 2460370.5; 1709164800; '2024-03-02'; 2460372.5",
    ),
    group(
        &[TIMES, STRING],
        ["TIME; TEXT", "TIME; TIME(0); TIME(1)", "TIME(6); TIME; TIME(1)"],
        "'00:00:00'; '09:30:00'; '09:30:00.5'; '09:30:00.25'; '10:00:00'; '23:59:59'",
    ),
    group(&[TIMES], ["TIME; (none)", "TIME; TEXT", "TIME(6); VARCHAR(20)"], CLOCK),
    group(
        &[TIMES],
        ["TIME; TEXT", "TEXT", "VARCHAR(20)"],
        "'09:30'; '09:30:00'; '09:30:00.000'; '09:30:00.5'; '09:30:00.500000'; '09:30:00.0000019';
        '09:30:00.000001'; '10:00'",
    ),
    group(
        &[LOCAL_TIMESTAMPS, INSTANTS, STRING],
        [
            "DATETIME; TEXT",
            "TIMESTAMP; TIMESTAMPTZ; TIMESTAMP(0); TIMESTAMPTZ(3)",
            "DATETIME(6); DATETIME; TIMESTAMP(6); TIMESTAMP(1)",
        ],
        MOMENTS,
    ),
    group(
        &[LOCAL_TIMESTAMPS, INSTANTS],
        ["TIMESTAMP", "TIMESTAMP; TIMESTAMPTZ; TEXT", "DATETIME(6)"],
        "'0001-01-01 00:00:00'; '1969-12-31 23:59:59.999999'; '1970-01-01 00:00:00'; '1999-12-31 23:59:59.999999';
        '9999-12-30 00:00:00.000001'; '9999-12-30 00:00:00.000002'",
    ),
    group(&[LOCAL_TIMESTAMPS, INSTANTS], ["DATETIME; TEXT; (none)", "TEXT; CHAR(40)", ""], SPELLED_MOMENTS),
    group(&[LOCAL_TIMESTAMPS, INSTANTS], ["", "", "VARCHAR(40)"], SPELLED_MOMENTS).in_order(Order::Refused),
    group(
        &[LOCAL_TIMESTAMPS, INSTANTS],
        ["DATETIME; (none)", "", ""],
        "'2024-03-01 12:00:00'; 1709294400; 2460371; 2460371.0000001; 1709294400.25; 1709294399;
        '2024-03-01T12:00:00.25Z'; -1; 2460370.9",
    ),
];
