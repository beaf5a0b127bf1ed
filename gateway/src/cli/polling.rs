//! Runs a state machine and its port for a command, as the field thread does for the daemon.

use std::future::poll_fn;
use std::ops::ControlFlow;
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::Instant;

use super::Outcome;

/// Calls `step` until it breaks. It continues with the instant of its next call, unless `cx` is woken sooner.
pub(super) fn drive<T>(
    mut step: impl FnMut(&mut Context<'_>, Instant) -> ControlFlow<T, Option<Instant>>,
) -> Outcome<T> {
    Ok(tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut timer = pin!(tokio::time::sleep_until(Instant::now().into()));
        poll_fn(|cx| match step(cx, Instant::now()) {
            ControlFlow::Break(result) => Poll::Ready(result),
            ControlFlow::Continue(deadline) => {
                deadline.into_iter().for_each(|deadline| timer.as_mut().reset(deadline.into()));
                if deadline.is_some() && timer.as_mut().poll(cx).is_ready() {
                    cx.waker().wake_by_ref();
                }
                Poll::Pending
            }
        })
        .await
    }))
}
