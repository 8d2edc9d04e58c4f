.PHONY: element-accuracy unbalance-security

PROTECTION_BENCHMARK = PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON)

element-accuracy: env ## Sweep pickup, timing and phasor accuracy through the core
	$(PROTECTION_BENCHMARK) tests/benchmarks/element_accuracy.py

unbalance-security: env ## The unbalance elements on 1,500 disturbed healthy banks, and on rack faults
	$(PROTECTION_BENCHMARK) tests/benchmarks/unbalance_security.py
