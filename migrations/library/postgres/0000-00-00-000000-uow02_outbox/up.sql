-- Events that wait for a relay, and those that it has delivered.
CREATE TABLE IF NOT EXISTS uow_outbox (
    position BIGINT GENERATED ALWAYS AS IDENTITY,
    event_id UUID PRIMARY KEY,
    aggregate_type TEXT COLLATE "C" NOT NULL,
    tenant TEXT COLLATE "C",
    aggregate_id TEXT COLLATE "C" NOT NULL,
    aggregate_version BIGINT NOT NULL,
    event_type TEXT COLLATE "C" NOT NULL,
    event_schema INTEGER NOT NULL,
    event_data JSON NOT NULL,
    event_time TIMESTAMPTZ NOT NULL,
    lane BIGINT NOT NULL,
    attempts INTEGER NOT NULL,
    held_until TIMESTAMPTZ,
    last_error TEXT COLLATE "C",
    delivered_at TIMESTAMPTZ,
    revision BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS uow_outbox_waiting ON uow_outbox (position, event_id) WHERE delivered_at IS NULL;
CREATE INDEX IF NOT EXISTS uow_outbox_held ON uow_outbox (held_until) WHERE held_until IS NOT NULL;
CREATE INDEX IF NOT EXISTS uow_outbox_delivered ON uow_outbox (delivered_at) WHERE delivered_at IS NOT NULL;
