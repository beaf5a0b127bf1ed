//! Runs a state machine and its port for a command, as the field thread does for the daemon.

use std::future::poll_fn;
use std::ops::ControlFlow;
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::Instant;

use super::Outcome;

/// A port stays usable from one run to the next.
pub struct Poller(tokio::runtime::Runtime);

impl Poller {
    pub fn new() -> Outcome<Self> {
        Ok(Self(tokio::runtime::Builder::new_current_thread().enable_all().build()?))
    }

    /// Calls `step` until it breaks. It continues with the instant of its next call, unless `cx` is woken sooner.
    pub fn run<T>(
        &self,
        mut step: impl FnMut(&mut Context<'_>, Instant) -> ControlFlow<T, Option<Instant>>,
    ) -> T {
        self.0.block_on(async {
            let mut timer = pin!(tokio::time::sleep_until(Instant::now().into()));
            poll_fn(|cx| match step(cx, Instant::now()) {
                ControlFlow::Break(result) => Poll::Ready(result),
                ControlFlow::Continue(deadline) => {
                    if let Some(deadline) = deadline {
                        timer.as_mut().reset(deadline.into());
                        if timer.as_mut().poll(cx).is_ready() {
                            cx.waker().wake_by_ref();
                        }
                    }
                    Poll::Pending
                }
            })
            .await
        })
    }
}
