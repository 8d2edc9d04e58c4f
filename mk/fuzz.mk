.PHONY: fuzz
FUZZ_TARGETS ?= comtrade capture settings logic modbus dnp3
FUZZ_SECONDS ?= 120

fuzz: env ## Fuzz the COMTRADE, capture, settings, logic, Modbus and DNP3 parsers with atheris
	$(PYTHON) -m pip install -q atheris
	rm -rf build/fuzz/*/findings
	for target in $(FUZZ_TARGETS); do \
	    PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 \
	    $(PYTHON) tests/fuzz/run.py $$target build/fuzz/$$target $(FUZZ_SECONDS) || exit 1; \
	done
	@! find build/fuzz -path '*/findings/*' | grep .
