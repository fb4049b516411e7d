PYTHON ?= python3
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable
SUDO = $(if $(filter 0,$(shell id -u)),,sudo)

# glibc would give each large array back to the system, and fault its pages in again.
KEEP_FREED_MEMORY = MALLOC_TRIM_THRESHOLD_=1000000000 MALLOC_MMAP_THRESHOLD_=33554432

CORE = setup.py $(wildcard $(addprefix coordsim/core/*.,pyx pxd h))

.PHONY: demo test test-slow test-checked browser-test docs pictures lint bench compare coverage alarms mutants datasets

demo: .venv/installed
	$(BIN)/coordsim run experiments/demo.toml -o results/demo --overwrite

test: .venv/installed-dev
	@$(BIN)/python -m compileall -q coordsim  # many tests start a process, which would each do this
	$(KEEP_FREED_MEMORY) $(BIN)/python -m pytest -q -n 2 --pin-workers --dist loadfile -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 -m slow

# The core with bounds checks and GCC's sanitizers, built from an sdist and kept apart in build/.
test-checked: .venv/installed-dev
	rm -rf build/checked
	COORDSIM_CHECKED=1 $(BIN)/python -m build --quiet --outdir build/checked
	$(BIN)/python -m pip install --quiet --no-deps --target build/checked/site build/checked/*.whl
	PYTHONPATH=$(CURDIR)/build/checked/site PYTHONSAFEPATH=1 ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		$(BIN)/python -m pytest -q -n 2 --dist loadfile --capture=sys -m "not slow" $(TESTS)

# Uses $CHROMIUM, or a Chromium or Chrome on PATH, and otherwise installs Debian's.
browser-test: .venv/installed-browser docs
	@[ -n "$$CHROMIUM" ] || command -v chromium || command -v chromium-browser \
		|| command -v google-chrome || { $(SUDO) apt-get update && $(SUDO) apt-get install -y chromium; }
	$(BIN)/python -m pytest -q tests/browser

# Any warning is an error, and a broken link or anchor gives one.
docs: .venv/installed-docs
	rm -rf build/site build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --nitpicky --conf-dir docs/site \
		--doctree-dir build/doctrees . build/site
	@echo "open build/site/index.html"

pictures: .venv/installed
	$(BIN)/python docs/site/pictures.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH=$(BIN):$$PATH cython-lint coordsim/core
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python benchmarks/logs.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/history.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/search.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/solvers.py
	$(BIN)/python benchmarks/streams.py

compare: .venv/installed-bench
	$(BIN)/python benchmarks/compare.py
	$(BIN)/python benchmarks/compare_builds.py

coverage: .venv/installed
	$(BIN)/python benchmarks/intervals.py
	$(BIN)/python benchmarks/breakdowns.py

alarms: .venv/installed
	$(BIN)/python benchmarks/alarms.py

# MUTANTS="history --count 50 --seed 1" takes another sample.
mutants: .venv/installed-dev .venv/installed-mutants
	$(BIN)/python benchmarks/mutants.py $(MUTANTS)

datasets: .venv/installed
	$(BIN)/python datasets/build.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock $(CORE) | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/installed-%: pyproject.toml requirements.lock $(CORE) | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
