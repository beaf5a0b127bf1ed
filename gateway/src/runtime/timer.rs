//! Wakes the field thread to the microsecond. The runtime's own timers round up to a millisecond, which would leave a
//! P-NET line idle for a fifth of its time.

use std::io;
use std::task::Context;
use std::time::{Duration, Instant};

use timerfd::{ClockId, SetTimeFlags, TimerFd, TimerState};
use tokio::io::unix::AsyncFd;

pub(super) struct Timer {
    timer: AsyncFd<TimerFd>,
    set_for: Option<Instant>,
}

impl Timer {
    pub fn new() -> io::Result<Self> {
        let timer = TimerFd::new_custom(ClockId::Monotonic, true, true)?;
        // SAFETY: a `TimerFd` owns its descriptor, and keeps the same one open until it is dropped.
        #[expect(unsafe_code)]
        Ok(Self { timer: unsafe { AsyncFd::register(timer) }?, set_for: None })
    }

    /// Wakes `cx` at `deadline` or before: an alarm that is set for sooner stays, which saves a system call.
    pub fn wake_by(&mut self, cx: &mut Context<'_>, deadline: Instant) {
        while let std::task::Poll::Ready(Ok(mut ready)) = self.timer.poll_read_ready(cx) {
            ready.clear_ready();
            self.set_for = None;
        }
        if self.set_for.is_none_or(|at| deadline < at) {
            // Setting it also takes back that it has rung. A time of zero would switch it off.
            let wait = deadline.saturating_duration_since(Instant::now()).max(Duration::from_nanos(1));
            self.timer.get_mut().set_state(TimerState::Oneshot(wait), SetTimeFlags::Default);
            self.set_for = Some(deadline);
        }
    }
}
