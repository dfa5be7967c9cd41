-- The units of work that must run only once, each with its result.
CREATE TABLE IF NOT EXISTS uow_once (
    tenant TEXT NOT NULL,
    once_key TEXT NOT NULL,
    result TEXT,
    recorded_at TIMESTAMP NOT NULL,
    revision BIGINT NOT NULL,
    PRIMARY KEY (tenant, once_key)
);
CREATE INDEX IF NOT EXISTS uow_once_by_age ON uow_once (recorded_at);
