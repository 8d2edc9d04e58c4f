cimport cython

from caprelay.protection.circuit_fit cimport MOST_INPUTS
from caprelay.protection.step_fit cimport Block, StepFit

cdef enum:
    READINGS_PER_BLOCK = 10


@cython.final
cdef class ArcPeaks:
    cdef double complex readings[READINGS_PER_BLOCK][MOST_INPUTS]  # in: those of the block
    cdef StepFit _step

    cdef bint take(self, Block* now, const Block* reference) noexcept nogil
    cdef bint _find_heights(self, const Block* now, const Block* reference, double* heights) noexcept nogil
