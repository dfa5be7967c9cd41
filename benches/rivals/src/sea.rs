//! The five units of work with SeaORM: a transaction, `insert_many`, the loader for children, and
//! an update for each row that differs.

use diesel_uow::Dialect;
use sea_orm::prelude::Expr;
use sea_orm::{
    ActiveModelTrait, ColumnTrait, ConnectOptions, ConnectionTrait, DatabaseConnection, DbErr, EntityTrait,
    LoaderTrait, QueryFilter, Set, TransactionTrait,
};
use uuid::Uuid;

use crate::database::Database;
use crate::harness::{CHANGED_LINE, Contender};

mod order {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "orders")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: Uuid,
        pub customer: String,
        pub status: String,
        pub version: i64,
        #[sea_orm(has_many)]
        pub lines: HasMany<super::line::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod line {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "order_lines")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub order_id: Uuid,
        #[sea_orm(primary_key, auto_increment = false)]
        pub number: i32,
        pub sku: String,
        pub quantity: i32,
        pub price: i64,
        #[sea_orm(belongs_to, from = "order_id", to = "id")]
        pub order: HasOne<super::order::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

struct Sea {
    db: DatabaseConnection,
    runtime: tokio::runtime::Runtime,
}

pub fn open(database: &Database) -> Box<dyn Contender> {
    let url = if database.dialect == Dialect::Sqlite {
        format!("sqlite://{}", database.url)
    } else {
        database.url.replace("mariadb://", "mysql://")
    };
    let mut options = ConnectOptions::new(url);
    options.sqlx_logging(false).test_before_acquire(false).max_connections(2);
    let runtime = crate::runtime();
    Box::new(Sea { db: runtime.block_on(sea_orm::Database::connect(options)).unwrap(), runtime })
}

async fn load(db: &impl ConnectionTrait, ids: &[Uuid]) -> Result<Vec<(order::Model, Vec<line::Model>)>, DbErr> {
    let orders = order::Entity::find().filter(order::Column::Id.is_in(ids.iter().copied())).all(db).await?;
    let lines = orders.load_many(line::Entity, db).await?;
    Ok(orders.into_iter().zip(lines).collect())
}

impl Contender for Sea {
    fn name(&self) -> &'static str {
        "SeaORM"
    }

    fn command(&mut self, id: Uuid) {
        self.batch(&[id]);
    }

    fn add(&mut self, new: Vec<crate::model::Order>) {
        let (mut orders, mut lines) = (Vec::new(), Vec::new());
        for new in new {
            orders.push(order::ActiveModel {
                id: Set(new.id),
                customer: Set(new.customer),
                status: Set("open".into()),
                version: Set(1),
            });
            lines.extend(new.lines.into_iter().map(|line| line::ActiveModel {
                order_id: Set(new.id),
                number: Set(line.number),
                sku: Set(line.sku),
                quantity: Set(line.quantity),
                price: Set(line.price),
            }));
        }
        let work = async {
            let transaction = self.db.begin().await?;
            order::Entity::insert_many(orders).exec_without_returning(&transaction).await?;
            while !lines.is_empty() {
                line::Entity::insert_many(lines.drain(..lines.len().min(5000)))
                    .exec_without_returning(&transaction)
                    .await?;
            }
            transaction.commit().await
        };
        self.runtime.block_on(work).unwrap();
    }

    fn batch(&mut self, ids: &[Uuid]) {
        let work = async {
            let transaction = self.db.begin().await?;
            for (order, lines) in load(&transaction, ids).await? {
                let guard =
                    order::Entity::update_many().col_expr(order::Column::Version, Expr::value(order.version + 1));
                let guard =
                    guard.filter(order::Column::Id.eq(order.id)).filter(order::Column::Version.eq(order.version));
                assert_eq!(guard.exec(&transaction).await?.rows_affected, 1);
                let line = lines.into_iter().find(|line| line.number == CHANGED_LINE as i32 + 1).unwrap();
                line::ActiveModel { quantity: Set(line.quantity + 1), ..line.into() }.update(&transaction).await?;
            }
            transaction.commit().await
        };
        self.runtime.block_on(work).unwrap();
    }

    fn read(&mut self, ids: &[Uuid]) -> i64 {
        let orders = self.runtime.block_on(load(&self.db, ids)).unwrap();
        orders.iter().flat_map(|(_, lines)| lines).map(|line| i64::from(line.quantity)).sum()
    }
}
