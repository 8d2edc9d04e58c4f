"""What the player needs of the world: a clock, the DACs' SPI bus and some output lines."""

from libc.errno cimport ENOSYS


cdef class Port(Owner):
    def __init__(self, int n_chips, int n_status, bint has_ldac):
        if not (1 <= n_chips <= MAX_CHIPS and 0 <= n_status <= 16):
            raise ValueError("a port has one or two chips and at most 16 status lines")
        self.n_chips = n_chips
        self.status_mask = (<uint64_t>1 << n_status) - 1
        self.ldac_mask = <uint64_t>has_ldac << n_status

    cdef int64_t now_ns(self) noexcept nogil:
        return 0

    cdef void wait_until(self, int64_t deadline_ns) noexcept nogil:
        pass

    cdef int send(self, int chip, const uint32_t* words, int n_words) noexcept nogil:
        return ENOSYS

    cdef int set_lines(self, uint64_t mask, uint64_t levels) noexcept nogil:
        return ENOSYS
