-- What each commit did to each aggregate.
CREATE TABLE IF NOT EXISTS uow_audit (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    entry_id TEXT NOT NULL UNIQUE,
    aggregate_type TEXT NOT NULL,
    tenant TEXT,
    aggregate_id TEXT NOT NULL,
    kind TEXT NOT NULL,
    fields TEXT NOT NULL,
    actor TEXT,
    recorded_at TIMESTAMP NOT NULL,
    aggregate_version BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS uow_audit_by_aggregate ON uow_audit (aggregate_type, aggregate_id);
