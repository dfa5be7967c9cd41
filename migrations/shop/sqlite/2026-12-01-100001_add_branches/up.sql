ALTER TABLE orders ADD COLUMN branch TEXT NOT NULL DEFAULT 'main';
CREATE INDEX orders_by_branch ON orders (branch, id);
