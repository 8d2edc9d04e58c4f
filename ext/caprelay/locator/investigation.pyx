"""Looks at a step again and again as it grows older, until the judge has an outcome.

A look is a row of tasks. Each sample does as many as its budget allows, so that none takes long.
"""

cimport cython

cimport caprelay.locator.tuning as tuning
from caprelay.locator.budget cimport spend
from caprelay.locator.judge cimport HARMLESS, LOCATED, NO_STEP, OTHER_CAUSE, RETURNED, UNDECIDED, VT_FITS
from caprelay.locator.step cimport Step
from caprelay.locator.windows cimport LONGEST_WINDOW


@cython.final
cdef class Investigation(Judge):
    def __init__(self, Step step, supervision, failures, residuals, ledger, bus, design):
        Judge.__init__(self, step, supervision, failures, residuals, ledger, bus, design)
        self._onset = OnsetSearch(step._windows, step._noise, step._baseline, supervision, design)
        self._later, self._weighing = LaterStep(step, design), Weighing(self.explainer, step, failures, design)

    cdef void open(self, int64_t first, int64_t onset) noexcept nogil:
        """Something has looked wrong since about chunk `onset`. Nothing before chunk `first` may be used."""
        self._first, self._warm = first, 0
        self._begin(first, max(first, onset))

    cdef void _begin(self, int64_t earliest, int64_t onset) noexcept nogil:
        self._opened = self._due = self._step._windows.now
        self._stood, self._closed_at, self._task = False, -1, SURVEY
        self._rival_from, self.doubted, self._loose, self._seen_going = -1, 0, False, 0
        self.fits_loosely, self._bus_unrest = False, 1.0
        self._step.begin(self._first, onset)
        self._onset.begin_survey(earliest)

    cdef Outcome work(self, Budget* budget) noexcept nogil:
        """Call it at every sample."""
        while self._task != WAIT or self._step._windows.now >= self._due:
            if self._task == CONCLUDE:
                return self._outcome
            if not self._afford_task(budget):
                break
        return UNDECIDED

    cdef bint _afford_task(self, Budget* budget) noexcept nogil:
        """Do what the budget allows of it. A task's first run costs more, since its code comes from main memory."""
        cdef Task task = self._task
        cdef double work = self._task_work(), cost = 1.0 if self._warm >> task & 1 else tuning.COLD_COST
        cdef bint was_fresh = budget.is_fresh, is_done
        budget.left /= cost
        is_done = (not work or spend(budget, work)) and self._do_task(budget)
        budget.left *= cost
        # The survey's history stays cold, and with no window to measure, two tasks run little of their code.
        if (is_done or was_fresh) and task != SURVEY and (self._measured or task not in (MEASURE, WATCH)):
            self._warm |= 1u << task
        return is_done

    cdef double _task_work(self) noexcept nogil:
        """Of a task that is done in one piece; 0 for those that count their own."""
        if self._task == MEASURE or self._task == LOOK_BACK:
            return tuning.MEASURE_WORK * tuning.CHOOSING_SHARE * self._n_equations
        if self._task == SIZE or self._task == SIZE_BACK:
            return tuning.MEASURE_WORK * (1 - tuning.CHOOSING_SHARE) * self._n_equations
        if self._task == LOAD:
            return tuning.JUDGE_WORK * self._n_equations / 2
        return tuning.JUDGE_WORK * self._n_equations if self._task == ASK_BUS or self._task == JUDGE else 0.0

    cdef bint _do_task(self, Budget* budget) noexcept nogil:
        """False when the budget ran out first."""
        cdef Task task = self._task
        if task == SURVEY and self._onset.survey(budget):
            self._step.onset, self._task = self._onset.chunk, WAIT
            # What was pending before a block has gone, unless a step was there as soon as the block ended.
            if self._pending_at < self._step._baseline.learned_to or self._step.onset > self._first + self._cycle_chunks:
                self.close()
        elif task == WAIT and self.gives_way and not self._step.was_seen() and (
                self._step._windows.now - self._opened > tuning.TAIL_CYCLES * self._cycle_chunks):
            self._end_look(NO_STEP)
        elif task == WAIT:
            self._begin_look()
        elif task == TRACK and self._onset.track(budget):
            self._task = MEASURE
        elif task == MEASURE:
            self._measured = self._step.measure(self._onset.chunk, self._onset.safe_start,
                                                self._opened if self._window_full else 0, self._now)
            self._later.begin()
            self._task = SIZE if self._measured else WATCH
        elif task == SIZE or task == SIZE_BACK:
            self._step.find_size()
            self._task = WATCH if task == SIZE else LOAD
        elif task == WATCH and self._later.find(budget):
            self._closed_at = self._later.alone_until
            self._task = LOOK_BACK if self._closed_at >= 0 else LOAD if self._measured else WAIT
        elif task == LOOK_BACK:
            self._was_loose, self._task = self._loose, SIZE_BACK
            if not self._step.measure_until(self._closed_at):
                self._end_look(UNDECIDED)
        elif task == LOAD:
            # After an absence the bus is wherever it is, and will not come back.
            self._moved = self._step.bus_has_moved() and not (self._step.dwarfs_the_move()
                                                              or self._step.is_after_absence())
            self._weighing.begin(self._loose, self.skewed)
            self._task = FILL
        elif task == FILL and self._weighing.load(budget):
            self._task = WEIGH
        elif task == WEIGH and self.explainer.weigh(budget):
            self._screen()
        elif task == SEARCH_MOVE and self.explainer.search(budget):
            if self.explainer.misfit_of_none - self.explainer.best.misfit < tuning.WORTH_A_DOUBT:
                self._end_look(HARMLESS)
            else:
                self._begin_search()
        elif task == SEARCH and self.explainer.search(budget):
            self._task = ASK_BUS
        elif task == ASK_BUS:
            self._ask_bus()
        elif task == SEARCH_RIVALS and self.rivals.search(budget):
            self._task = JUDGE
        elif task == JUDGE:
            self._end_look(self._judge(self._final))
        else:
            return False
        return True

    cdef void _begin_look(self) noexcept nogil:
        """The next comes when the step is about a twelfth older."""
        cdef int64_t now = self._step._windows.now
        cdef int stride = max(1, min(now - self._step.onset, LONGEST_WINDOW) // tuning.LOOKS_PER_AGE)
        self._now, self._due = now, now + min(stride, tuning.LONGEST_LOOK_CYCLES * self._cycle_chunks)
        if not self._stood:
            self._standing_from = -1
        self._stood = self.either_way = self.failures_fit_too = self.skewed = self.is_rough_count = False
        # A final decision rests on a window wholly after the suspicion, which no wrong onset can spoil.
        self._full_chunks = self._step.full_window_chunks()
        self._window_full, self._task = now - self._opened >= self._full_chunks, TRACK
        self._onset.begin_tracking(stride)

    cdef void _screen(self) noexcept nogil:
        """Most steps that have been weighed need no search."""
        cdef int n = self._step.fit.n
        # A fault ends and a lost input returns, and then the answer is plain.
        cdef bint conclusive = not self._supervision.abnormal and self._step.is_clear()
        self._final = (self._closed_at >= 0 or self._now - self._opened > self._longest_wait_chunks
                       or (self._window_full and conclusive and not self._moved and 4 * n >= 3 * self._full_chunks))
        self.explainer.pending = self._pending if self._has_grown() else -1
        if not self.explainer.weighed:
            self._end_look(UNDECIDED)
        elif self.skewed:
            self._begin_search()
        elif (self._step.significance < self.explainer.n_rows + tuning.NO_STEP_MARGIN and not self._moved
              and n >= self._cycle_chunks):
            self._end_look(NO_STEP)
        elif self._is_surely_harmless():
            self._end_look(HARMLESS)
        elif (self._moved and conclusive and n >= self._short_wait_chunks
              and self.explainer.fits(self.explainer.misfit_of_none)):
            self.explainer.begin_search(0.0, 0.0, 0.0)
            self._task = SEARCH_MOVE
        else:
            self._begin_search()

    cdef double _margin(self) noexcept nogil:
        """It falls as more looking becomes less likely to help."""
        return (tuning.OVER_RIVALS_AT_LAST if self._final else tuning.OVER_RIVALS_LATER
                if self._step.fit.n >= self._short_wait_chunks else tuning.OVER_RIVALS)

    cdef void _begin_search(self) noexcept nogil:
        cdef int n = self._step.fit.n
        if (not (self._final or self.skewed)
                and self.explainer.misfit_of_none < tuning.SEARCH_FROM * tuning.OVER_NOTHING):
            self.doubted = 0
            self._end_look(UNDECIDED)
            return
        self.explainer.begin_search(
            self._margin(), tuning.OVER_RIVALS_AT_LAST if n >= self._short_wait_chunks else tuning.OVER_RIVALS,
            self._margin() if n < tuning.SUPERSET_CYCLES * self._cycle_chunks
            else 0.0 if self._final else tuning.OVER_RIVALS_AT_LAST)
        self._task = SEARCH

    cdef void _ask_bus(self) noexcept nogil:
        self._bus.compare(self._bus.steady_from, self._step.calm_to, self._step.fit.start, self._step.end,
                          self._size_pu())
        self._consult_bus(self._margin())
        if not (self._loose or self.skewed) and self._weighing.could_be_skew():
            self.skewed, self._task = True, LOAD
            return
        self.rivals.begin_search(self._step.before.phasor, self.abuts(), self._step.follows_an_outage(),
                                 self._seen_going)
        self._task = SEARCH_RIVALS

    cdef void _end_look(self, Outcome outcome) noexcept nogil:
        self._outcome, self.was_cut_short = outcome, self._closed_at >= 0
        if self.was_cut_short:
            self._end_look_back(outcome)
        elif outcome == UNDECIDED or (outcome == HARMLESS and self._later.is_possible
                                      and self._now - self._opened <= self._longest_wait_chunks):
            self._task = WAIT
        else:
            self._task = CONCLUDE

    cdef void _end_look_back(self, Outcome outcome) noexcept nogil:
        """A later step has come, so this one is decided on what there is. If that is too little, the two are one."""
        if outcome == UNDECIDED and self._loose and not self._was_loose:
            self.skewed, self._task = False, LOOK_BACK
        elif outcome == NO_STEP:
            self._begin(self._closed_at, self._closed_at)
        elif (outcome in (RETURNED, OTHER_CAUSE, VT_FITS) or (outcome == HARMLESS and self._is_surely_harmless())
              or (outcome == LOCATED and not self._later.undoes_it)):
            self._task = CONCLUDE
        else:
            self._closed_at, self._due, self._loose, self._task = -1, self._now + 1, False, WAIT
