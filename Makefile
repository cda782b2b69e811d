PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/.user
	$(BIN)/rtfield demo

test: lint
	$(BIN)/pytest -m "not paced" --numprocesses 2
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
	for name in accuracy walkers listening kalman camera fields photons live soak; do $(BIN)/python -m benchmarks.$$name || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.user: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[all,dev]'
	touch $@ .venv/.user
