cimport cython
from libc.stdint cimport int64_t, uint32_t

from caprelay.core.memory cimport Owner
from caprelay.core.sizes cimport MAX_EQUATIONS, MAX_LOCATIONS
from caprelay.locator.bus cimport BUS_WAVES
from caprelay.locator.failures cimport Failures, Tally

cdef enum:
    MAX_ENTRIES = 12
    MAX_PARTS = 6  # places in one step


cpdef enum Cause:
    UNKNOWN
    FAILURES
    LEAKAGE  # resistive current across a location
    CAPACITANCE  # changed at a location, as no count of failures would
    VT_RATIO  # of a VT on the bus
    INPUT_RATIO  # of any other transformer


cdef struct Part:
    double location
    double count  # as in an Option
    double cluster


cdef struct Entry:
    # One step that the locator has taken in. All doubles, because entries live among the kept signals.
    double cause
    double outcome  # of its investigation
    double place  # the location, or for a ratio the wave; for failures, where a loose link would do the same; or -1
    double complex amount  # per unit of the location's capacitance, or of what the input reads now
    double n_parts
    Part parts[MAX_PARTS]  # the failures; for another cause, those that would fit as well
    double size_elements
    double at_least
    double onset_unseen
    double onset_sample
    double onset_chunk  # -1 once the history no longer holds it
    double abuts  # it began as the entry before it was decided
    double lasted_s  # since the onset
    double stood_s  # since it was decided, or last in doubt
    double unwatched_s  # of those
    double firm_after_s
    double announced
    double firm  # it may trip
    double settled  # it has stood for the confirming time
    double disputed  # another reading has it gone, so it never trips
    double returnable  # the baseline still holds it
    double complex bus_move[BUS_WAVES]


cdef struct Share:
    # What an entry has put into one residual. Each entry is followed by one for every residual.
    double complex modelled  # through the known failures, at one per unit on the bus
    double complex absorbed  # through the baseline
    double variance_before  # of the baseline


@cython.final
cdef class Ledger(Owner):
    cdef int n_entries  # oldest first; in a mask, bit i is entry i
    cdef double complex in_the_bank[MAX_EQUATIONS]  # what leakage and changes of capacitance have put in the baseline
    # How far the baseline has moved, since the last failure, by creeping faster than the sun could move it
    cdef double complex crept[MAX_EQUATIONS]
    cdef uint32_t wet  # in: a bit for each location at which leakage has lately come and gone
    cdef double unfollowed_s  # in: the time since the last follow()
    cdef const double* baseline_variance  # in: (n_equations,)

    cdef Failures _failures
    cdef double* _drift_per_s  # (n_equations,) one sigma
    cdef double _sure_variance
    cdef bint _was_sure[MAX_EQUATIONS]  # the baseline, when it was last looked at
    cdef int _n_equations
    cdef int _stride  # doubles from one entry to the next
    cdef double* _n_kept  # signals, as are the next two
    cdef Tally* _base  # (n_locations,) from before the oldest entry
    cdef double* _rows
    cdef Tally _modelled[MAX_LOCATIONS]
    cdef double complex _followed[MAX_EQUATIONS]  # the baseline when it was last looked at

    cdef void use(self, double* signals) noexcept
    cdef void start(self) noexcept nogil
    cdef Entry* entry(self, int i) noexcept nogil
    cdef Share* shares(self, int i) noexcept nogil
    cdef Entry* add(self) noexcept nogil
    cdef void remove(self, uint32_t mask) noexcept nogil
    cdef void retire_oldest(self) noexcept nogil
    cdef void recount(self) noexcept nogil
    cdef void follow(self, const double complex* baseline, bint is_its_own) noexcept nogil
    cdef double complex whole_step(self, int i, int j, double complex baseline) noexcept nogil
    cdef double complex whole_creep(self, int j, double complex baseline) noexcept nogil
    cdef bint cancels(self, int i, uint32_t others, const double complex* baseline) noexcept nogil
    cdef bint dwarfs(self, const double complex* baseline) noexcept nogil
    cdef void forget_creep(self) noexcept nogil
    cdef bint _newest_is_new(self) noexcept nogil
    cdef uint32_t reach(self, int i) noexcept nogil
    cdef bint may_be_a_link(self, int i) noexcept nogil
    cdef void rewind(self, const double complex* baseline, int64_t onset_sample) noexcept nogil
    cdef void let_go(self) noexcept nogil
    cdef void clear(self, int k) noexcept nogil
    cdef void correct(self, int k, int count, bint fuses) noexcept nogil
    cdef uint32_t locations(self, int i) noexcept nogil
    cdef void _strike_parts(self, const Entry* entry, Tally* tallies) noexcept nogil
