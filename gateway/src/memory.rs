//! Reading a profile takes more memory than running it, and glibc would keep that for ever.
#![cfg_attr(target_env = "gnu", expect(unsafe_code))]

/// Gives each large block pages of its own. Left alone, glibc raises this limit whenever such a block is freed, and
/// small blocks that stay then pin the pages between them.
pub fn keep_large_blocks_apart() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and is called before there is a second thread.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10)
    };
}

/// Gives free pages back to the kernel.
pub fn release() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and gives back only what is free.
    unsafe {
        libc::malloc_trim(0)
    };
}
