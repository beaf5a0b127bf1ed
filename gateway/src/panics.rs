//! What a fault in the code does.
//!
//! A half-alive gateway is the worst state. Once the process is gone, the modules' own watchdogs drop the outputs and the
//! service manager starts it again. Only work that shares nothing with the plant may fail alone.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static IS_CAUGHT: Cell<bool> = const { Cell::new(false) };
}

pub fn end_the_process() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        if !is_caught() {
            std::process::abort();
        }
    }));
}

/// `None` if `work` has panicked. Standard error then has its place in the code.
pub fn caught<T>(work: impl FnOnce() -> T) -> Option<T> {
    let was_caught = IS_CAUGHT.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_CAUGHT.set(was_caught);
    outcome.ok()
}

/// Whether a panic of this thread would be caught now.
pub fn is_caught() -> bool {
    IS_CAUGHT.get()
}
