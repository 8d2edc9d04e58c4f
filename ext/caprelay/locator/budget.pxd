# The work that one sample may spend on an investigation. It is counted and not timed, so that every machine decides at
# the same sample. A unit is about a hundred instructions.

from libc.math cimport INFINITY


cdef struct Budget:
    double left
    bint is_fresh  # nothing has been spent at this sample


cdef inline Budget unlimited() noexcept nogil:
    return Budget(INFINITY, True)


cdef inline bint spend(Budget* budget, double work) noexcept nogil:
    """Whether a piece of work may be done now. The first one always may, so that a large bank is not stalled."""
    if work > budget.left and not budget.is_fresh:
        budget.left = 0
        return False
    budget.left, budget.is_fresh = budget.left - work, False
    return True
