/* Preloaded into Python, this adds up the CPU time that threads other than the main one spend without the GIL. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <time.h>
#include <unistd.h>

long nanoseconds_without_gil;
static __thread long released;

static long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

void *PyEval_SaveThread(void) {
    static void *(*real)(void);
    if (!real) real = dlsym(RTLD_NEXT, "PyEval_SaveThread");
    void *state = real();
    released = gettid() == getpid() ? 0 : now();
    return state;
}

void PyEval_RestoreThread(void *state) {
    static void (*real)(void *);
    if (!real) real = dlsym(RTLD_NEXT, "PyEval_RestoreThread");
    if (released) __atomic_add_fetch(&nanoseconds_without_gil, now() - released, __ATOMIC_RELAXED);
    released = 0;
    real(state);
}
