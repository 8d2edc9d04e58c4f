cimport cython
from libc.stdint cimport uint32_t

from caprelay.core.lanes cimport Lanes, Phasors
from caprelay.core.measurement cimport Measurement
from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_WAVES
from caprelay.core.vectors cimport quad
from caprelay.locator.residuals cimport MAX_QUADS


cdef struct Watch:
    int channel
    bint is_current
    double per_unit
    double complex delay  # turns it back by the skew
    double complex inverse_nominal  # 0 for a channel that reads nothing on a healthy bank
    double complex inverse_anchor


cdef struct Followed:
    # Four waves, for the work of every tick
    Lanes lanes
    Phasors gain  # from a phasor to its wave, at the present frequency
    Phasors inverse_nominal
    quad weight  # the square of that, or 1 for an unbalance signal
    quad per_change  # from the squared change of a phasor in a tick to that of a cycle, per unit
    quad per_activity  # 1 / the square of the change in a cycle that counts as a disturbance
    Phasors previous  # the phasors at the tick before
    Phasors wave
    Phasors mean


@cython.final
cdef class Supervision(Owner):
    # New at every tick
    cdef double complex reference  # unit phasor of the bank's phase A, against the oscillator
    cdef double complex wave[MAX_WAVES]  # per unit, against the reference
    cdef double complex mean[MAX_WAVES]  # the same with flicker averaged out; it follows a step at once
    cdef double complex unshifted[MAX_WAVES]  # `wave`, less the shift of a ground fault that the bank does not feel
    cdef double activity  # squared change of the driving waves in a cycle, per unit
    cdef double bus_pu  # the median of the driving waves, against nominal
    cdef bint energised
    cdef bint breaker_contradicted  # it reads open while currents or taps show the bank in service
    cdef bint settled  # the waveforms have repeated for a cycle and a half
    cdef uint32_t abnormal  # a bit for each wave that is lost, clipped or far from its anchor
    cdef bint usable[MAX_EQUATIONS]
    cdef bint holding  # nothing can be compared now

    cdef double complex* anchor  # (n_waves,) the waves when the baseline was taken; kept
    cdef double complex unshifted_anchor[MAX_WAVES]
    cdef double gross[MAX_EQUATIONS]  # the squared size, at the anchor, of all that each residual cancels
    cdef bint anchored
    cdef bint may_fall_silent  # in: the neutral would, if a provisional step went
    cdef bint unsure_of_breaker  # no status, current or tap says whether the bank is in

    cdef Measurement _measurement
    cdef int _n_waves
    cdef int _n_equations
    cdef Watch _watch[MAX_WAVES]
    cdef int _n_quads  # of waves
    cdef Followed _followed[MAX_QUADS]
    cdef int _drive  # the first of three waves that stand for the bus
    cdef bint _drive_is_bus
    cdef int _broken_delta  # the wave that alone shows the zero sequence of the bus, or -1
    cdef double _reference_range_pu  # further than this from nominal, the driving waves do not show the bank's voltage
    cdef const double* _breaker
    cdef const double* _poles_disagree
    cdef double* _weights  # (n_equations, n_waves) how much of each wave an equation has to cancel, squared
    cdef double* _common_mode  # (n_waves,) for one per unit of zero sequence on the bus
    cdef double* _zero_sequence  # (n_waves,) the weights that measure it; all 0 in a grounded bank
    cdef uint32_t _needs[MAX_EQUATIONS]
    cdef double _ticks_per_cycle
    cdef double _usual_activity
    cdef double _usual_distance  # squared, of the waves from their mean
    cdef double _n_averaged
    cdef int _quiet_ticks
    cdef int _same_ticks  # since `abnormal` last changed
    cdef int _moved_ticks  # for which some wave has been abnormal
    cdef double _level  # of the bus against its anchor
    cdef bint _any_usable
    cdef bint _presumed_off
    cdef bint _floats  # a ground fault can shift the whole bank
    cdef double _gain_hz  # the frequency that the gains are for
    cdef int _unchecked_ticks  # since the waves were last compared with the anchor

    cdef void use(self, double complex* anchor, const double* breaker, const double* poles_disagree) noexcept
    cdef void tick(self) noexcept nogil
    cdef void set_skew(self, double skew_rad) noexcept nogil
    cdef double skew_left_rad(self) noexcept nogil
    cdef void set_anchor(self, const double complex* wave) noexcept nogil
    cdef void find_moves(self, const double complex* anchor, double* moved) noexcept nogil
    cdef double distortion(self) noexcept nogil
    cdef bint maybe_switched(self) noexcept nogil
    cdef double complex lone_bus_move(self, int phase) noexcept nogil
    cdef void _tune(self) noexcept nogil
    cdef bint _needs_checking(self) noexcept nogil
    cdef void _average(self) noexcept nogil
    cdef void _measure(self) noexcept nogil
    cdef void _unshift(self, const double complex* wave, double complex* unshifted) noexcept nogil
    cdef uint32_t _find_abnormal(self, const double complex* wave, const double complex* anchor,
                                 double bus_move_pu) noexcept nogil
