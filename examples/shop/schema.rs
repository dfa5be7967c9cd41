// @generated automatically by Diesel CLI.

diesel::table! {
    customers (id) {
        id -> Text,
        name -> Text,
        points -> BigInt,
        version -> BigInt,
    }
}

diesel::table! {
    order_lines (order_id, number) {
        order_id -> Text,
        number -> Integer,
        sku -> Text,
        quantity -> Integer,
        price -> BigInt,
    }
}

diesel::table! {
    orders (id) {
        id -> Text,
        customer_id -> Text,
        status -> Text,
        remark -> Nullable<Text>,
        ship_to_street -> Text,
        ship_to_city -> Text,
        version -> BigInt,
        branch -> Text,
    }
}

diesel::joinable!(order_lines -> orders (order_id));
diesel::joinable!(orders -> customers (customer_id));

diesel::allow_tables_to_appear_in_same_query!(customers, order_lines, orders,);
