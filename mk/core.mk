.PHONY: core-speed vector-check install-paths test-checked interference onset-sweep

FIRST_RELEASE := 6bf3619
build/release/site: | env
	rm -rf build/release && mkdir -p build/release/source
	git archive $(FIRST_RELEASE) | tar -x -C build/release/source
	$(PYTHON) -m pip install -q --no-deps --no-build-isolation --target $@ build/release/source

core-speed: env build/release/site ## Time the core, its worst sample, a replay and --help beside the first release
	$(PYTHON) -m pip install -q pqopen-lib
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/core_speed.py build/release/site

vector-check: env ## Check that the work for each channel is compiled to SSE2 and to NEON instructions
	mk/apt-install gcc-aarch64-linux-gnu libc6-dev-arm64-cross
	$(PYTHON) tests/benchmarks/vector_check.py

install-paths: env ## Install from a wheel and from a git URL into clean environments, and run the demo
	mk/install-paths $(PYTHON)

test-checked: env ## Run the tests on a core built with bounds checks and AddressSanitizer
	mk/test-checked $(PYTHON)

interference: env ## Count false reports under sudden interference on healthy banks
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/interference.py

onset-sweep: env ## 20,000 failures and close pairs at every point on the wave, decided in about half a cycle
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/onset_sweep.py
