CREATE TABLE customers (
    id TEXT NOT NULL PRIMARY KEY,
    name TEXT NOT NULL,
    points BIGINT NOT NULL,
    version BIGINT NOT NULL
);

CREATE TABLE orders (
    id TEXT NOT NULL PRIMARY KEY,
    customer_id TEXT NOT NULL,
    status TEXT NOT NULL,
    remark TEXT,
    ship_to_street TEXT NOT NULL,
    ship_to_city TEXT NOT NULL,
    version BIGINT NOT NULL,
    FOREIGN KEY (customer_id) REFERENCES customers (id)
);

CREATE TABLE order_lines (
    order_id TEXT NOT NULL,
    number INTEGER NOT NULL,
    sku TEXT NOT NULL,
    quantity INTEGER NOT NULL CHECK (quantity > 0),
    price BIGINT NOT NULL,
    PRIMARY KEY (order_id, number),
    UNIQUE (order_id, sku),
    FOREIGN KEY (order_id) REFERENCES orders (id)
);
