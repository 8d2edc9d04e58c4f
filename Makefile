# `make help` lists the targets. Each area keeps its long campaigns and benchmarks in mk/.
.DEFAULT_GOAL := help
VENV ?= .venv
PYTHON := $(VENV)/bin/python
CAPRELAY := $(VENV)/bin/caprelay
COMPILED := $(wildcard ext/caprelay/core/*) pyproject.toml setup.py
export PIP_DISABLE_PIP_VERSION_CHECK := 1

.PHONY: help demo test lint env

help: ## List the targets
	@grep -hE '^[a-z0-9-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 24

$(PYTHON):
	mk/check-toolchain
	python3 -m venv $(VENV)

$(VENV)/.product: $(COMPILED) | $(PYTHON)
	@echo "Compiling the core. This takes a minute or two, and longer on a board."
	$(PYTHON) -m pip install -q -e .
	@touch $@

$(VENV)/.tools: $(COMPILED) | $(PYTHON)
	$(PYTHON) -m pip install -q -e '.[test]'
	@touch $@ $(VENV)/.product

env: $(VENV)/.tools ## Build the core and install the test tools into .venv

demo: $(VENV)/.product ## Build, then watch the relay find failures that mask each other
	@$(CAPRELAY) demo

lint: env ## Run ruff on everything and strict mypy on the source
	$(VENV)/bin/ruff check .
	$(VENV)/bin/mypy

test: lint ## Install what the tests need, then lint and test
	mk/apt-install $(sort $(shell cat mk/*.apt))
	$(PYTHON) -m pytest -q -n auto

include $(wildcard mk/*.mk)
