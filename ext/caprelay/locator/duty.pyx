"""Says when the harmonics and the noise of short windows are studied: in one turn of several while nothing changes.

A change that matters shows in how much the residuals move from chunk to chunk. They are then studied all the time,
until it is learned.
"""

cimport cython

cimport caprelay.locator.tuning as tuning
from caprelay.core.vectors cimport quads_for


@cython.final
cdef class Duty(Owner):
    def __init__(self, design):
        self._n_equations, self._n_quads = len(design.equations), quads_for(len(design.equations))
        self._awake_chunks = tuning.AWAKE_CYCLES * design.cycle_chunks
        self._least_energy = DUTY_CHUNKS * (design.floor * tuning.LEAST_NOISE) ** 2
        self.wake(0)

    cdef void wake(self, int64_t now) noexcept nogil:
        self.is_on, self._awake_until = True, now + self._awake_chunks

    cdef void _end_turn(self, int64_t now) noexcept nogil:
        cdef float* energies = <float*>self._energy
        cdef double energy
        cdef int j
        for j in range(self._n_equations):
            energy = energies[j] + self._least_energy
            if not self._usual[j] * tuning.WAKING_FALL < energy < self._usual[j] * tuning.WAKING_RISE:
                self._usual[j] = energy
                self.wake(now)
            else:
                self._usual[j] += (energy - self._usual[j]) / tuning.USUAL_TURNS
        for j in range(4 * self._n_quads):
            energies[j] = 0.0
        self.is_on = now < self._awake_until or not now // DUTY_CHUNKS % tuning.DUTY_PARTS
