.PHONY: core-speed install-paths test-checked interference onset-sweep

core-speed: env ## Time the core beside pqopen-lib, its worst block, and a long replay
	$(PYTHON) -m pip install -q pqopen-lib
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/core_speed.py

install-paths: env ## Install from a wheel and from a git URL into clean environments, and run the demo
	mk/install-paths $(PYTHON)

test-checked: env ## Run the tests on a core built with bounds checks and AddressSanitizer
	mk/test-checked $(PYTHON)

interference: env ## Count false reports under sudden interference on healthy banks
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/interference.py

onset-sweep: env ## 20,000 failures and close pairs at every point on the wave, decided in about half a cycle
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/onset_sweep.py
