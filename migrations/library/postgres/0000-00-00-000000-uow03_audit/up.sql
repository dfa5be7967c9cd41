-- What each commit did to each aggregate.
CREATE TABLE IF NOT EXISTS uow_audit (
    position BIGINT GENERATED ALWAYS AS IDENTITY,
    entry_id UUID PRIMARY KEY,
    aggregate_type TEXT COLLATE "C" NOT NULL,
    tenant TEXT COLLATE "C",
    aggregate_id TEXT COLLATE "C" NOT NULL,
    kind TEXT COLLATE "C" NOT NULL,
    fields JSON NOT NULL,
    actor TEXT COLLATE "C",
    recorded_at TIMESTAMPTZ NOT NULL,
    aggregate_version BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS uow_audit_by_aggregate ON uow_audit (aggregate_type, aggregate_id);
