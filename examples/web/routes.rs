//! One unit of work for each request.

use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Extension, Json, Router};
use diesel_uow::serde_json::{Value, json};
use diesel_uow::{AsyncSession, AsyncStore, Retry, Specification};
use serde::Deserialize;
use uuid::Uuid;

use crate::checkout;
use crate::domain::{Address, Cents, Customer, CustomerId, Order, OrderId, ShopError};
use crate::payments::Payments;
use crate::problem::Problem;

type Reply = Result<Response, Problem>;

pub fn routes(store: AsyncStore) -> Router {
    Router::new()
        .route("/customers", post(register))
        .route("/branches/{branch}/orders", get(list).post(place))
        .route("/branches/{branch}/orders/{id}", get(show))
        .route("/branches/{branch}/orders/{id}/lines/{number}", put(change_line).delete(drop_line))
        .route("/branches/{branch}/orders/{id}/payment", post(pay))
        .layer(Extension(Payments::default()))
        .with_state(store)
}

fn view(order: &Order) -> Value {
    let lines = order.lines().map(|(number, sku, quantity, price)| json!({ "number": number, "sku": sku, "quantity": quantity, "price": price.0 }));
    json!({ "id": order.id().0, "paid": order.is_paid(), "total": order.total().0, "lines": Value::from_iter(lines) })
}

fn tagged(body: Value, version: Option<u64>) -> Response {
    ([(header::ETAG, format!("\"{}\"", version.unwrap_or_default()))], Json(body)).into_response()
}

#[derive(Deserialize)]
struct NewCustomer {
    name: String,
}

async fn register(State(store): State<AsyncStore>, Json(new): Json<NewCustomer>) -> Reply {
    store
        .unit_of_work(async |session| {
            let customers = session.repository::<Customer>();
            let id = customers.next_identity().await?;
            customers.add(Customer::new(id, &new.name)).await?;
            Ok((StatusCode::CREATED, Json(json!({ "id": id.0 }))).into_response())
        })
        .await
}

#[derive(Deserialize)]
struct NewOrder {
    customer: Uuid,
    street: String,
    city: String,
    lines: Vec<NewLine>,
}

#[derive(Deserialize)]
struct NewLine {
    sku: String,
    quantity: i32,
    price: u32,
}

async fn place(State(store): State<AsyncStore>, Path(branch): Path<String>, Json(new): Json<NewOrder>) -> Reply {
    let store = store.for_tenant(&*branch);
    store
        .unit_of_work(async |session| {
            let orders = session.repository::<Order>();
            let id = orders.next_identity().await?;
            let order = orders
                .add(Order::new(&branch, id, CustomerId(new.customer), Address::new(&new.street, &new.city)))
                .await?;
            new.lines.iter().try_for_each(|line| order.add_line(&line.sku, line.quantity, Cents(line.price.into())))?;
            Ok((StatusCode::CREATED, [(header::LOCATION, format!("orders/{}", id.0))], tagged(view(order), Some(1)))
                .into_response())
        })
        .await
}

#[derive(Deserialize)]
struct Paging {
    after: Option<String>,
    size: Option<u32>,
}

async fn list(State(store): State<AsyncStore>, Path(branch): Path<String>, Query(paging): Query<Paging>) -> Reply {
    let (cursor, size) = (paging.after.map(|text| text.parse()).transpose()?, paging.size.unwrap_or(20).min(100));
    let store = store.for_tenant(branch);
    store
        .read_only(async |session| {
            let page =
                session.repository::<Order>().find(&Specification::everything()).after(cursor.as_ref(), size).await?;
            let orders = Value::from_iter(page.items.into_iter().map(view));
            Ok(Json(json!({ "orders": orders, "next": page.next.map(|cursor| cursor.to_string()) })).into_response())
        })
        .await
}

async fn show(State(store): State<AsyncStore>, Path((branch, id)): Path<(String, Uuid)>) -> Reply {
    let (store, id) = (store.for_tenant(branch), OrderId(id));
    store
        .read_only(async |session| {
            let orders = session.repository::<Order>();
            let body = view(orders.of_id(&id).await?.ok_or(ShopError::NotFound("order"))?);
            Ok(tagged(body, orders.version_of(&id).await?))
        })
        .await
}

#[derive(Deserialize)]
struct Quantity {
    quantity: i32,
}

type LinePath = Path<(String, Uuid, i32)>;

async fn change_line(
    State(store): State<AsyncStore>,
    Path((branch, id, number)): LinePath,
    headers: HeaderMap,
    Json(new): Json<Quantity>,
) -> Reply {
    change(store.for_tenant(branch), OrderId(id), &headers, async |session, id| {
        Ok(order(session, id).await?.change_quantity(number, new.quantity)?)
    })
    .await
}

async fn drop_line(State(store): State<AsyncStore>, Path((branch, id, number)): LinePath, headers: HeaderMap) -> Reply {
    change(store.for_tenant(branch), OrderId(id), &headers, async |session, id| {
        Ok(order(session, id).await?.drop_line(number)?)
    })
    .await
}

async fn pay(
    State(store): State<AsyncStore>,
    Extension(payments): Extension<Payments>,
    Path((branch, id)): Path<(String, Uuid)>,
    headers: HeaderMap,
) -> Reply {
    change(store.for_tenant(branch), OrderId(id), &headers, async |session, id| {
        let (orders, customers) = session.repositories::<(Order, Customer)>();
        Ok(checkout::pay(id, orders, customers, &payments).await?)
    })
    .await
}

/// A race over the customer is retried. After one over the order, the retry finds the version stale.
async fn change(
    store: AsyncStore,
    id: OrderId,
    headers: &HeaderMap,
    edit: impl AsyncFnOnce(&mut AsyncSession, OrderId) -> Result<(), Problem> + Copy,
) -> Reply {
    let tag =
        headers.get(header::IF_MATCH).ok_or(Problem(StatusCode::PRECONDITION_REQUIRED, "send If-Match".to_owned()))?;
    let version = tag.to_str().ok().and_then(|tag| tag.strip_prefix('"')?.strip_suffix('"')?.parse().ok());
    if version.is_none() && tag != "*" {
        return Err(Problem(StatusCode::PRECONDITION_FAILED, "If-Match must be one ETag of this order".to_owned()));
    }
    let store = store.retrying(Retry::default());
    store
        .unit_of_work(async |session| {
            if let Some(version) = version {
                session.repository::<Order>().of_id_at(&id, version).await?;
            }
            edit(session, id).await?;
            // Only a flush tells whether the version rises.
            session.flush().await?;
            let body = view(order(session, id).await?);
            Ok(tagged(body, session.repository::<Order>().version_of(&id).await?))
        })
        .await
}

async fn order(session: &mut AsyncSession, id: OrderId) -> Result<&mut Order, ShopError> {
    session.repository::<Order>().of_id(&id).await?.ok_or(ShopError::NotFound("order"))
}
