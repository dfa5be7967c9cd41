-- The units of work that must run only once, each with its result.
CREATE TABLE IF NOT EXISTS uow_once (
    tenant TEXT COLLATE "C" NOT NULL,
    once_key TEXT COLLATE "C" NOT NULL,
    result JSON,
    recorded_at TIMESTAMPTZ NOT NULL,
    revision BIGINT NOT NULL,
    PRIMARY KEY (tenant, once_key)
);
CREATE INDEX IF NOT EXISTS uow_once_by_age ON uow_once (recorded_at);
