from libc.stdint cimport int64_t, uint32_t, uint64_t

from caprelay.core.memory cimport Owner

# TI DAC8568, datasheet SBAS430F. A word is (command << 24) + (address << 20) + (code << 4) + feature.
cdef enum:
    LOAD = 0  # the input register only
    UPDATE = 1  # input register to output
    LOAD_UPDATE_ALL = 2
    LOAD_UPDATE = 3
    POWER = 4
    CLEAR_CODE = 5
    LDAC_OVERRIDE = 6
    RESET = 7
    REFERENCE = 8
    ALL_CHANNELS = 15
    MIDSCALE = 0x8000  # zero volts behind the bipolar stage
    CHANNELS = 8
    MAX_CHIPS = 2


cdef inline uint32_t dac_word(uint32_t command, uint32_t address, uint32_t code) noexcept nogil:
    return command << 24 | address << 20 | code << 4


cdef class Port(Owner):
    cdef readonly int n_chips
    cdef readonly uint64_t status_mask  # the lines that play status channels, from bit 0
    cdef readonly uint64_t ldac_mask  # the line on every chip's LDAC, or 0

    cdef int64_t now_ns(self) noexcept nogil
    cdef void wait_until(self, int64_t deadline_ns) noexcept nogil
    # Both return 0 or an errno. `send` takes at most CHANNELS words, and raises SYNC after each.
    cdef int send(self, int chip, const uint32_t* words, int n_words) noexcept nogil
    cdef int set_lines(self, uint64_t mask, uint64_t levels) noexcept nogil
