.PHONY: record-speed phasor-accuracy line-faults history-speed switched-year viewer-speed

# The matrices are small, so more BLAS threads only add noise to the times.
RUN_STUDY = PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON)

record-speed: env ## Time the COMTRADE reader and writer on long records
	$(RUN_STUDY) tests/benchmarks/record_speed.py

history-speed: env ## Time `history` on 10,000 one-second records (needs 1 GB of disk), or on RUNS of them
	$(RUN_STUDY) tests/benchmarks/history_speed.py $(RUNS)

switched-year: env ## Take the slow estimator through a year of daily switching (SEED)
	$(RUN_STUDY) tests/benchmarks/switched_year.py $(SEED)

viewer-speed: env ## Time the viewer in Chromium on an hour's record, or on RECORDS
	mk/apt-install chromium
	$(RUN_STUDY) tests/benchmarks/viewer_speed.py $(RECORDS)

phasor-accuracy: env ## Measure each phasor method on the Prony test signal
	$(RUN_STUDY) tests/benchmarks/phasor_accuracy.py

line-faults: env ## Locate 84 faults on a series-compensated line, solved by ngspice (EVERY=5 takes a fifth)
	mk/apt-install ngspice
	$(RUN_STUDY) tests/benchmarks/line_faults.py $(EVERY)
