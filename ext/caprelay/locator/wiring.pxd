cimport cython

from caprelay.core.measurement cimport Measurement
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_WAVES

cdef enum Verdict:
    TOO_EARLY
    PLAUSIBLE
    IMPLAUSIBLE


@cython.final
cdef class Wiring(Owner):
    # (n_waves,) after a verdict: each wave over what the bank should give it. For a wave that reads
    # nothing on a healthy bank this is judged on the third harmonic, and is 1 where there is too little.
    cdef double complex ratio[MAX_WAVES]
    cdef double complex mean[MAX_WAVES]  # the waves themselves

    cdef Measurement _measurement
    cdef int _n_waves
    cdef int _n_equations
    cdef int _drive
    cdef int* _channels
    cdef int* _is_on_bus
    cdef int* _is_current
    cdef double complex* _nominal
    cdef double complex* _third_gain  # from a channel's third harmonic to its wave's
    cdef double complex _third_delay[2]  # turns the voltages' and the currents' back by the skew
    cdef double* _third_equations  # (n_equations, n_waves) at three times the frequency
    cdef double* _tolerance_pu  # (n_waves,)
    cdef int _n_cycles
    cdef double complex _third[MAX_WAVES]
    cdef double _third_energy[MAX_WAVES]
    cdef double complex _total[MAX_WAVES]

    cdef void set_skew(self, double skew_rad) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef Verdict add_cycle(self, const double complex* wave, double complex reference,
                           const double complex* learned) noexcept nogil
    cdef double complex _third_ratio(self, int c) noexcept nogil
