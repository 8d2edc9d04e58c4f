/* The system calls of a real-time loop: spidev, the GPIO character device (v2) and the clocks. */
#pragma once
#include <errno.h>
#include <linux/gpio.h>
#include <linux/spi/spidev.h>
#include <poll.h>
#include <stdint.h>
#include <sys/ioctl.h>
#include <time.h>

#define NS_PER_S 1000000000

static inline int spi_message(int fd, struct spi_ioc_transfer *transfers, int n_transfers)
{
    return ioctl(fd, _IOC(_IOC_WRITE, SPI_IOC_MAGIC, 0, n_transfers * sizeof *transfers), transfers);
}

static inline int gpio_set(int fd, uint64_t mask, uint64_t bits)
{
    struct gpio_v2_line_values values = {.bits = bits, .mask = mask};
    return ioctl(fd, GPIO_V2_LINE_SET_VALUES_IOCTL, &values);
}

static inline int gpio_get(int fd, uint64_t mask, uint64_t *bits)
{
    struct gpio_v2_line_values values = {.bits = 0, .mask = mask};
    int result = ioctl(fd, GPIO_V2_LINE_GET_VALUES_IOCTL, &values);
    *bits = values.bits;
    return result;
}

static inline struct timespec timespec_of(int64_t ns)
{
    struct timespec time = {.tv_sec = ns / NS_PER_S, .tv_nsec = ns % NS_PER_S};
    return time;
}

static inline int wait_readable(int fd, int64_t timeout_ns)
{
    struct pollfd wanted = {.fd = fd, .events = POLLIN};
    struct timespec timeout = timespec_of(timeout_ns);
    return ppoll(&wanted, 1, &timeout, NULL) > 0;
}

static inline int64_t clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * NS_PER_S + now.tv_nsec;
}

static inline int64_t monotonic_ns(void) { return clock_ns(CLOCK_MONOTONIC); }
static inline int64_t crystal_ns(void) { return clock_ns(CLOCK_MONOTONIC_RAW); }

static inline void sleep_until_ns(int64_t deadline_ns)
{
    struct timespec deadline = timespec_of(deadline_ns);
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL) == EINTR)
        continue;
}

static inline void sleep_ns(int64_t duration_ns) { sleep_until_ns(monotonic_ns() + duration_ns); }
