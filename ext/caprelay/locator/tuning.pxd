# Every number that tunes the locator, with its reason. Residuals are in elements: the weakest one that an equation sees
# reads 1. Margins and penalties are differences of chi-square, so they stand for odds of about exp(-margin / 2).
#
# A .pxd cannot assign a double, so each is declared with its value as its C name. tuning.pyx exports some to Python.

cdef extern from *:
    # Filters and windows
    const int CHUNKS_PER_CYCLE "24"  # enough for a fit to a quarter cycle, and for the 11th harmonic
    const double CORNER_PU "(1.0 / 3)"  # of the wave filter, against the system frequency: its tail lasts half a cycle
    const double GUARD_S "1e-3"  # skipped after an onset: a failure's impulse, and the input filter's ringing
    const int GUARD_SAMPLES "4"  # the same, where the sample rate sets the input filter
    const double SHORTEST_CYCLES "0.27"  # a shorter fit cannot tell a sine from the filter's tail
    const int SHORTEST_CHUNKS "5"  # three unknowns, and two to judge the fit by
    const int TAIL_CYCLES "4"  # after a step or a block, the filter's tail is then below a thousandth

    # What the transformers and the weather do
    const double FLOOR "0.06"  # of the smallest failure: steps of a few times this are left to the baseline
    const double LEAST_TRANSFORMER_ERROR "0.006"  # two class 0.5 transformers, however small the baseline happens to be
    const double USUAL_TRANSFORMER_ERROR "0.007"  # the same before any baseline is known
    const double DELAY_ERROR_SHARE "0.3"  # a transformer's angle error in radians, against its ratio error
    const double SIZE_ERROR "0.02"  # of a step along its own direction: the tolerance of one element
    const double CROSS_ERROR "0.012"  # of a step in any direction: ratio and angle errors
    const double SHARED_INPUT_CROSSTALK "0.3"  # of CROSS_ERROR, between equations that only share an input
    const double DRIFT_PER_S "(0.015 / 3 / 3600)"  # sun can move a phase 1.5 % in an hour, taken as three sigmas
    const double DRIFT_ENDS_S "7200.0"  # by then a unit has reached its new temperature

    # Start-up, in cycles of steady signal
    const int RIPPLE_FROM "3"  # two rounds of the baseline come first, since the bus's unbalance makes one inexact
    const int NOISE_FROM "5"  # the ripple is mostly out by then
    const int ARMED_FROM "13"  # eight cycles of noise have been seen
    const double FIRST_BASELINE_MARGIN "8.0"  # on its variance, which only the misfit can bound so early

    # The wiring check
    const int WIRING_CYCLES "6"  # enough to tell a steady third harmonic from noise
    const double WIRING_TOLERANCE_PU "0.25"  # beyond any tolerance or unbalance, and short of a wrong tap or root 3
    const double BRIDGE_TOLERANCE_PU "0.05"  # of the phase current, added for a bridge between unequal sections
    const double WIRING_LOWEST_PU "0.6"  # root 3 too low or too high must fail
    const double WIRING_HIGHEST_PU "1.4"
    const double REVERSED_COSINE "(-0.5)"  # more than 120 degrees off is a reversed input
    const double THIRD_RANGE "4.0"  # CVTs are far from exact at the third harmonic, so only a gross error counts
    const double LEAST_THIRD_PU "1e-3"  # less may be the leak of a DFT that has only just locked
    const double LEAST_THIRD_SHARE "0.3"  # of the inputs' third harmonics must be left after they have cancelled
    const double CVT_THIRD_ERROR "0.95"  # of what a loaded CVT reads of it may be its own error
    const double THIRD_SIGMAS "8.0"  # above its own scatter, since a wrong verdict blocks the locator

    # Supervision
    const double LIVE_PU "0.5"  # below it the bus is dead or faulted
    const double HIGHEST_PU "1.5"  # above it the transformers saturate
    const double BUS_MOVE_PU "0.06"  # no failure moves the bus, so this much on one phase is a fault or a VT
    const double LASTING_MOVE_PU "0.15"  # after LASTING_CYCLES, this much is just unbalance
    const double LASTING_CYCLES "120.0"  # longer than any system fault is left on
    const double LEAST_SHIFT_PU "0.1"  # less zero sequence than this is within LASTING_MOVE_PU anyway
    const double SHIFTED_UNBALANCE_PU "0.08"  # above the system's own, and half what a VT that fakes the shift leaves
    const double DRIVING_MOVE_PU "0.35"  # as BUS_MOVE_PU for currents and taps, which do move with failures
    const double LOST_PU "0.3"  # no failure leaves so little of a current or a tap voltage
    const double RUNAWAY_PU "4.0"  # nor makes so much of it
    const double SILENT_SHARE "0.2"  # of its usual level: a neutral that has fallen silent
    const double NO_CURRENT_PU "0.1"  # induction and offsets stay below it on a bank that is switched out
    const double SWITCHED_OUT_LEVEL "0.999"  # the bus dips at least so far when a bank is switched out
    const double SURELY_OUT_LEVEL "0.995"  # a dip that noise does not make, for a silence that has another reading
    const double SWITCHED_IN_LEVEL "1.005"  # and a rise beyond this is more than load makes in an instant
    const double CAME_ALIVE_ENERGY "0.005"  # a neutral that had less of its present energy was silent
    const double DISTURBANCE_SIZE "(1.0 / 7)"  # a change in a cycle that would leave this much residual blocks
    const double LEAST_ACTIVITY_PU "0.015"  # but flicker must not
    const double MOST_ACTIVITY_PU "0.15"  # and a fault must
    const double FOLLOWER_ACTIVITY_PU "0.25"  # for waves that failures move
    const double NOISY_ACTIVITY "30.0"  # times the median, which noise alone does not reach
    const double MEDIAN_STEP "1.01"  # a tick, so that the median follows in seconds and a fault does not move it
    const double SETTLE_CYCLES "0.5"  # of repeating waveforms, on top of the cycle that the phasors span
    const double PARTIAL_CYCLES "18.0"  # with some equations lost, ride through a system fault before using the rest
    const int CALM_CHECK_TICKS "8"  # between comparisons with the anchor, while the waves keep to their mean
    const double MEAN_CYCLES "16.0"  # over which flicker is averaged out of the bus's state
    const double MEAN_JUMP "8.0"  # times its usual squared distance from the mean: the bus has stepped
    const double LEAST_MEAN_JUMP_PU "1e-3"  # transformer errors make nothing of a smaller step
    const double USUAL_HARMONIC "5.0"  # the order by which integration divides a current's distortion

    # Offset and harmonics
    const double RIPPLE_MEMORY_CYCLES "16.0"  # adds little noise, yet follows a change of load
    const double RIPPLE_RELEARN_SHARE "0.25"  # of that memory is kept after a block
    const double RIPPLE_CLIP_SIGMAS "4.0"  # so that a spike teaches little

    # Noise
    const double LEAST_NOISE "(1.0 / 20)"  # of FLOOR in one chunk, so that a noiseless record divides by no zero
    const double NOISE_MEMORY "256.0"  # windows, which gives the variance to 6 %
    const double NOISE_CLIP "5.0"  # times the variance, so that one step barely moves the estimate
    const double NOISE_UNCLIPPED "8.0"  # windows, while there is no estimate to clip against
    const int CLIPPED_BY_A_STEP "2"  # comparisons in a row; more mean that the noise has risen
    const double NOISE_FALLEN "0.05"  # of the variance: steady noise stays below it in one window of twenty,
    const int FALLEN_WINDOWS "4"  # so this many in a row mean that a burst has ended
    const double NOISE_RECENCY "2.5"  # over a plain mean's weight, to forget the transients of switching on
    const double NOISE_RISE_SIGMAS "2.0"  # by which a long window must be noisier than a short one, to be believed
    const double NOISE_FALL_SIGMAS "2.5"  # and quieter, since believing that too soon is the worse mistake
    const double LONG_NOISE_MEMORY "48.0"  # windows of more than a cycle, of which 256 would take too long
    const double NOISE_PRIOR_WINDOWS "3.0"  # for which the trend of the shorter windows counts
    const double LEAST_NOISE_GROWTH "1.4"  # from one length to the next: less is the scatter of the estimates
    const double MOST_NOISE_GROWTH "2.0"  # at which a longer window gains nothing, as under wandering gains
    const double MISFIT_SLACK "1.3"  # on the usual misfit, which is itself an estimate
    const double MISFIT_SIGMAS "3.0"  # of the misfit's own scatter, on top
    const double MOST_COLOUR "20.0"  # a misfit near zero must not make any excess seem huge
    const double MOST_CORRELATION "0.95"  # keeps the covariance positive
    const double BASELINE_CORRELATION "0.8"  # of that of the noise, since drift has a share in a baseline's error too
    const double CORRELATION_WINDOWS "3.0"  # for each equation, before half of a correlation is believed

    # The baseline
    const double LEAST_WANDER "(1.0 / 16)"  # so each update counts for about a fifth, and faster drift is followed too
    const double MOST_WANDER "4.0"  # times its variance, so that one noisy window cannot loosen it
    const double WANDER_MEMORY "16.0"  # updates over which the baseline's own wander is measured
    const double WANDER_PRIOR_UPDATES "3.0"  # for which "no wander" counts
    const double LOCAL_SIGMAS "3.0"  # further from the baseline, the window before a step may hold an earlier one
    const int LOCAL_CYCLES "3"  # at least, in that window
    const double EXCESS_WEIGHT "8.0"  # an unusual misfit is not white, so the window counts for that much less
    const int UPDATE_CYCLES "12"  # at least, between updates: any clear failure has been noticed by then
    const double MUCH_SURER "64.0"  # in variance, than the baseline: a longer window would show no more against it
    const double BLIND_VARIANCE "0.25"  # of a first baseline: it could not show one element, so it is taken again
    const int UNNOTICED_CYCLES "2"  # before a block may hold a failure that was not noticed yet
    const int UNNOTICED_PART "4"  # and so may this part of a long window
    const double NOTICEABLE_FLOORS "4.0"  # in variance: a move of twice FLOOR could hide part of a failure
    const double ABSENCE_S "60.0"  # longer than the locator ever takes over one step
    const double STANDBY_S "60.0"  # after that, drift would make the standby baseline the worse one
    const double STANDBY_NEARER "16.0"  # in squared distance: the bus has come three quarters of the way back
    const double LEAST_FOLD_DETERMINANT "0.1"  # below it the bus is too unbalanced to correct a step for
    const double NOISE_STEP_VARIANCES "16.0"  # noise opens most harmless steps, so only what passes 4 sigmas is taken
    const double TAKE_WHOLE "4.0"  # times a step's square, added to the baseline's variance to take the step in
    const double TRIM_SIZE "0.25"  # a remainder too small for another failure: the element was not quite nominal
    const double TRIM_VARIANCES "4.0"  # of that remainder, the part beyond 2 sigmas is believed

    # Measuring a step
    const double PICKUP_SIGMAS "10.0"  # picking up only costs time, so noise may do it about once in 100,000 windows
    const double PICKUP_MARGIN "12.0"  # added, since a chi-square of few degrees has a long tail
    const int LOOKS_PER_AGE "12"  # a look each time that the step is a twelfth older costs 4 % of delay
    const int LONGEST_LOOK_CYCLES "2"  # between looks, however old the step
    const double PLAUSIBLE_ONSET "9.0"  # chi-square above the likeliest
    const double LATER_ONSET "20.0"  # chi-square that a step needs on its own, to be dated after the pickup
    const double LATER_STEP "40.0"  # chi-square between the newest window and those before it, to be a further step
    const double LATER_STEP_DOUBT "18.0"  # from here on, the baseline must not take the window in
    const int LATER_STEP_LENGTHS "5"  # of that window, over which the two are compared: more would let drift in
    const double HOPELESS_ONSET "90.0"  # past this, later onsets are not tried
    const double ROUGHNESS "0.02"  # of a step: the misfit that its own transient may leave
    const int MOST_ROUGH_LOOKS "3"  # then it is a burst of noise, and only whole cycles are trusted
    const double TRAPPED_CHARGE "4.0"  # times the step: a larger tail leaks through real transformers
    const double COHERENT_CHUNKS "4.0"  # what spoils a fit is not white: it is taken to keep its sign this long
    const int PIECES "5"  # of a long window, whose scatter shows how much of a disturbance reaches the phasor
    const double ACTIVITY_SHARE "(2.0 / 3)"  # of the worst phase's change is taken to be in a residual's inputs
    const double AGREE_MARGIN "8.0"  # chi-square within which two windows hold one state
    const double AGREE_PER_EQUATION "4.0"  # added: twice the mean
    const double VERY_CLEAN "0.02"  # the noise of one cycle's phasor, below which a third of a cycle shows two steps
    const double PURE_SHARE "(1.0 / 16)"  # of FLOOR's variance: what else a window may hold and still be just a step
    const double CLEAR_FLOORS "3.0"  # in variance: a size known this well needs no cleaner window
    const double CLEAR_DISORDER "2.0"  # times the usual noise: a cleaner window would add little
    const int SATURATED_CYCLES "4"  # at least, before transformer errors are blamed for what is still unsure
    const double SATURATED_VARIANCES "4.0"  # they then exceed twice the noise
    const int LEAST_FULL_CYCLES "6"  # in the window of a final decision, however clean the inputs
    const double DWARFS_THE_MOVE "20.0"  # a step this many times what the bus's move could make is not the move's
    const double WITHIN_SIGMAS "3.0"  # a residual is not clearly beyond a size until it is this far out

    # What could have failed. A penalty is -2 ln of how much rarer a thing is, so the fewest failures win a tie.
    const double PLACE_PENALTY "10.0"  # two places at one instant are a coincidence
    const double ELEMENT_PENALTY "3.0"  # a failure often takes a neighbour with it
    const double LEAST_PLACE_PENALTY "13.0"  # the sum of those two, which bounds the search
    const double APART_PENALTY "9.0"  # failures tend to follow each other, since the neighbours take the stress
    const double BURST_APART_PENALTY "12.0"  # several at once, in a unit that was whole
    const double FURTHER_FUSE_PENALTY "10.0"  # each fuse needs its own unit to have shorted first
    const int MANY_AT_ONCE "5"  # failures at one place have a common cause, so further ones are no coincidence
    const int MOST_TABLE_FUSES "16"  # any bank has tripped long before
    const double MOST_FURTHER_PENALTY "48.0"  # 16 more elements than places
    const double PENDING_PENALTY "26.0"  # for leaving out a failure that was all but decided
    const int MOST_PLACES "6"  # in one step
    const int MOST_SEARCH_STEPS "20000"  # bounds the time that one look can take
    const double LEAST_VISIBLE "0.01"  # a signature shorter than this is rounding
    const double FIT_SIGMAS "5.0"  # an explanation fits within this of the mean misfit
    const double FIT_MARGIN "10.0"  # added, since a chi-square of few degrees has a long tail
    const double HOPELESS "36.0"  # a rarer explanation that no window could put this far behind is no rival
    const double COUNTABLE_REST "0.5"  # of one element: a remainder that could be counted as one more

    # Deciding
    const double OVER_NOTHING "37.0"  # it is tested at every moment of a bank's life, so it is the highest
    const double FEW_CHUNKS_MARGIN "30.0"  # as in Student's t: with few chunks, a rise in the noise could go unseen
    const double SEARCH_FROM "0.75"  # of OVER_NOTHING, so that an answer has stood by the time that it is enough
    const double OVER_RIVALS "24.0"  # a wrong place about once in 100,000 failures
    const double OVER_RIVALS_LATER "16.0"  # after SHORT_WAIT_CYCLES
    const double OVER_RIVALS_AT_LAST "8.0"  # once more looking cannot help
    const double OVER_OTHER_COUNTS "4.0"  # at a sure place; a closer count makes the answer "at least"
    const double WORTH_A_DOUBT "12.0"  # by which a failure must beat a moved bus or an unsure baseline, to be told
    const double NO_STEP_MARGIN "4.0"  # over the mean chi-square: the pickup was noise
    const double HARMLESS_SIZE "0.4"  # of the smallest failure: nearer to none than to one
    const double GROWN_SIZE "0.4"  # a pending step that has changed by so much holds a further failure
    const double GROWN_SIGMAS "5.0"  # if noise cannot have done it
    const double REPAIR_ERROR "0.3"  # of the step: a new unit has its own tolerance
    const double LONE_VT_SIZE "2.5"  # the bus's own unbalance can mimic a smaller move of one VT
    const double SILENT_INPUT_SIZE "1.5"  # elements. Less could not be told from noise on a dead input
    const double SILENT_INPUT_REST "0.03"  # of what the input carried, for the bus's move since the anchor
    const double SILENT_INPUT_VARIANCES "9.0"
    const double LONE_VT_REST "0.1"  # of the step's energy may be left once that VT's move is taken out
    const int SUPERSET_CYCLES "4"  # then what is sure is reported, and a further failure is left to be found
    const int SHORT_WAIT_CYCLES "30"  # for a move of the bus to pass, or to rule out a coincidence of failures
    const double LONGEST_WAIT_S "20.0"  # for any decision, and before a block raises an alarm
    const int STAND_PART "20"  # of a cycle: an answer must hold for two looks at least
    const int LOOSEN_CYCLES "4"  # if nothing fits by then, the errors are taken to be larger than usual,
    const double LOOSE_VARIANCES "2.5"  # by this factor
    const double UNSEEN_ONSET_S "2.0"  # a step found after a shorter block is dated to the block's start

    # Causes other than new failures. Their penalties stand against the 13 of one failed element.
    const double RETURN_PENALTY "10.0"  # a step that is still provisional goes more often than a new one comes
    const double LATE_RETURN_PENALTY "12.0"  # once confirmed
    const double OLD_RETURN_PENALTY "19.0"  # past RECENT_S: rarer than one failure, and likelier than two at once
    const double RECENT_S "600.0"  # a loose link seldom rests longer, and two failures seldom come sooner
    const double COINCIDENCE_PENALTY "10.0"  # for one thing to come just as another goes
    const double PARTIAL_RETURN_PENALTY "26.0"  # an arc that leaves damage; its free size must not outbid two failures
    const double PART_RETURN_PENALTY "20.0"  # one place of several: it also took a coincidence to put them together
    const double LEAST_PARTIAL_RETURN "0.3"  # of the step
    const double MISREAD_PENALTY "15.0"  # a short window misreads about one close pair in a thousand
    const double ABUTTING_CYCLES "0.15"  # a step dated this close to the last decision may be what that one left over
    const double LEAST_MISREAD_PENALTY "20.0"  # with what it is read as instead, so that one further failure wins
    const double LEAKAGE_PENALTY "14.0"  # about as common as a failure
    const double LEAKAGE_SCALE_PU "2.5e-4"  # of the phase current for each further unit: 1 % would be a flashover
    const double WET_CREDIT "6.0"  # off that, where leakage has just been: it comes in bursts
    const double DRYING_PENALTY "4.0"  # for leakage that built up unnoticed to stop at once
    const double CAPACITANCE_PENALTY "42.0"  # its free size must not outbid a few failures in two places
    const double TWO_LEAKS_PENALTY "43.0"  # at least: two free sizes fit almost any step, so they are the last resort
    const double VT_PENALTY "30.0"  # so that up to three elements need not wait for the bus to clear the VTs
    const double INPUT_PENALTY "44.0"  # any other input's ratio, which only three or more places at once lose to
    const double LEAST_VT_STEP_PU "0.0015"  # one element of a CVT is more
    const double OVER_OTHER_CAUSES "6.0"  # small, since the report is provisional
    const double OVER_MIRROR "14.0"  # between a failure and the recovery that mirrors it, on the evidence alone
    const int MIRROR_WAIT_CYCLES "45"  # for a noisy phase current to tell them apart
    const double ALIKE_SHARE "0.15"  # of a step: two readings so close differ by no more than tolerances
    const int PURE_CAUSE_CYCLES "4"  # in a shorter window that holds anything else, a tone could pass for leakage

    # The driving waves as evidence
    const double LEAST_BUS_MOVE_PU "3e-5"  # their unbalance is never known better
    const double BUS_MOVE_ERROR "0.08"  # of a step: the model leaves out the source's impedance
    const double BUS_NOISE_SLACK "1.5"  # on their scatter, which comes in bursts
    const int BUS_BEFORE_TIMES "4"  # a longer window before a step adds little, and lets more wander in
    const double BUS_FITS "20.0"  # chi-square of four degrees
    const double BUS_STEPPED "150.0"  # it has moved about as much as the step, and a CVT then rings for a cycle
    const double VT_REST "0.15"  # of a lone move's chi-square may be left by the VT that made it
    const double MOST_BUS_EVIDENCE "45.0"  # the bus does now and then step just so by itself

    # Following a step up
    const int RECHECK_CYCLES "4"  # at least, in a window that may overturn a report
    const int RECHECK_ATTEMPTS "3"  # to find a window in which the bus held still, each a third as long as the last
    const double USUAL_UNREST "7.0"  # about the largest of a few chi-squares between the halves of such windows
    const double OVERDUE_S "0.25"  # for which an open investigation may hold up a confirmation
    const int LATELY_CYCLES "15"  # in which a step must still show, to be confirmed
    const double FIRM_S "0.05"  # before a count may trip: interference and misreadings have been taken back by then
    const double ARC_FIRM_S "0.18"  # the same for a step that an arc could make; a bird's has gone out by then
    const double ARC_SHARE "0.5"  # of one bridged group, since an arc's first cycle may be read short
    const double UNDONE_SHARE "0.45"  # with less of a step left, it is nearer to gone than to there
    const double CREEP_SIGMAS "6.0"  # of DRIFT_PER_S: twice the fastest sun, so that what is left over is no weather
    const double CREEP_ERROR "0.25"  # of a step that one failure fits too: the baseline trails a creep
    const int FIRM_PLACES "2"  # a step in more places is more likely an input's, and may trip only once confirmed
    const double LEAST_NEWS_SIZE "0.75"  # a smaller step that goes by itself may be wander, and is not mentioned
    const int REPEATS "3"  # steps that come and go, each within RECENT_S of the last, make an intermittent fault

    # Skew and frequency
    const double LEAST_SKEW_RAD "0.026"  # up to 1.5 degrees is ordinary transformer error
    const double MOST_SKEW_RAD "0.35"  # past 20 degrees it is more likely a line voltage for a phase voltage
    const double SKEW_AGREEMENT "0.99"  # the mean cosine among inputs of one kind; less is a wiring fault
    const double UNLEARNED_SKEW_RAD "0.1"  # one sigma, where all the currents or all the voltages are unbalance signals
    const double SKEW_PENALTY "4.0"  # about one recorder in seven has a skew
    const int SKEW_SETTLE_CYCLES "2"  # for the filter's tail, after the delay has been set
    const double CVT_RESPONSE "0.35"  # one sigma of a loaded CVT's angle in radians, for each per unit of frequency
    const double CVT_RESPONSE_SPREAD "0.15"  # the same between the CVTs of one bus
    const double OTHER_RESPONSE "0.01"  # the same for any other transformer
    const double LEAST_RESPONSE_ACROSS "0.1"  # of that turn: a CVT that is off tune changes its ratio a little too
    const double RESPONSE_CORRELATION "0.6"  # of that between residuals, since each slope is learned with its own noise
    const double BACKLASH_HZ "0.004"  # hides the scatter of the measured frequency, which would teach a slope of zero
    const double JITTER_TICKS "240.0"  # over which its travel to and fro is averaged: about half a second
    const double JITTER_BACKLASH "50.0"  # ticks of that travel, which is about three sigmas of the jitter
    const double RESPONSE_LAG_TICKS "64.0"  # by which the measured frequency and its trend together trail a swing
    const double RESPONSE_LATE_CYCLES "4.0"  # of that, the measured frequency alone
    const double RESPONSE_MEMORY_S "5.0"  # burdens change, so the doubt of a slope grows e-fold in this time
    const double RESPONSE_WANDER "0.03"  # of FLOOR's variance: what else moves a residual in two cycles
    const double RESPONSE_OUTLIER "20.0"  # chi-square of two degrees; more is a step, and teaches nothing

    # Sparing work on a quiet bank
    const double SCREEN_SHARE "0.9"  # of what blocks keep of a sine: a fit beside the tail rests on its steeper parts
    const double NEAR_BASELINE_SHARE "0.4"  # of the pickup: the baseline would have to be several sigmas out
    const int DUTY_PARTS "6"  # one turn in so many is on duty, which follows a creep of the harmonics in two seconds
    const double WAKING_RISE "2.0"  # times the usual energy, which steady noise seldom reaches in a turn
    const double WAKING_FALL "0.4"  # nor falls to
    const double USUAL_TURNS "16.0"  # over which that is averaged
    const int AWAKE_CYCLES "32"  # after a change: twice RIPPLE_MEMORY_CYCLES

    # Work, in the units of budget.pxd
    const double WORK_PER_S "8e5"  # an investigation's share of the processor: a look takes about a millisecond
    const double LEAST_WORK "200.0"  # for a sample, however high the rate
    const double TICK_WORK "160.0"  # is left for the protection at a sample that ends a tick
    const double CHUNK_WORK "20.0"  # and for the filters at one that ends a chunk
    const double COLD_COST "3.5"  # times its work, for a task's first run, whose code must come from main memory
    const double FIT_WORK "1.5"  # for each residual, to fit a window and compare it
    const double MEASURE_WORK "22.0"  # for each residual, to choose a window and measure the step
    const double CHOOSING_SHARE "0.6"  # of that is for the window
    const double MATRIX_WORK "0.4"  # for each entry of the covariance, to fill it or to factor it
    const double WHITEN_WORK "0.07"  # for each entry, to whiten a signature and its quarter turn
    const double SEARCH_WORK "0.5"  # for each of MOST_SEARCH_STEPS
    const double CAUSE_WORK "0.6"  # for each row at each location, to try the other causes there
    const double JUDGE_WORK "7.0"  # for each residual, to ask the bus or to judge
    const double CONCLUDE_WORK "25.0"  # for each residual, to move the baseline and report, or to confirm
    const double UPDATE_WORK "22.0"  # for each residual, to take new failures into the equations
    const double OPTION_WORK "1.8"  # to list one thing that could fail next

    # The predicted delay
    const double TAIL_COST_CYCLES "(1 / 1.6)"  # in a shorter window, the fit's third term takes most of the signal
