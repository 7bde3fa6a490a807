/* Preloaded, it makes the nth change to the files in one folder go wrong: see injected_faults.py. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { KILL, TERMINATE, FULL_DISK, REFUSAL };

static int fault, countdown, *has_struck;

void arm(int kind, int step, int *shared) { fault = kind, countdown = step, has_struck = shared; }

static int fails(const char *path, int takes_space) {
    if (!has_struck || !(strstr(path, "/out/") || !strncmp(path, "out/", 4))) return 0;
    int is_now = __atomic_fetch_sub(&countdown, 1, __ATOMIC_SEQ_CST) == 0;
    if (is_now) *has_struck = 1;
    if (is_now && fault <= TERMINATE) kill(getpid(), fault == KILL ? SIGKILL : SIGTERM);
    if (fault == FULL_DISK && *has_struck && takes_space) return errno = ENOSPC;
    if (fault == REFUSAL && is_now) return errno = EIO;
    return 0;
}

ssize_t write(int file, const void *data, size_t size) {
    char link[32], path[4096] = "";
    int was_full = has_struck && *has_struck;
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (has_struck && readlink(link, path, sizeof path - 1) > 0 && fails(path, 1)) {
        if (fault != FULL_DISK || was_full || size < 2) return -1;
        size /= 2; /* the last of the room */
    }
    return syscall(SYS_write, file, data, size);
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    if (flags & (O_WRONLY | O_RDWR) && fails(path, access(path, F_OK))) return -1;
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

int open64(const char *path, int flags, ...) __attribute__((alias("open")));

int rename(const char *from, const char *to) {
    return fails(to, 0) ? -1 : renameat(AT_FDCWD, from, AT_FDCWD, to);
}

int link(const char *from, const char *to) {
    return fails(to, 1) ? -1 : linkat(AT_FDCWD, from, AT_FDCWD, to, 0);
}
