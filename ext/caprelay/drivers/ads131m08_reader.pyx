"""Reads one or two TI ADS131M08 (datasheet SBAS950B), and replays the set-up that Python has written."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

import numpy as np

from caprelay.drivers.converter cimport (
    BAD_CRC, CHIP_RESET, DEAD_BUS, FIFO_OVERFLOW, LATE_READ, MAX_ROWS, NO_FAULT, OUT_OF_STEP, Converter, Fault,
    SampleClock,
)
from caprelay.drivers.linux cimport gpio_get, sleep_ns

cdef enum:
    CHANNELS = 8
    FRAME_BYTES = 30  # ten words of 24 bits: response, eight channels, CRC
    CRC_AT = 27
    FIFO_DEPTH = 2
    MAX_CHIPS = 2
    # STATUS. A chip that is set up is locked, has RESET clear, and sends 24-bit words with the CCITT CRC.
    SET_UP_MASK = 0x8F00
    SET_UP = 0x8100
    F_RESYNC = 0x4000
    NEW_DATA = 0x00FF
    AUDIT_SAMPLES = 256  # how often one more frame is read, to find a backlog that the clock has missed

cdef int64_t RESET_LOW_NS = 2_000_000  # a reset needs 2048 periods of CLKIN; fewer only synchronise
cdef int64_t RESET_RECOVERY_NS = 250_000

cdef uint16_t CRC_TABLE[256]


cdef void fill_crc_table() noexcept:
    cdef uint32_t byte, crc, _bit
    for byte in range(256):
        crc = byte << 8
        for _bit in range(8):
            crc = crc << 1 ^ (0x1021 if crc & 0x8000 else 0)
        CRC_TABLE[byte] = crc & 0xFFFF


fill_crc_table()


cdef inline int word_at(const uint8_t* data) noexcept nogil:
    return data[0] << 8 | data[1]


cdef bint crc_holds(const uint8_t* frame) noexcept nogil:
    cdef uint16_t crc = 0xFFFF
    cdef int i
    for i in range(CRC_AT):
        crc = crc << 8 ^ CRC_TABLE[crc >> 8 ^ frame[i]]
    return crc == word_at(frame + CRC_AT)


cdef void unpack(const uint8_t* frame, int32_t* codes) noexcept nogil:
    cdef int channel
    for channel in range(CHANNELS):
        frame += 3
        codes[channel] = ((frame[0] << 16 | frame[1] << 8 | frame[2]) ^ 0x800000) - 0x800000


def unpack_frames(const uint8_t[:, ::1] frames not None):
    """The codes of recorded frames, and whether each frame's CRC holds."""
    if frames.shape[1] != FRAME_BYTES:
        raise ValueError(f"a frame has {FRAME_BYTES} bytes")
    codes, sound = np.zeros((frames.shape[0], CHANNELS), np.int32), np.zeros(frames.shape[0], np.uint8)
    cdef int32_t[:, ::1] code_rows = codes
    cdef uint8_t[::1] sound_rows = sound
    cdef Py_ssize_t row
    for row in range(frames.shape[0]):
        sound_rows[row] = crc_holds(&frames[row, 0])
        unpack(&frames[row, 0], &code_rows[row, 0])
    return codes, sound.astype(bool)


@cython.final
cdef class Ads131m08(Converter):
    # Where the last set-up failed; the response is -1 for a dead bus and -2 for a bad CRC.
    cdef readonly int failed_chip
    cdef readonly int failed_step
    cdef readonly int response

    cdef int _n_chips
    cdef int* _fds
    cdef int _n_steps
    cdef uint8_t* _commands  # (n_chips, n_steps, FRAME_BYTES)
    cdef int* _responses  # (n_chips, n_steps, 2): mask and value of the response
    cdef uint8_t* _null
    cdef uint8_t _frame[FRAME_BYTES]
    cdef bint _resync_shown[MAX_CHIPS]
    cdef int _n_fresh[MAX_CHIPS]
    cdef bint _counted  # the next frame is known to be the conversion after `newest`
    cdef int _until_audit

    def __init__(self, fds, reset, commands, responses, null):
        Converter.__init__(self, CHANNELS * len(fds), 0x7FFFFF, reset)
        self._n_chips, self._fds, self._n_steps = len(fds), self.ints(fds), len(responses[0])
        if not (self._n_chips <= MAX_CHIPS and len(null) == FRAME_BYTES
                and len(commands) == self._n_chips * self._n_steps * FRAME_BYTES):
            raise ValueError("the set-up does not fit the chips")
        self._commands = <uint8_t*>self._allocate(list(commands), np.uint8)
        self._null = <uint8_t*>self._allocate(list(null), np.uint8)
        self._responses = self.ints(responses)

    cdef bint restart(self) noexcept nogil:
        cdef int chip, step
        cdef uint64_t level
        self.set_reset(False)
        sleep_ns(RESET_LOW_NS)
        self.set_reset(True)
        sleep_ns(RESET_RECOVERY_NS)
        for chip in range(self._n_chips):
            for step in range(self._n_steps):
                if not self._obeys(chip, chip * self._n_steps + step):
                    self.failed_chip, self.failed_step = chip, step
                    return False
            self._resync_shown[chip] = True
        if self._n_chips > 1:
            # The read keeps the pulse above one CLKIN. If preemption stretches it to a reset, STATUS will tell.
            self.set_reset(False)
            gpio_get(self._reset_fd, self._reset_mask, &level)
            self.set_reset(True)
        self._counted = False
        return True

    cdef bint _obeys(self, int chip, int step) noexcept nogil:
        # A response comes in the frame after its command.
        self.exchange(self._fds[chip], &self._commands[step * FRAME_BYTES], self._frame, FRAME_BYTES)
        if not self.exchange(self._fds[chip], self._null, self._frame, FRAME_BYTES):
            self.response = -1
        else:
            self.response = word_at(self._frame) if crc_holds(self._frame) else -2
        return self.response >= 0 and self.response & self._responses[2 * step] == self._responses[2 * step + 1]

    cdef Fault _read(self, int chip, int* n_chips_fresh) noexcept nogil:
        cdef int status
        cdef bint resync_shown = self._resync_shown[chip]
        if not self.exchange(self._fds[chip], self._null, self._frame, FRAME_BYTES):
            return DEAD_BUS
        if not crc_holds(self._frame):
            return BAD_CRC
        status = word_at(self._frame)
        if status & SET_UP_MASK != SET_UP:
            return CHIP_RESET
        self._resync_shown[chip] = status & F_RESYNC != 0
        if status & F_RESYNC and not resync_shown:
            return OUT_OF_STEP
        if status & NEW_DATA == NEW_DATA:
            unpack(self._frame, &self.codes[self._n_fresh[chip]][chip * CHANNELS])
            self._n_fresh[chip] += 1
            n_chips_fresh[0] += 1
        return NO_FAULT

    cdef Fault collect(self, SampleClock clock, int64_t delivered) noexcept nogil:
        """Read until the frames are the conversions that the clock has counted; on time, that is one.

        If the FIFOs run dry first, all are dropped: the datasheet does not say which survive an overflow.
        """
        cdef Fault fault = NO_FAULT, found
        cdef int attempt, chip, n_chips_fresh
        cdef int64_t before, after, reached, base = delivered  # the rows are the conversions after `base`
        cdef bint unambiguous, in_order
        self._n_fresh[0] = self._n_fresh[1] = 0
        # Conversions that were given up while no edge came are still in the FIFOs.
        self._counted = in_order = self._counted and delivered == self.newest
        for attempt in range(MAX_ROWS):
            before, n_chips_fresh, found = clock.certain(), 0, NO_FAULT
            unambiguous = clock.possible() == before
            reached = base + min(self._n_fresh[0], self._n_fresh[self._n_chips - 1])
            for chip in range(self._n_chips):
                found = max(found, self._read(chip, &n_chips_fresh))
            after = clock.possible()
            in_order &= after - reached <= FIFO_DEPTH
            if attempt and (n_chips_fresh or found):
                # The read before left data behind, and DRDY gave a narrow pulse for it (figure 8-21).
                clock.doubt_edges()
            if attempt == 0 and self._counted and not found and before == after and 0 < n_chips_fresh < self._n_chips:
                found = OUT_OF_STEP
            fault = max(fault, found)
            self._counted &= not found
            if fault >= DEAD_BUS:
                break
            if not (found or n_chips_fresh):
                self._until_audit = AUDIT_SAMPLES
                if unambiguous and not (self._counted and self._reaches(base, before, before)):
                    if self._counted:
                        fault = max(fault, FIFO_OVERFLOW if before - base > FIFO_DEPTH else LATE_READ)
                    self._n_fresh[0] = self._n_fresh[1] = 0
                    self._counted = in_order = before >= delivered
                    base = max(before, delivered)
            # A conversion that ends during a read gives no edge, so it is read now.
            if self._counted and self._until_audit > 0 and self._reaches(base, clock.certain(), after):
                if in_order or (unambiguous and not n_chips_fresh) or self._reaches(base, after, after):
                    self._until_audit -= 1
                    return self._hand_over(base, fault)
        clock.doubt_edges()
        if self._counted and in_order and self._reaches(base, base, after):
            return self._hand_over(base, fault)
        self._counted, self.n_rows, self.newest = False, 0, clock.certain()
        return fault or LATE_READ

    cdef bint _reaches(self, int64_t base, int64_t earliest, int64_t latest) noexcept nogil:
        """Whether every chip's frames end at one conversion, between these two."""
        return self._n_fresh[0] == self._n_fresh[self._n_chips - 1] and earliest <= base + self._n_fresh[0] <= latest

    cdef Fault _hand_over(self, int64_t base, Fault fault) noexcept nogil:
        self.n_rows, self.newest = self._n_fresh[0], base + self._n_fresh[0]
        return fault
