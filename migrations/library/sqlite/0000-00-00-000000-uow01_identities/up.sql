-- The last integer id that next_identity() reserved for each table.
CREATE TABLE IF NOT EXISTS uow_identities (
    table_name TEXT NOT NULL PRIMARY KEY,
    last_id BIGINT NOT NULL
);
