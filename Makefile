PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo docs lint test

install: .venv/installed

# torch goes first and alone, so that pip takes the pinned build without weighing others.
# pip would compile the modules on one core, the packages' own tests included.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt torch
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -qq -j 0 -x '/(tests?|testing)/' .venv/lib mec_gym agents experiments || true
	touch $@

demo: install
	$(BIN)/python examples/demo.py

docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site . build/docs
	@echo "Open build/docs/index.html"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Tests often wait, for a kernel or a cluster, so even two cores have room for three workers.
test: install
	$(MAKE) --jobs 2 docs lint
	$(BIN)/pytest --numprocesses 3 --dist worksteal
