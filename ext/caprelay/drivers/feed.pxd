from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

from caprelay.core.engine cimport Engine
from caprelay.core.memory cimport Owner
from caprelay.core.sample_ring cimport SampleRing
from caprelay.drivers.contact_driver cimport ContactDriver, StatusInputs
from caprelay.drivers.converter cimport MAX_INPUTS, N_FAULTS, Fault
from caprelay.drivers.scaler cimport Scaler


cdef struct Timing:
    int64_t count
    int64_t total_ns
    int64_t worst_ns


cdef inline void note(Timing* timing, int64_t duration_ns) noexcept nogil:
    timing.count += 1
    timing.total_ns += duration_ns
    timing.worst_ns = max(timing.worst_ns, duration_ns)


cdef class Feed(Owner):
    # Written by the real-time thread; Python only shows them.
    cdef readonly int64_t n_samples
    cdef readonly int64_t n_lost
    cdef readonly int64_t n_restarts
    cdef readonly double loss_share
    cdef readonly bint lossy
    cdef readonly bint clipping
    cdef readonly bint blind
    cdef readonly Fault last_fault
    cdef readonly Timing latency  # from the conversion until the loop wakes
    cdef readonly Timing work  # from waking until the contacts are driven
    cdef int64_t _n_faults[<int>N_FAULTS]

    cdef double rate_hz
    cdef uint32_t stopping
    cdef Scaler _scaler
    cdef StatusInputs _status
    cdef ContactDriver _contacts
    cdef Engine _engine
    cdef SampleRing _ring
    cdef double _loss_alarm_share
    cdef int _poll_samples
    cdef int _until_poll
    cdef int _until_primed  # conversions that the scaler still needs before its first value
    cdef int64_t _last_good  # as counted by n_samples
    cdef double _clipped_share
    cdef double _values[MAX_INPUTS]
    cdef uint8_t* _past_status  # (_n_past, n_status): a ring that delays the inputs as the filters delay the samples
    cdef int _n_past
    cdef int64_t _n_steps

    cdef const uint8_t* _delayed_status(self) noexcept nogil
    cdef void step(self, const int32_t* codes, int32_t top_code) noexcept nogil  # NULL for a lost conversion
    cdef void count(self, Fault fault) noexcept nogil
    cdef void poll(self) noexcept nogil
    cdef void drive(self) noexcept nogil
