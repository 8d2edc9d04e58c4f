cimport cython

from caprelay.core.memory cimport Owner
from caprelay.locator.bus cimport BUS_WAVES, Bus
from caprelay.locator.explainer cimport Hypothesis
from caprelay.locator.failures cimport Failures
from caprelay.locator.residuals cimport Residuals
from caprelay.locator.supervision cimport Supervision


cdef struct VtError:
    int wave
    double complex amount  # per unit of what it reads now
    double complex move[BUS_WAVES]


@cython.final
cdef class Moves(Owner):
    cdef double* phase_share  # (n_locations,) of a phase's capacitance
    cdef int n_vts
    cdef int* vt_waves

    cdef Failures _failures
    cdef Bus _bus
    cdef Residuals _residuals
    cdef Supervision _supervision
    cdef double* _moves  # (n_locations, BUS_WAVES) times the change of capacitance and the branch voltage
    cdef double* _vt_moves  # (n_vts, BUS_WAVES) how much of each VT is in each driving wave

    cdef void add(self, int k, double complex change, double complex* move) noexcept nogil
    cdef void of_vt(self, int i, double complex error, double complex* move) noexcept nogil
    cdef void of_failures(self, const Hypothesis* hypothesis, double complex* move) noexcept nogil
    cdef double change_pu(self, const Hypothesis* hypothesis) noexcept nogil
    cdef double misfit(self, const Hypothesis* hypothesis) noexcept nogil
    cdef double vt_evidence(self, const double complex* step, VtError* vt) noexcept nogil
