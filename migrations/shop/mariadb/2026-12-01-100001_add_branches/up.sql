ALTER TABLE orders ADD COLUMN branch VARCHAR(40) COLLATE utf8mb4_nopad_bin NOT NULL DEFAULT 'main';
CREATE INDEX orders_by_branch ON orders (branch, id);
