"""Takes each chunk of the residuals and the driving waves, clears it of what has been learned, and keeps it."""

cimport cython
from libc.math cimport M_SQRT2

from caprelay.core.lanes cimport real_product, set_lane, set_phasor, spread_out
from caprelay.core.numbers cimport conjugate, magnitude, scaled
from caprelay.locator.residuals cimport BUS_WAVES
from caprelay.locator.ripple cimport Terms, find_shape


@cython.final
cdef class Intake(Owner):
    def __init__(self, Measurement measurement, Supervision supervision, Residuals residuals,
                 FrequencyResponse frequency, Windows windows, design):
        self._measurement, self._supervision, self._residuals = measurement, supervision, residuals
        self._frequency, self._windows = frequency, windows
        self._chunk_samples, self._drive = design.chunk_samples, design.drive
        self.ripple = Ripple(residuals.n_row_quads, design.cycle_chunks)
        self.duty, self.screen = Duty(design), Screen(design)

    cdef void tick(self) noexcept nogil:
        """Call it after the supervision's."""
        cdef double complex back = conjugate(self._measurement.dft.turns[1]), total = 0, response
        cdef int _
        if self._tuned_hz != self._measurement.frequency_hz:
            for _ in range(self._chunk_samples):
                total = total * back + 1
            response = self._residuals.response(conjugate(back)) * scaled(total, M_SQRT2 / self._chunk_samples)
            self._tuned_hz, self._gain = self._measurement.frequency_hz, magnitude(response)
            self._shift = scaled(response, 1 / self._gain)
        self._carrier = self._supervision.reference * self._shift

    cdef void take(self, bint calm, bint armed, const double complex* step) noexcept nogil:
        """Call it when the newest sample completes a chunk. `step` is the one under investigation, or NULL."""
        cdef double complex turn = self._measurement.rotor() * self._carrier, basis = scaled(turn, self._gain)
        cdef Phasors bases = spread_out(basis)
        cdef Py_ssize_t j, n_quads = self._residuals.n_row_quads
        cdef quad rows[MAX_QUADS]
        cdef quad rest[MAX_QUADS]
        cdef Terms shape
        find_shape(turn, &shape)
        self._residuals.take_chunk(rows)
        self.ripple.remove(rows, &shape)
        for j in range(n_quads):
            rest[j] = rows[j] - real_product(self._frequency.correction[j], bases)
            # The history holds the baseline too, so it stays true when the baseline moves.
            rows[j] = rest[j] + real_product(self._residuals.baseline[j], bases)
        self._windows.push(rows, basis, self._supervision.activity)
        self.screen.push(rest, self._windows.now)
        self.duty.push(rest, self._windows.now)
        if calm and (self.duty.is_on or self.ripple.is_learning()):
            if self._prepared_at != self._measurement.tick_index:
                self._prepare(step)
            for j in range(n_quads):
                rest[j] -= real_product(self._fundamental[j], bases)
            self.ripple.learn(rest, &shape, self._usable, armed)

    cdef void _prepare(self, const double complex* step) noexcept nogil:
        """A large step or a driving wave would leak into the harmonics, so it is taken out first."""
        cdef Py_ssize_t j, n = self._residuals.n_equations
        self._prepared_at = self._measurement.tick_index
        for j in range(n):
            set_lane(self._usable, j, self._supervision.usable[j])
            set_phasor(self._fundamental, j, step[j] if step else 0)
        for j in range(BUS_WAVES):
            set_lane(self._usable, n + j, 1.0)
            set_phasor(self._fundamental, n + j, self._supervision.wave[self._drive + j])
