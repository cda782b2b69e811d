PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS := $(addprefix speed.,camera sky recursion talkers transport scaling) \
	accuracy recordings kinds errors switches walkers turns listening reverberation loudspeaker \
	fusion seismic models faults interference calibration levels depth fields photons \
	$(addprefix speed.,kalman tuning resampling live radio cluster soak)
KERNELS := $(wildcard rtfield/_numba/*.py) $(shell grep -rlE --include='*.py' '^@(kernel|helper|inlined)' rtfield)

INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
# Quicker than pip's own: on every core, and without the libraries' tests. Some files never compile.
BYTECODE := $(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib rtfield blocks hardware || true
ON_TWO_WORKERS := env OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
	$(BIN)/pytest -m "not paced" --numprocesses 2 --dist worksteal --durations 15
# Tests that only compute, and so can wait for a core. The folder with the longest test is first.
MATHS := tests/fields tests/accuracy tests/array

.PHONY: demo test test-paced test-maths lint warm bench

demo: .venv/.user .venv/.kernels
	$(BIN)/rtfield demo

test: .venv/.dev
	$(MAKE) --no-print-directory --jobs 2 lint warm
	@# Tests start many processes, which may be forbidden to save their bytecode.
	$(BIN)/python -m compileall -q rtfield blocks hardware benchmarks tests
	$(ON_TWO_WORKERS) $(addprefix --ignore=,$(MATHS))
	@# Paced tests mostly wait, so the maths runs meanwhile, at a low priority.
	$(MAKE) --no-print-directory --jobs 2 test-paced test-maths

test-paced: .venv/.dev
	$(BIN)/pytest -m paced --durations 10

test-maths: .venv/.dev
	nice -n 10 $(ON_TWO_WORKERS) $(MATHS) > .venv/maths.log 2>&1; status=$$?; cat .venv/maths.log; exit $$status

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@# import-linter must see the folders as they are installed, within one package.
	rm -rf build/layers && mkdir -p build/layers
	tar -cf - --exclude __pycache__ rtfield pyproject.toml | tar -xf - -C build/layers
	tar -cf - --exclude __pycache__ blocks hardware | tar -xf - -C build/layers/rtfield
	cd build/layers && ../../$(BIN)/lint-imports --no-cache

# So that the tests' workers do not each compile the same kernels.
warm: .venv/.dev .venv/.kernels
	$(BIN)/rtfield demo --duration 0.5 --image .venv/warm.npy > .venv/warm.log 2>&1 || { cat .venv/warm.log; exit 1; }

bench: .venv/.dev .venv/.kernels
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Numba's cache misses a change to a kernel that another file calls.
.venv/.kernels: $(KERNELS) | $(BIN)/pip
	find rtfield -name '*.nb[ic]' -delete
	touch $@

.venv/.user: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e .
	$(BYTECODE)
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e '.[all,dev]'
	$(BYTECODE)
	touch $@ .venv/.user
