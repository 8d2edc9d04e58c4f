"""Packs the locator's decisions into reports on the real-time thread, and unpacks them for Python."""

from caprelay.core.reports cimport REPORT_VALUES
from caprelay.locator.explainer cimport Hypothesis

if sizeof(StepReport) > REPORT_VALUES * sizeof(double):
    raise ImportError("a step does not fit in a report")


cdef StepReport* pack_step(Report* report, Investigation investigation, bint unseen) noexcept nogil:
    cdef StepReport* step = <StepReport*>report.values
    step.onset_unseen, step.at_least = unseen, investigation.at_least
    step.size_elements = investigation.size_elements()
    return step


cdef void pack_located(Report* report, Investigation investigation, Failures failures, bint unseen) noexcept nogil:
    """Call it once the failures are in the tallies, and before their options are listed anew."""
    cdef StepReport* step = pack_step(report, investigation, unseen)
    cdef int k
    step.n_candidates = 1
    for k in range(failures.n_locations):
        step.counts[0][k] = investigation.explainer.count(&investigation.answer, k)
        step.totals[k] = failures.tally[k].fuses if step.counts[0][k] < 0 else failures.tally[k].elements


cdef void pack_unexplained(Report* report, Investigation investigation, Failures failures, bint unseen) noexcept nogil:
    cdef StepReport* step = pack_step(report, investigation, unseen)
    cdef const Hypothesis* candidate
    cdef int i, k
    for i in range(-1, investigation.explainer.n_rivals):
        candidate = &investigation.explainer.best if i < 0 else &investigation.explainer.rivals[i]
        if investigation.explainer.fits(candidate.misfit):
            for k in range(failures.n_locations):
                step.counts[<int>step.n_candidates][k] = investigation.explainer.count(candidate, k)
            step.n_candidates += 1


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


def unpack_wiring(values, int n_waves):
    """Each wave of the wiring check, and each over what the bank should give it."""
    pairs = [complex(values[2 * i], values[2 * i + 1]) for i in range(2 * n_waves)]
    return pairs[::2], pairs[1::2]
