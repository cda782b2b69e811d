PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS := camera sky recursion talkers transport scaling \
	accuracy walkers listening kalman fields photons live cluster soak

.PHONY: demo test lint bench

demo: .venv/.user
	$(BIN)/rtfield demo

test: lint
	@# Tests start many processes, which may be forbidden to save their bytecode.
	$(BIN)/python -m compileall -q rtfield blocks hardware tests
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -m "not paced" --numprocesses 2 --dist worksteal
	$(BIN)/pytest -m paced

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@# import-linter must see the folders as they are installed, within one package.
	rm -rf build/layers && mkdir -p build/layers && cp -r rtfield build/layers
	cp -r blocks hardware build/layers/rtfield
	cd build/layers && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

bench: .venv/.dev
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.user: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[all,dev]'
	touch $@ .venv/.user
