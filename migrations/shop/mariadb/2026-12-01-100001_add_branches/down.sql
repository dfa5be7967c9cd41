DROP INDEX orders_by_branch ON orders;
ALTER TABLE orders DROP COLUMN branch;
