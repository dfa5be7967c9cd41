-- The last integer id that next_identity() reserved for each table.
CREATE TABLE IF NOT EXISTS uow_identities (
    table_name VARCHAR(255) NOT NULL PRIMARY KEY,
    last_id BIGINT NOT NULL
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_nopad_bin;
