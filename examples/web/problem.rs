//! From errors to statuses.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use diesel_uow::Error;
use diesel_uow::serde_json::json;

use crate::checkout::CheckoutError;
use crate::domain::ShopError;

#[derive(Debug)]
pub struct Problem(pub StatusCode, pub String);

impl Problem {
    fn of(error: &Error) -> Self {
        let status = match error {
            Error::Conflict { found: Some(_), .. } => StatusCode::PRECONDITION_FAILED,
            Error::Duplicate { .. } => StatusCode::CONFLICT,
            Error::Reference { .. } | Error::Check { .. } | Error::Value { .. } => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Cursor { .. } | Error::Usage { .. } => StatusCode::BAD_REQUEST,
            _ if error.is_retryable() => StatusCode::CONFLICT,
            Error::PoolExhausted { .. }
            | Error::LockTimeout { .. }
            | Error::StatementTimeout { .. }
            | Error::Connect { .. }
            | Error::ConnectionLost { .. } => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        if status.is_server_error() {
            tracing::error!(%error);
            return Self(status, "the order book cannot be reached".to_owned());
        }
        Self(status, error.to_string())
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::of(&error)
    }
}

impl From<ShopError> for Problem {
    fn from(error: ShopError) -> Self {
        let status = match &error {
            ShopError::NotFound(_) => StatusCode::NOT_FOUND,
            ShopError::AlreadyPaid | ShopError::Outrun(_) => StatusCode::CONFLICT,
            ShopError::BadQuantity => StatusCode::UNPROCESSABLE_ENTITY,
            ShopError::Storage(cause) => match cause.downcast_ref() {
                Some(cause) => return Self::of(cause),
                None => StatusCode::INTERNAL_SERVER_ERROR,
            },
        };
        Self(status, error.to_string())
    }
}

impl From<CheckoutError> for Problem {
    fn from(error: CheckoutError) -> Self {
        match error {
            CheckoutError::Shop(error) => error.into(),
            CheckoutError::Declined(declined) => Self(StatusCode::PAYMENT_REQUIRED, declined.to_string()),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}
