//! The algorithms for TLS.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

/// The process's default, if the application has installed one.
#[allow(deprecated, reason = "ring builds with a C compiler alone, and an application can install another")]
pub(super) fn provider() -> Arc<CryptoProvider> {
    CryptoProvider::get_default().cloned().unwrap_or_else(|| Arc::new(rustls::crypto::ring::default_provider()))
}
