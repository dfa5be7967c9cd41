CREATE TABLE customers (
    id UUID NOT NULL PRIMARY KEY,
    name VARCHAR(255) COLLATE utf8mb4_nopad_bin NOT NULL,
    points BIGINT NOT NULL,
    version BIGINT NOT NULL
);

CREATE TABLE orders (
    id UUID NOT NULL PRIMARY KEY,
    customer_id UUID NOT NULL,
    status VARCHAR(255) COLLATE utf8mb4_nopad_bin NOT NULL,
    remark VARCHAR(255) COLLATE utf8mb4_nopad_bin,
    ship_to_street VARCHAR(255) COLLATE utf8mb4_nopad_bin NOT NULL,
    ship_to_city VARCHAR(255) COLLATE utf8mb4_nopad_bin NOT NULL,
    version BIGINT NOT NULL,
    FOREIGN KEY (customer_id) REFERENCES customers (id)
);

CREATE TABLE order_lines (
    order_id UUID NOT NULL,
    number INTEGER NOT NULL,
    sku VARCHAR(255) COLLATE utf8mb4_nopad_bin NOT NULL,
    quantity INTEGER NOT NULL CHECK (quantity > 0),
    price BIGINT NOT NULL,
    PRIMARY KEY (order_id, number),
    UNIQUE (order_id, sku),
    FOREIGN KEY (order_id) REFERENCES orders (id)
);
