//! The service over real HTTP on loopback.

use diesel_uow::serde_json::{Value, json};
use uuid::Uuid;

struct Service {
    url: String,
    /// This test's own, so that tests can share a database.
    orders: String,
    customer: Value,
    _runtime: tokio::runtime::Runtime,
}

struct Answer {
    status: u16,
    tag: String,
    body: Value,
}

impl Service {
    fn start() -> Self {
        static MIGRATING: std::sync::Mutex<()> = std::sync::Mutex::new(());
        let url = std::env::var("DATABASE_URL").unwrap_or_else(|_| ":memory:".to_owned());

        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let store = MIGRATING.lock().map(|_turn| runtime.block_on(crate::adapters::open(&url))).unwrap().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let (url, orders) =
            (format!("http://{}", listener.local_addr().unwrap()), format!("/branches/{}/orders", Uuid::now_v7()));
        runtime.spawn(async { axum::serve(listener, crate::routes::routes(store)).await });
        let mut service = Self { url, orders, customer: Value::Null, _runtime: runtime };
        service.customer = service.send("POST", "/customers", None, json!({ "name": "Ada" })).body["id"].take();
        service
    }

    fn send(&self, method: &str, path: &str, tag: Option<&str>, body: Value) -> Answer {
        let agent: ureq::Agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
        let request = ureq::http::Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request = tag
            .into_iter()
            .fold(request.header("content-type", "application/json"), |request, tag| request.header("if-match", tag));
        let mut response = match body {
            Value::Null => agent.run(request.body(()).unwrap()),
            body => agent.run(request.body(body.to_string()).unwrap()),
        }
        .unwrap();
        let tag = response.headers().get("etag").map_or("", |tag| tag.to_str().unwrap()).to_owned();
        Answer {
            status: response.status().as_u16(),
            tag,
            body: response.body_mut().read_to_string().unwrap().parse().unwrap_or_default(),
        }
    }

    fn get(&self, path: &str) -> Answer {
        self.send("GET", path, None, Value::Null)
    }

    fn try_place(&self, customer: &Value, skus: [&str; 2]) -> Answer {
        let lines = skus.map(|sku| json!({ "sku": sku, "quantity": 1, "price": 100 }));
        self.send(
            "POST",
            &self.orders,
            None,
            json!({ "customer": customer, "street": "1 Quay", "city": "Bath", "lines": lines }),
        )
    }

    /// Gives the order's path.
    fn place(&self) -> String {
        let answer = self.try_place(&self.customer, ["TEA", "MUG"]);
        assert_eq!((answer.status, &*answer.tag), (201, "\"1\""));
        format!("{}/{}", self.orders, answer.body["id"].as_str().unwrap())
    }

    fn set(&self, order: &str, line: usize, tag: Option<&str>, quantity: i64) -> Answer {
        self.send("PUT", &format!("{order}/lines/{line}"), tag, json!({ "quantity": quantity }))
    }
}

#[test]
fn a_change_needs_the_present_etag() {
    let service = Service::start();
    let (order, first) = (service.place(), Some("\"1\""));
    assert_eq!([None, Some("1"), Some("\"2\"")].map(|tag| service.set(&order, 1, tag, 5).status), [428, 412, 412]);
    assert_eq!(service.set(&order, 1, first, 1).tag, "\"1\"");
    let changed = service.set(&order, 1, first, 5);
    assert_eq!((changed.status, &*changed.tag, &changed.body["total"]), (200, "\"2\"", &json!(600)));
    assert_eq!(service.set(&order, 2, first, 9).status, 412);
    assert_eq!(service.set(&order, 1, Some("*"), 5).status, 200);
    assert_eq!(service.send("DELETE", &format!("{order}/lines/2"), Some(&changed.tag), Value::Null).body["total"], 500);
    assert_eq!(service.get(&order).tag, "\"3\"");
}

#[test]
fn errors_have_their_statuses() {
    let service = Service::start();
    let (order, tag) = (service.place(), Some("\"1\""));
    assert_eq!(service.try_place(&json!(Uuid::nil()), ["TEA", "MUG"]).status, 422);
    assert_eq!(service.try_place(&service.customer, ["TEA", "TEA"]).status, 409);
    assert_eq!([service.set(&order, 1, tag, 0).status, service.set(&order, 7, tag, 1).status], [422, 404]);
    assert_eq!(
        ["?after=zz", "?size=0", "/no-uuid"].map(|end| service.get(&format!("{}{end}", service.orders)).status),
        [400; 3]
    );
    let paid = service.send("POST", &format!("{order}/payment"), tag, json!({}));
    assert_eq!((&paid.body["paid"], service.set(&order, 1, Some(&paid.tag), 2).status), (&json!(true), 409));
}

#[test]
fn a_payment_that_is_declined_changes_nothing() {
    let service = Service::start();
    let order = service.place();
    let dear = service.set(&order, 1, Some("*"), 5000);
    assert_eq!(service.send("POST", &format!("{order}/payment"), Some(&dear.tag), json!({})).status, 402);
    let after = service.get(&order);
    assert_eq!((after.tag, &after.body["paid"]), (dear.tag, &json!(false)));
}

#[test]
fn a_branch_pages_through_its_own_orders_and_no_others() {
    let service = Service::start();
    let placed: Vec<String> = (0..5).map(|_| service.place()).collect();
    let (mut seen, mut query) = (Vec::new(), Some(String::new()));
    while let Some(after) = query {
        let page = service.get(&format!("{}?size=2{after}", service.orders)).body;
        seen.extend(
            page["orders"]
                .as_array()
                .unwrap()
                .iter()
                .map(|order| format!("{}/{}", service.orders, order["id"].as_str().unwrap())),
        );
        query = page["next"].as_str().map(|cursor| format!("&after={cursor}"));
        query
            .iter()
            .for_each(|after| assert_eq!(service.get(&format!("/branches/other/orders?size=2{after}")).status, 400));
    }
    assert_eq!(seen, placed);
    let foreign = placed[0].replace(&service.orders, "/branches/other/orders");
    assert_eq!([service.get(&foreign).status, service.set(&foreign, 1, Some("\"1\""), 9).status], [404, 404]);
    assert_eq!(service.get("/branches/other/orders").body, json!({ "orders": [], "next": null }));
}

#[test]
fn sixty_four_clients_lose_no_update() {
    let service = &Service::start();
    let (orders, start) = (&[(); 4].map(|()| service.place()), &std::sync::Barrier::new(64));
    let raise = |order: &str, line: usize, is_first: bool| {
        let seen = service.get(order);
        if is_first {
            start.wait();
        }
        service.set(order, line + 1, Some(&seen.tag), seen.body["lines"][line]["quantity"].as_i64().unwrap() + 1).status
    };
    let stale: usize = std::thread::scope(|threads| {
        let client = |nth: usize| {
            let (mut raised, mut stale) = (0, 0);
            while raised < 3 {
                match raise(&orders[nth % 4], nth / 4 % 2, raised + stale == 0) {
                    200 => raised += 1,
                    412 => stale += 1,
                    other => panic!("status {other}"),
                }
            }
            stale
        };
        Vec::from_iter((0..64).map(|nth| threads.spawn(move || client(nth))))
            .into_iter()
            .map(|client| client.join().unwrap())
            .sum()
    });
    assert!(stale >= 60, "all but one client of each order start out stale");
    for answer in orders.iter().map(|order| service.get(order)) {
        assert_eq!((&*answer.tag, &answer.body["total"]), ("\"49\"", &json!((2 + 48) * 100)));
    }
}
