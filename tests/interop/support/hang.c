/* For LD_PRELOAD: each sync waits for as long as the file that HANG_WHILE names exists. */
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static void hang(void) {
    while (access(getenv("HANG_WHILE"), F_OK) == 0) usleep(10000);
}

int fsync(int file) {
    hang();
    return syscall(SYS_fsync, file);
}

int fdatasync(int file) {
    hang();
    return syscall(SYS_fdatasync, file);
}
