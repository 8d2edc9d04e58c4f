"""Packs the locator's decisions into reports on the real-time thread, and unpacks them for Python."""

from caprelay.core.reports cimport REPORT_VALUES
from caprelay.locator.explainer cimport Hypothesis

if max(sizeof(StepReport), sizeof(EntryReport)) > REPORT_VALUES * sizeof(double):
    raise ImportError("a step does not fit in a report")


cdef StepReport* pack_step(Report* report, Explainer explainer, int n_locations, int most_candidates) noexcept nogil:
    """Fills in the explanations that fit, the best first."""
    cdef StepReport* step = <StepReport*>report.values
    cdef const Hypothesis* candidate
    cdef int i, k
    for i in range(min(1 + explainer.n_rivals, most_candidates)):
        candidate = &explainer.rivals[i - 1] if i else &explainer.best
        if explainer.fits(candidate.misfit):
            for k in range(n_locations):
                step.counts[<int>step.n_candidates][k] = explainer.count(candidate, k)
            step.n_candidates += 1
    return step


cdef EntryReport* pack_entry(Report* report, const Entry* entry, const Tally* tallies) noexcept nogil:
    cdef EntryReport* news = <EntryReport*>report.values
    cdef const Tally* tally
    cdef int p
    news.entry = entry[0]
    for p in range(<int>entry.n_parts):
        tally = &tallies[<int>entry.parts[p].location]
        news.totals[p] = tally.fuses if entry.parts[p].count < 0 else tally.elements
    return news


cdef void pack_wiring(Report* report, Wiring wiring, int n_waves) noexcept nogil:
    cdef double complex* pairs = <double complex*>report.values
    cdef int c
    for c in range(n_waves):
        pairs[2 * c], pairs[2 * c + 1] = wiring.mean[c], wiring.ratio[c]


def unpack_step(values):
    """The fields of a StepReport, by name."""
    cdef Report report
    report.values = values
    return (<StepReport*>report.values)[0]


def unpack_entry(values):
    """The fields of an EntryReport, by name."""
    cdef Report report
    report.values = values
    return (<EntryReport*>report.values)[0]


def unpack_wiring(values, int n_waves):
    """Each wave of the wiring check, and each over what the bank should give it."""
    pairs = [complex(values[2 * i], values[2 * i + 1]) for i in range(2 * n_waves)]
    return pairs[::2], pairs[1::2]
