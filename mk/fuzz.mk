.PHONY: fuzz
FUZZ_TARGETS ?= comtrade csv cev zip capture wiring unit_sheet settings logic scenario plan rig \
    modbus dnp3 http trend_log bookmark
FUZZ_SECONDS ?= 120

fuzz: env ## Fuzz every parser with atheris (FUZZ_TARGETS, FUZZ_SECONDS=120 each)
	$(PYTHON) -m pip install -q atheris
	rm -rf build/fuzz/*/findings
	for target in $(FUZZ_TARGETS); do \
	    PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 \
	    $(PYTHON) tests/fuzz/run.py $$target build/fuzz/$$target $(FUZZ_SECONDS) || exit 1; \
	done
	@! find build/fuzz -path '*/findings/*' | grep .
