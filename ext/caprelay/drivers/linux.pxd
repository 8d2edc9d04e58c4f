from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "linux.h" nogil:
    cdef struct spi_ioc_transfer:
        uint64_t tx_buf
        uint64_t rx_buf
        uint32_t len
        uint32_t speed_hz  # 0 takes the device's
        uint16_t delay_usecs
        uint8_t bits_per_word
        uint8_t cs_change

    cdef struct gpio_v2_line_event:
        uint64_t timestamp_ns  # on the monotonic clock
        uint32_t id  # 1 rising, 2 falling
        uint32_t offset
        uint32_t seqno
        uint32_t line_seqno

    # These three return a negative number on failure. Bit k of a mask is the k-th line of the request.
    int spi_message(int fd, spi_ioc_transfer* transfers, int n_transfers)
    int gpio_set(int fd, uint64_t mask, uint64_t bits)
    int gpio_get(int fd, uint64_t mask, uint64_t* bits)

    bint wait_readable(int fd, int64_t timeout_ns)  # false on a time-out or a signal
    int64_t monotonic_ns()
    int64_t crystal_ns()  # CLOCK_MONOTONIC_RAW, which time synchronisation does not slew
    void sleep_until_ns(int64_t deadline_ns)  # on the monotonic clock
    void sleep_ns(int64_t duration_ns)
