.PHONY: record-speed phasor-accuracy line-faults

# The matrices are small, so more BLAS threads only add noise to the times.
RUN_STUDY = PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON)

record-speed: env ## Time the COMTRADE reader and writer on long records
	$(RUN_STUDY) tests/benchmarks/record_speed.py

phasor-accuracy: env ## Measure each phasor method on the Prony test signal
	$(RUN_STUDY) tests/benchmarks/phasor_accuracy.py

line-faults: env ## Locate 84 faults on a series-compensated line, solved by ngspice
	mk/apt-install ngspice
	$(RUN_STUDY) tests/benchmarks/line_faults.py
