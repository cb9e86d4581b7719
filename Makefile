PYTHON ?= python3
# test-install tries the wheel on PYTHON, and the git URL on this one.
OTHER_PYTHON ?= $(PYTHON)
VENV ?= .venv
PEER ?= .venv-peer
# hgq2 overwrites qkeras, so it has an environment of its own.
HGQ2 ?= .venv-hgq2
BIN := $(VENV)/bin

.PHONY: run test test-slow test-install benchmark benchmark-graphs benchmark-front

run: $(VENV)/.installed
	$(BIN)/qgnn-train --bits 8
	$(BIN)/qgnn-hls build

test: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -m slow -n 2

test-install: $(VENV)/.installed-dev
	.ci/install-check $(BIN)/python $(PYTHON) $(OTHER_PYTHON)

benchmark: $(VENV)/.installed $(PEER)/.installed
	$(BIN)/python benchmarks/speed.py --peer $(PEER)/bin/python

benchmark-graphs: $(VENV)/.installed $(PEER)/.installed
	$(BIN)/python benchmarks/graphs.py --peer $(PEER)/bin/python

benchmark-front: $(VENV)/.installed-dev $(HGQ2)/.installed
	$(BIN)/python benchmarks/front.py --peer $(HGQ2)/bin/python --out runs/front

$(HGQ2)/.installed:
	$(PYTHON) -m venv $(HGQ2)
	$(HGQ2)/bin/pip install --quiet hgq2==0.2.0 quantizers==1.2.2 'keras==3.15.*' jax
	touch $@

$(PEER)/.installed:
	$(PYTHON) -m venv $(PEER)
	$(PEER)/bin/pip install --quiet torch==2.13.0 'torch_geometric>=2.8,<3'
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev,uproot,rtl,dask]'
	touch $@ $(VENV)/.installed
