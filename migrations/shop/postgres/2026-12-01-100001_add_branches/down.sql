DROP INDEX orders_by_branch;
ALTER TABLE orders DROP COLUMN branch;
