-- What each commit did to each aggregate.
CREATE TABLE IF NOT EXISTS uow_audit (
    position BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
    entry_id BINARY(16) NOT NULL UNIQUE,
    aggregate_type VARCHAR(191) NOT NULL,
    tenant TEXT,
    aggregate_id TEXT NOT NULL,
    kind VARCHAR(16) NOT NULL,
    fields LONGTEXT NOT NULL,
    actor TEXT,
    recorded_at DATETIME(6) NOT NULL,
    aggregate_version BIGINT NOT NULL
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_nopad_bin;
CREATE INDEX IF NOT EXISTS uow_audit_by_aggregate ON uow_audit (aggregate_type, aggregate_id(191));
