//! A pool that an application has set up, for the async API. One connection is a deadpool, and more are a bb8.

use diesel_uow::AsyncStore;

use super::{Kind, PoolOptions};

pub struct AsyncAppPool {
    pub store: AsyncStore,
    #[cfg(feature = "diesel-async")]
    server: Option<Box<dyn servers::AnyPool>>,
}

impl AsyncAppPool {
    /// It must be called inside a runtime.
    pub fn new(kind: Kind, url: &str, options: PoolOptions) -> Self {
        match kind {
            #[cfg(feature = "sqlite-system")]
            Kind::Sqlite => Self {
                store: AsyncStore::from_pool(options.r2d2::<diesel::SqliteConnection>(url)),
                #[cfg(feature = "diesel-async")]
                server: None,
            },
            #[cfg(feature = "async-postgres")]
            Kind::Postgres => servers::postgres(&url.replace("&gssencmode=disable", ""), options),
            #[cfg(feature = "async-mariadb")]
            Kind::Mariadb => servers::mariadb(url.trim_end_matches('?'), options),
            other => panic!("{other:?} has no async pool for {url} with {options:?}"),
        }
    }

    /// Runs SQL on one of a server's connections, as the application would, and gives the text of an expression.
    #[cfg(feature = "diesel-async")]
    pub async fn text_after(&self, script: &str, expression: &str) -> String {
        self.server.as_ref().unwrap().text_after(script, expression).await
    }
}

#[cfg(feature = "diesel-async")]
mod servers {
    use diesel::ConnectionError;
    use diesel_uow::diesel_async::pooled_connection::{
        AsyncDieselConnectionManager, ManagerConfig, RecyclingMethod, bb8, deadpool,
    };
    use diesel_uow::diesel_async::{AsyncConnection, RunQueryDsl, SimpleAsyncConnection};
    use futures_util::future::BoxFuture;

    use super::{AsyncAppPool, AsyncStore, PoolOptions};

    pub trait AnyPool: Send + Sync {
        fn text_after<'a>(&'a self, script: &'a str, expression: &'a str) -> BoxFuture<'a, String>;
    }

    macro_rules! pools {
    ($name:ident, $connection:ty) => {
        pub fn $name(url: &str, options: PoolOptions) -> AsyncAppPool {
            let (size, mut config) = (options.size, ManagerConfig::<$connection>::default());
            config.recycling_method = if options.pings { RecyclingMethod::Verified } else { RecyclingMethod::Fast };
            config.custom_setup = Box::new(move |url| Box::pin(connect(url, options.clone())));
            // By default, the driver for MariaDB would leave a proxy for the server's own socket.
            let url = if stringify!($name) == "mariadb" { format!("{url}?prefer_socket=false") } else { url.to_owned() };
            let manager = AsyncDieselConnectionManager::new_with_config(url, config);
            if size == 1 {
                let pool = deadpool::Pool::builder(manager).max_size(1).build().unwrap();
                AsyncAppPool { store: AsyncStore::from_pool(pool.clone()), server: Some(Box::new(pool)) }
            } else {
                let pool = bb8::Pool::builder().max_size(size).connection_timeout(PoolOptions::CHECKOUT_TIMEOUT);
                let pool = pool.build_unchecked(manager);
                AsyncAppPool { store: AsyncStore::from_pool(pool.clone()), server: Some(Box::new(pool)) }
            }
        }

        pools!(@any deadpool::Pool<$connection>);
        pools!(@any bb8::Pool<$connection>);
    };
    (@any $pool:ty) => {
        impl AnyPool for $pool {
            fn text_after<'a>(&'a self, script: &'a str, expression: &'a str) -> BoxFuture<'a, String> {
                Box::pin(async move {
                    let mut connection = self.get().await.unwrap();
                    connection.batch_execute(script).await.unwrap();
                    let query = diesel::select(diesel::dsl::sql::<diesel::sql_types::Text>(expression));
                    query.get_result(&mut *connection).await.unwrap()
                })
            }
        }
    };
}

    #[cfg(feature = "async-postgres")]
    pools!(postgres, diesel_uow::diesel_async::AsyncPgConnection);
    #[cfg(feature = "async-mariadb")]
    pools!(mariadb, diesel_uow::diesel_async::AsyncMariadbConnection);

    async fn connect<C: AsyncConnection>(url: &str, options: PoolOptions) -> Result<C, ConnectionError> {
        let mut connection = C::establish(url).await?;
        for sql in &options.set_up {
            connection.batch_execute(sql).await.map_err(ConnectionError::CouldntSetupConfiguration)?;
        }
        if options.has_test_transactions {
            connection.begin_test_transaction().await.map_err(ConnectionError::CouldntSetupConfiguration)?;
        }
        options.spy.iter().for_each(|spy| connection.set_instrumentation(spy.instrumentation()));
        Ok(connection)
    }
}
