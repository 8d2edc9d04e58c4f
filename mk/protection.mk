.PHONY: element-accuracy unbalance-security dependability healthy-trips safeguards journal-bits

PROTECTION_BENCHMARK = PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON)

element-accuracy: env ## Sweep pickup, timing and phasor accuracy through the core
	$(PROTECTION_BENCHMARK) tests/benchmarks/element_accuracy.py

unbalance-security: env ## The unbalance elements on 1,500 disturbed healthy banks, and on rack faults
	$(PROTECTION_BENCHMARK) tests/benchmarks/unbalance_security.py $(or $(FIRST),0) $(or $(RUNS),1500)

dependability: env ## 2,000 faults that must trip, each with a failed input, a gap, a restart or the like
	$(PROTECTION_BENCHMARK) tests/benchmarks/dependability.py $(or $(RUNS),2000) $(or $(FIRST),0)

healthy-trips: env ## 500 sound banks with the default protection, through switching, slow faults and wrong inputs
	$(PROTECTION_BENCHMARK) tests/benchmarks/healthy_trips.py $(or $(RUNS),500) $(or $(FIRST),0)

safeguards: env ## Remove each safeguard of the trip path in turn, and see that a test fails
	$(PROTECTION_BENCHMARK) tests/benchmarks/safeguard_removal.py $(ONLY)

journal-bits: env ## Flip each bit of a small journal in turn, and start on it
	$(PROTECTION_BENCHMARK) tests/benchmarks/journal_bits.py
