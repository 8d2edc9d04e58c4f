/* The C library's entry points that lead to the fake board. Only devices under $CAPRELAY_ROOT are its own. */
#define _GNU_SOURCE
#include "board.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define REAL(name) ({ static __typeof__(name) *found; found ? found : (found = dlsym(RTLD_NEXT, #name)); })
#define LOCKED(expression) ({ pthread_mutex_lock(&lock); __auto_type it = (expression); pthread_mutex_unlock(&lock); it; })
#define FROM_THE_CORE() is_core_code(__builtin_return_address(0))
#define FAKE_SUBSYSTEM "/sys/dev/char/4001:0/subsystem"

enum { MAX_FDS = 1024 };
static struct { struct spi_port *port; struct gpio_chip *chip; struct request *request; } fds[MAX_FDS];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static bool pwm_touched, ended;
static __thread int n_idle_reads;  /* of the clock, since the last wait */

__attribute__((constructor)) static void begin(void)
{
    root = strdup(getenv("CAPRELAY_ROOT"));
    unsetenv("LD_PRELOAD");
    load_script();
}

static int fail(int result) { return result < 0 ? (errno = -result, -1) : result; }
static bool known(int fd) { return fd >= 0 && fd < MAX_FDS; }
static bool under_root(const char *path) { return root && path && !strncmp(path, root, strlen(root)); }

static const char *device_name(const char *path)
{
    return under_root(path) && !strncmp(path + strlen(root), "/dev/", 5) ? path + strlen(root) + 5 : "";
}

static int opened(const char *path, int flags, int fd)
{
    for (int i = 0; known(fd) && i < n_spi_ports; i++)
        if (!strcmp(device_name(path), spi_ports[i].name))
            fds[fd].port = &spi_ports[i];
    for (int i = 0; known(fd) && i < n_gpio_chips; i++)
        if (!strcmp(device_name(path), gpio_chips[i].name))
            fds[fd].chip = &gpio_chips[i];
    if (under_root(path) && strstr(path, "/pwmchip") && flags & O_WRONLY) {
        pwm_touched = true;
        if (strstr(path, "/export"))
            mkdir(pwm_folder, 0777);
    }
    return fd;
}

#define OPEN(name) \
    int name(const char *path, int flags, ...) \
    { \
        va_list rest; \
        va_start(rest, flags); \
        int mode = va_arg(rest, int); \
        va_end(rest); \
        if (pwm_touched && under_root(path)) /* the last write must have left a state that the kernel allows */ \
            LOCKED((ad7606_look_at_pwm(), pwm_touched = false)); \
        return opened(path, flags, REAL(name)(path, flags, mode)); \
    }
OPEN(open)
OPEN(open64)

int close(int fd)
{
    if (known(fd)) {
        if (fds[fd].request)
            LOCKED((gpio_release(fds[fd].request), 0));
        memset(&fds[fd], 0, sizeof fds[fd]);
    }
    return REAL(close)(fd);
}

int ioctl(int fd, unsigned long command, ...)
{
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    command = (uint32_t)command;  /* as the kernel does; libgpiod passes a sign-extended int */
    if (known(fd) && fds[fd].port)
        return fail(LOCKED(spi_ioctl(fds[fd].port, command, argument)));
    if (known(fd) && fds[fd].request)
        return fail(LOCKED(gpio_request_ioctl(fds[fd].request, command, argument)));
    if (!known(fd) || !fds[fd].chip)
        return REAL(ioctl)(fd, command, argument);
    struct request *made = NULL;
    int result = LOCKED(gpio_chip_ioctl(fds[fd].chip - gpio_chips, command, argument, &made));
    if (made)
        fds[((struct gpio_v2_line_request *)argument)->fd].request = made;
    return fail(result);
}

ssize_t read(int fd, void *buffer, size_t n_bytes)
{
    const size_t size = sizeof(struct gpio_v2_line_event);
    if (!known(fd) || !fds[fd].request)
        return REAL(read)(fd, buffer, n_bytes);
    int n = LOCKED(gpio_take_events(fds[fd].request, buffer, n_bytes / size));
    return n ? (ssize_t)(n * size) : fail(-EAGAIN);
}

/* libgpiod opens only a character device whose subsystem is gpio. */
#define AS_GPIO_CHIP(result) ({ \
    int failed = (result); \
    if (!failed && !strncmp(device_name(path), "gpiochip", 8)) \
        facts->st_mode = S_IFCHR | 0660, facts->st_rdev = makedev(4001, 0); \
    failed; })
int stat(const char *path, struct stat *facts) { return AS_GPIO_CHIP(REAL(stat)(path, facts)); }
int stat64(const char *path, struct stat64 *facts) { return AS_GPIO_CHIP(REAL(stat64)(path, facts)); }
int __xstat(int version, const char *path, struct stat *facts) { return (void)version, stat(path, facts); }

char *realpath(const char *path, char *resolved)
{
    if (strcmp(path, FAKE_SUBSYSTEM))
        return REAL(realpath)(path, resolved);
    return resolved ? strcpy(resolved, "/sys/bus/gpio") : strdup("/sys/bus/gpio");
}

/* Python keeps the real clocks, since its own time-outs are in the kernel's hands. */
static bool is_core_code(void *address)
{
    static __thread struct { void *address; bool core; } seen[256];
    __auto_type entry = &seen[(uintptr_t)address % 251];
    Dl_info place;
    if (entry->address != address) {
        entry->address = address;
        entry->core = dladdr(address, &place) && place.dli_fname && strstr(place.dli_fname, "/caprelay/drivers/");
    }
    return entry->core;
}

static int64_t ns_of(const struct timespec *time) { return (int64_t)time->tv_sec * 1000000000 + time->tv_nsec; }

/* A loop that spins on the clock must see it move. */
static int64_t read_monotonic(void)
{
    static double last_read_s = -1;
    if (now_s == last_read_s && ++n_idle_reads > 8)
        advance_to(now_s + 200e-9);
    return monotonic_of(last_read_s = now_s);
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
    if ((clock != CLOCK_MONOTONIC && clock != CLOCK_MONOTONIC_RAW) || !FROM_THE_CORE())
        return REAL(clock_gettime)(clock, time);
    int64_t ns = LOCKED(clock == CLOCK_MONOTONIC ? read_monotonic() : (int64_t)((now_s + 4000) * 1e9));
    *time = (struct timespec){ns / 1000000000, ns % 1000000000};
    return 0;
}

/* Holds virtual time to `speed` times real time, and still once the script has ended. */
static bool may_go_on(void)
{
    static double checked_s, real_s;
    struct timespec real;
    n_idle_reads = 0;
    if (option.speed && now_s - checked_s > 0.002 * option.speed) {
        REAL(clock_gettime)(CLOCK_MONOTONIC, &real);
        double early_s = real_s + (now_s - checked_s) / option.speed - ns_of(&real) / 1e9;
        checked_s = now_s, real_s = ns_of(&real) / 1e9 + (early_s > 0 ? early_s : 0);
        if (early_s > 0)
            usleep(early_s * 1e6);
    }
    if (LOCKED(now_s < option.end_s))
        return true;
    if (LOCKED(!ended && (note("end"), ended = true)) && option.end_signal)
        kill(getpid(), option.end_signal);
    usleep(5000);
    return false;
}

static void wake(void)
{
    double stall_s = chance() < option.stall_share ? option.stall_s * chance() : 0;
    advance_to(now_s + option.interrupt_s + option.wake_s + option.jitter_s + stall_s);
    stall_s = trouble.stall_s, trouble.stall_s = 0;
    advance_to(now_s + stall_s);
}

static bool await_event(struct request *request, double deadline_s)
{
    if (pwm_touched)
        ad7606_look_at_pwm(), pwm_touched = false;
    while (!gpio_has_events(request) && next_event_s() <= deadline_s)
        advance_to(next_event_s());
    if (!gpio_has_events(request))
        advance_to(deadline_s);
    wake();
    return gpio_has_events(request);
}

int ppoll(struct pollfd *wanted, nfds_t n, const struct timespec *timeout, const sigset_t *signals)
{
    if (n != 1 || !known(wanted->fd) || !fds[wanted->fd].request || !FROM_THE_CORE())
        return REAL(ppoll)(wanted, n, timeout, signals);
    struct request *request = fds[wanted->fd].request;
    bool ready = ns_of(timeout) ? may_go_on() && LOCKED(await_event(request, now_s + ns_of(timeout) / 1e9))
                                : LOCKED(gpio_has_events(request));
    wanted->revents = ready ? POLLIN : 0;
    return ready;
}

int clock_nanosleep(clockid_t clock, int flags, const struct timespec *time, struct timespec *left)
{
    if (!FROM_THE_CORE())
        return REAL(clock_nanosleep)(clock, flags, time, left);
    if (may_go_on())
        LOCKED((advance_to(flags & TIMER_ABSTIME ? time_of_monotonic(ns_of(time)) : now_s + ns_of(time) / 1e9),
                wake(), 0));
    return 0;
}

/* For a test that calls in through ctypes: move the end of the script, and wait until it is reached. */
void fake_board_run_until(double end_s)
{
    LOCKED((option.end_s = end_s, ended = false));
    while (!LOCKED(ended))
        usleep(2000);
}

/* A real-time thread on virtual time never sleeps, and would starve the machine. So these only pretend. */
static int tuned(const char *what, int value)
{
    return LOCKED((note("tuned %s %d", what, value), fail(option.allow_realtime ? 0 : -EPERM)));
}

int sched_setscheduler(pid_t thread, int policy, const struct sched_param *parameters)
{
    return tuned(!thread && policy == SCHED_FIFO ? "priority" : "policy", parameters->sched_priority);
}

int sched_setaffinity(pid_t thread, size_t size, const cpu_set_t *cpus)
{
    size_t cpu = 0;
    while (cpu < 8 * size && !CPU_ISSET_S(cpu, size, cpus))
        cpu++;
    return tuned(thread ? "other" : "cpu", cpu);
}

int mlockall(int flags) { return option.lock_memory ? REAL(mlockall)(flags) : tuned("memory", flags); }
