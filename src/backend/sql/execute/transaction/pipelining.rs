//! Which commands of a flush may be sent before the earlier ones are answered.

use super::SqlTransaction;
use super::confining::is_watched;
use super::writing::Work;
use crate::backend::sql::connection::failure::Failure;
use crate::backend::sql::render::commands::Command;
use crate::error::Result;

/// Each holds its values in memory until it is answered.
const MOST_AT_ONCE: usize = 32;

/// The answers to the commands that were sent ahead, in order.
#[derive(Default)]
pub(super) struct Pipelined {
    counts: std::vec::IntoIter<usize>,
    /// Of the command after those that were counted.
    failure: Option<Failure>,
}

/// How many of the first commands can travel together.
///
/// Nothing but guards follows a guard. A stale writer would otherwise write children without holding their root,
/// and could deadlock with the writer that does.
fn run_length(work: &Work<'_>, commands: &[Command<'_>]) -> usize {
    let mut follows_a_guard = false;
    let can_join = |command: &&Command<'_>| {
        let Some(write) = command.writes.first() else { return false };
        let is_in_order = write.is_guard() || !follows_a_guard;
        follows_a_guard |= write.is_guard();
        is_in_order
            && command.parts == 1
            && command.leftovers.is_none()
            && command.returning.is_none()
            && !is_watched(work, write)
    };
    commands.iter().take(MOST_AT_ONCE).take_while(can_join).count()
}

impl SqlTransaction {
    /// The number of rows that the nth command found. `None` if it is yet to be sent, and must go alone.
    pub(super) async fn pipelined(
        &mut self,
        work: &Work<'_>,
        nth: usize,
        sent: &mut Pipelined,
    ) -> Result<Option<usize>> {
        let commands = &work.commands[nth..];
        if commands[0].parts > 1 {
            sent.counts = Box::pin(self.execute_together(work, &commands[..commands[0].parts])).await?.into_iter();
        }
        if sent.counts.len() == 0 && sent.failure.is_none() && self.connection.can_pipeline() {
            let statements =
                Vec::from_iter(commands[..run_length(work, commands)].iter().map(|command| &command.statement));
            if statements.len() > 1 {
                let (counts, failure) = Box::pin(self.connection.execute_all(&statements)).await;
                *sent = Pipelined { counts: counts.into_iter(), failure };
            }
        }
        if let Some(found) = sent.counts.next() {
            return Ok(Some(found));
        }
        match sent.failure.take() {
            Some(failure) => Err(Box::pin(self.explain(failure, commands[0].writes)).await),
            None => Ok(None),
        }
    }
}
