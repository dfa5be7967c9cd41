-- The units of work that must run only once, each with its result.
CREATE TABLE IF NOT EXISTS uow_once (
    tenant VARCHAR(255) NOT NULL,
    once_key VARCHAR(255) NOT NULL,
    result LONGTEXT,
    recorded_at DATETIME(6) NOT NULL,
    revision BIGINT NOT NULL,
    PRIMARY KEY (tenant, once_key)
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_nopad_bin;
CREATE INDEX IF NOT EXISTS uow_once_by_age ON uow_once (recorded_at);
