# `make help` lists the targets. Each area keeps its long campaigns and benchmarks in mk/.
.DEFAULT_GOAL := help
VENV ?= .venv
PYTHON := $(VENV)/bin/python
CAPRELAY := $(VENV)/bin/caprelay
COMPILED := $(wildcard ext/caprelay/*/*) setup.py
PIP_INSTALL := $(PYTHON) -m pip install -q --no-compile
export PIP_DISABLE_PIP_VERSION_CHECK := 1
# Python compiles each module when it is first imported, rather than pip compiling all of them, so it must keep them.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help build demo test lint env

help: ## List the targets
	@grep -hE '^[a-z0-9-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 24

$(PYTHON):
	mk/check-toolchain
	python3 -m venv $(VENV)

# The build tools stay in the environment, so that later builds compile only what has changed.
$(VENV)/.product: pyproject.toml | $(PYTHON)
	@echo "Compiling the core. This takes a minute or two, and longer on a board."
	$(PIP_INSTALL) 'setuptools>=77.0.1' 'Cython>=3.1'
	$(PIP_INSTALL) --no-build-isolation -e .
	@touch $@ $(VENV)/.compiled

$(VENV)/.tools: $(VENV)/.product
	$(PIP_INSTALL) --no-build-isolation -e '.[test]'
	@touch $@

$(VENV)/.compiled: $(COMPILED) | $(VENV)/.product
	$(PYTHON) setup.py -q build_ext --inplace
	@touch $@

build: $(VENV)/.product $(VENV)/.compiled ## Install caprelay into .venv, and compile what has changed

env: build $(VENV)/.tools ## The same, with the test tools

demo: build ## Build, then watch the relay find failures that mask each other
	@$(CAPRELAY) demo

lint: env ## Run ruff on everything and strict mypy on the source
	$(VENV)/bin/ruff check .
	$(VENV)/bin/mypy

test: lint ## Install what the tests need, then lint and test
	mk/apt-install $(sort $(shell cat mk/*.apt))
	$(PYTHON) -m pytest -q -n auto

include $(wildcard mk/*.mk)
