-- Events that wait for a relay, and those that it has delivered.
CREATE TABLE IF NOT EXISTS uow_outbox (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    event_id TEXT NOT NULL UNIQUE,
    aggregate_type TEXT NOT NULL,
    tenant TEXT,
    aggregate_id TEXT NOT NULL,
    aggregate_version BIGINT NOT NULL,
    event_type TEXT NOT NULL,
    event_schema INTEGER NOT NULL,
    event_data TEXT NOT NULL,
    event_time TIMESTAMP NOT NULL,
    lane BIGINT NOT NULL,
    attempts INTEGER NOT NULL,
    held_until TIMESTAMP,
    last_error TEXT,
    delivered_at TIMESTAMP,
    revision BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS uow_outbox_waiting ON uow_outbox (position, event_id) WHERE delivered_at IS NULL;
CREATE INDEX IF NOT EXISTS uow_outbox_held ON uow_outbox (held_until) WHERE held_until IS NOT NULL;
CREATE INDEX IF NOT EXISTS uow_outbox_delivered ON uow_outbox (delivered_at) WHERE delivered_at IS NOT NULL;
