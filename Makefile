PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt
# pip would compile the modules on one core, the packages' own tests included.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x '/(tests?|testing)/' .venv/lib mec_gym agents experiments || true

.PHONY: install demo docs lint check test same-python

install: .venv/installed

# An environment is never used in the place of the Python that was asked for.
same-python:
ifneq ($(origin PYTHON),file)
	@test ! -e $(BIN)/python || test "$$($(BIN)/python -VV)" = "$$($(PYTHON) -VV)" \
		|| { echo ".venv holds another Python than $(PYTHON); delete .venv first"; exit 1; }
endif

# torch goes first and alone, so that pip takes the pinned build without weighing others.
.venv/runtime: pyproject.toml constraints.txt | same-python
	@$(PYTHON) -c 'import sys; sys.exit("mec-gym needs Python 3.11 or newer; set PYTHON" if sys.version_info < (3, 11) else 0)'
	test -e $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) torch
	$(PIP) --editable .
	$(COMPILE)
	touch $@

.venv/installed: .venv/runtime
	$(PIP) --editable '.[dev]'
	$(COMPILE)
	touch $@

demo: .venv/runtime
	$(BIN)/python examples/demo.py

docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site . build/docs
	@echo "Open build/docs/index.html"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# The tests that hardly train, compile afresh or start a process.
QUICK := api envs files maths problems schema kernels/test_rng.py declared/test_mistakes.py \
	test_released_outputs.py
SLOW := api/test_variants.py api/test_plain_plug_ins.py envs/test_other_libraries.py \
	envs/test_shards.py problems/harvesting problems/multicell/test_hybrid.py \
	problems/test_simulators.py problems/stable_queues problems/power_control

check: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(addprefix tests/,$(QUICK)) \
		$(addprefix --ignore tests/,$(SLOW))

test: install
	$(MAKE) --jobs 2 docs lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal
