-- Events that wait for a relay, and those that it has delivered.
CREATE TABLE IF NOT EXISTS uow_outbox (
    position BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
    event_id BINARY(16) NOT NULL UNIQUE,
    aggregate_type VARCHAR(191) NOT NULL,
    tenant TEXT,
    aggregate_id TEXT NOT NULL,
    aggregate_version BIGINT NOT NULL,
    event_type TEXT NOT NULL,
    event_schema INTEGER NOT NULL,
    event_data LONGTEXT NOT NULL,
    event_time DATETIME(6) NOT NULL,
    lane BIGINT NOT NULL,
    attempts INTEGER NOT NULL,
    held_until DATETIME(6),
    last_error TEXT,
    delivered_at DATETIME(6),
    revision BIGINT NOT NULL
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_nopad_bin;
CREATE INDEX IF NOT EXISTS uow_outbox_waiting ON uow_outbox (delivered_at, position, event_id);
CREATE INDEX IF NOT EXISTS uow_outbox_held ON uow_outbox (held_until);
