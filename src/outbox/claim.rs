//! How relays share the outbox: each leases a chunk, publishes with no transaction open, and settles.
//!
//! Order does not rest on leases or clocks. A message is numbered under its aggregate's lock, so one
//! statement sees the undelivered messages of an aggregate from the first on, without a gap. A relay
//! publishes one only after those before it. Leases merely keep two relays from doing the same work.

use std::collections::HashSet;

use super::Message;
use super::table::{AsyncOutbox, FOR_EVER, first, with_ids};
use crate::backend::Isolation;
use crate::change::ChangeSet;
use crate::error::Result;
use crate::spec::{Filter, Op, Query};
use crate::storage::library::outbox::{self as column, shape};
use crate::value::{Value, calendar};

/// Messages that are this relay's until a time, which also tells its lease from another's.
pub(super) struct Claim {
    pub messages: Vec<Message>,
    pub until: i64,
}

/// What became of a message in a claim.
pub(super) enum Fate {
    Delivered,
    /// With the publisher's error, and the time of the next attempt if there is to be one.
    Failed(String, Option<i64>),
    Untried,
}

impl AsyncOutbox {
    /// `None` if another relay was faster.
    pub(super) async fn claim(&self, size: u32, lease: i64) -> Result<Option<Claim>> {
        let (mut storage, now) = (self.store.storage(Isolation::ReadCommitted).await?, calendar::now());
        let is_held = Filter::Compare(column::HELD_UNTIL, Op::Gt, Value::Timestamp(now));
        let held = storage
            .project(shape(), &Query::unordered(self.is_undelivered().and(is_held.clone()), None), &[column::LANE])
            .await?;
        let mut messages =
            first(&mut storage, self.is_undelivered().and(!Filter::one_of(column::LANE, held.concat())), size).await?;
        // More may be held since the first statement.
        let (found, mut blocked) = (messages.len(), HashSet::new());
        messages.retain(|message| {
            blocked.extend(message.held_until.filter(|&until| until > now).map(|_| message.lane));
            !blocked.contains(&message.lane)
        });
        let claim = Claim { messages, until: calendar::now() + lease };
        if claim.messages.is_empty() {
            return Ok((found == 0).then_some(claim));
        }

        let wanted = self.undelivered_of(&claim.messages).and(!is_held);
        let taken =
            storage.update_records(shape(), &wanted, &[(column::HELD_UNTIL, Value::Timestamp(claim.until))]).await;
        let is_ours = match taken {
            Ok(count) if count == claim.messages.len() as u64 => {
                storage.commit(&ChangeSet::default()).await.map(|()| true)
            }
            taken => taken.map(|_| false),
        };

        match is_ours {
            Err(error) if error.is_retryable() => Ok(None),
            is_ours => Ok(is_ours?.then_some(claim)),
        }
    }

    /// With their range of positions, in case the planner prefers the index of all that wait to the ids.
    fn undelivered_of(&self, messages: &[Message]) -> Filter {
        let bounds = [(Op::Ge, messages.first()), (Op::Le, messages.last())].into_iter();
        bounds
            .filter_map(|(op, message)| Some(Filter::Compare(column::POSITION, op, Value::Int(message?.position))))
            .fold(with_ids(messages.iter().map(|message| message.id)).and(self.is_undelivered()), Filter::and)
    }

    /// A delivery or a failure counts whoever holds the message by now. Otherwise relays could take
    /// one that fails slowly from each other for ever.
    pub(super) async fn settle(&self, claim: &Claim, fates: &[Fate]) -> Result<()> {
        let all = || claim.messages.iter().zip(fates);
        let those =
            |wanted: fn(&Fate) -> bool| with_ids(all().filter(|(_, fate)| wanted(fate)).map(|(message, _)| message.id));
        let leased = |ids: Filter| ids.and(Filter::is(column::HELD_UNTIL, Value::Timestamp(claim.until)));
        let (free, delivered) =
            ((column::HELD_UNTIL, Value::Null), (column::DELIVERED_AT, Value::Timestamp(calendar::now())));
        let mut updates = vec![
            (those(|fate| matches!(fate, Fate::Delivered)), vec![delivered, free.clone()]),
            (leased(those(|fate| matches!(fate, Fate::Untried))), vec![free]),
        ];
        for (message, fate) in all() {
            let Fate::Failed(error, next) = fate else { continue };
            let values = vec![
                (column::ATTEMPTS, Value::Int((i64::from(message.attempts) + 1).min(i32::MAX.into()))),
                (column::HELD_UNTIL, Value::Timestamp(next.unwrap_or(FOR_EVER))),
                (column::LAST_ERROR, Value::text(error.chars().filter(|&c| c != '\0').take(2000).collect::<String>())),
            ];
            let is_uncounted = Filter::is(column::ATTEMPTS, Value::integer(message.attempts));
            updates.push((self.undelivered_of(std::slice::from_ref(message)).and(is_uncounted), values));
        }
        updates.retain(|(filter, _)| *filter != Filter::Always(false));
        self.store
            .write(async |storage| {
                for (filter, values) in &updates {
                    storage.update_records(shape(), filter, values).await?;
                }
                Ok(())
            })
            .await
    }
}
