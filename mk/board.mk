.PHONY: board-records board-faults board-cost service-memory cross install-check real-kernel hardware oldest-versions

ON_BOARD = PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON)

board-records: env ## play simulated records, or those in BOARD_RECORDS, through the modelled ADCs and compare with replay
	$(ON_BOARD) tests/benchmarks/board_records.py $(BOARD_RECORDS)

board-faults: env ## inject 1,500 random faults into the modelled ADCs
	$(ON_BOARD) tests/benchmarks/board_faults.py

board-cost: env ## time the real-time loop for one sample
	$(ON_BOARD) tests/benchmarks/board_cost.py

# PARTS may name some of doctor, samples, trip, sound and record. The last needs a .cfg in KERNEL_RECORD.
real-kernel: env ## run the drivers, tune, doctor and the service on Debian's PREEMPT_RT kernel in QEMU
	mk/apt-install qemu-system-x86 cpio kmod libelf1 libasound2-dev
	$(ON_BOARD) tests/kernel/run.py $(PARTS) $(addprefix --record ,$(KERNEL_RECORD))

hardware: env ## check the circuit boards' rules, and write their netlists, schematics and parts lists (BATTERY=125)
	cd build && $(abspath $(PYTHON)) -m caprelay.hw.design ../hw $(BATTERY)

oldest-versions: env ## build and test with the oldest version of each dependency that is allowed (TESTS=tests)
	mk/apt-install $(sort $(shell cat mk/*.apt))
	$(PYTHON) mk/oldest_versions.py build/oldest $(or $(TESTS),tests)

service-memory: env ## watch the service's resident memory over an accelerated day
	mk/apt-install mosquitto
	$(ON_BOARD) tests/benchmarks/service_memory.py $(or $(HOURS),24) $(or $(SPEED),150)

cross: cross-arm64 cross-armhf ## build wheels for both ARMs, and compare their events under qemu-user

cross-%: env
	mk/cross-build $(PYTHON) $*
	$(ON_BOARD) tests/benchmarks/cross_check.py $* $(BOARD_RECORDS)

install-check: env ## run the whole installer under a scratch root
	mk/apt-install device-tree-compiler systemd
	$(ON_BOARD) tests/benchmarks/install_check.py
