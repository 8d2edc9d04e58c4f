from caprelay.core.reports cimport Report
from caprelay.core.sizes cimport MAX_LOCATIONS
from caprelay.locator.explainer cimport MAX_RIVALS, Explainer
from caprelay.locator.failures cimport Tally
from caprelay.locator.ledger cimport MAX_PARTS, Entry
from caprelay.locator.wiring cimport Wiring

cdef enum:
    MAX_CANDIDATES = MAX_RIVALS + 1


cpdef enum News:
    # A report's code. The first has the wiring check's waves, the second a StepReport and the rest an EntryReport.
    INPUTS_REFUSED
    UNEXPLAINED
    STANDS
    CONFIRMED
    GONE
    REPEATS
    REPEATS_ENDED


cpdef enum Ending:
    RECOVERED
    RECOVERED_WHILE_OFF
    PERHAPS_RECOVERED  # or a failure elsewhere has hidden it
    MISREAD


cdef struct StepReport:
    # All doubles, because it lies over a report's values. Counts are negative for fuses.
    double outcome
    double onset_unseen
    double at_least
    double size_elements
    double n_candidates
    double counts[MAX_CANDIDATES][MAX_LOCATIONS]
    double gone[MAX_LOCATIONS]  # the counts that another reading takes back


cdef struct EntryReport:
    Entry entry
    double totals[MAX_PARTS]  # at each part's location, after the news
    double ending
    double n_repeats


cdef StepReport* pack_step(Report* report, Explainer explainer, int n_locations, int most_candidates) noexcept nogil
cdef EntryReport* pack_entry(Report* report, const Entry* entry, const Tally* tallies) noexcept nogil
cdef void pack_wiring(Report* report, Wiring wiring, int n_waves) noexcept nogil
