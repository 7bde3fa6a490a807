PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# From conda-forge. Debian 12 has 5.1.
OTHER_FFMPEGS := $(VENV)/ffmpeg-4.2 $(VENV)/ffmpeg-7.0 $(VENV)/ffmpeg-9.0
LOWEST := $(VENV)/lowest
LOWEST_TESTS := tests/cli/test_terminal_text.py tests/core/spec/test_spec.py tests/core/test_formats.py \
	tests/core/files/test_mutation.py tests/design/test_design.py tests/runtime/export/test_export.py
C_FILES ?= $(wildcard runtime/native/c/*.[ch])
C_WARNINGS := -Wall -Wextra -Wpedantic -Wconversion -Wdouble-promotion -Wshadow -Wvla \
	-Wstrict-prototypes -Wmissing-prototypes -Werror
EACH_C_FILE = @printf '%s\n' $(filter %.c,$(C_FILES)) | xargs -P 2 -I {}

.PHONY: demo test slow bytecode native examples lint lint-c portable interop releases lowest benchmarks

demo: $(VENV)/.installed native
	$(BIN)/firbeam demo

test: $(VENV)/.installed-test bytecode
	@sh tests/system-packages.sh libportaudio2 jackd2
	$(BIN)/pytest -n 2 --dist worksteal -m 'not (slow or examples or interop or portable or releases)'

slow: $(VENV)/.installed-test bytecode
	@sh tests/system-packages.sh libportaudio2 jackd2
	$(BIN)/pytest -n 2 --dist worksteal -m slow

# Where PYTHONDONTWRITEBYTECODE is set, each process that a test starts would compile the package.
bytecode: native | $(VENV)/bin/pip
	@$(BIN)/python -m compileall -q src/firbeam cli core design measured plot runtime simulations

# Without a compiler, the stages run in NumPy.
native:
	-@$(PYTHON) runtime/native/build.py

examples: $(VENV)/.installed-test $(VENV)/.installed-examples
	@sh tests/system-packages.sh libportaudio2 jackd2
	$(BIN)/pytest -n 2 -m examples

interop: $(VENV)/.installed-test $(VENV)/.installed-interop $(OTHER_FFMPEGS)
	@sh tests/system-packages.sh brutefir ffmpeg gcc libc6-dev pipewire pipewire-bin wireplumber \
		gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-user
	$(BIN)/pytest -m interop

releases: $(VENV)/.installed-test bytecode
	$(BIN)/pytest -n 2 -m releases tests/releases

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=src $(BIN)/lint-imports --no-logo

# Other versions of clang-format and clang-tidy judge differently. Some of gcc's warnings need -O2.
lint-c:
	@sh tests/system-packages.sh gcc libc6-dev clang-14 clang-format-14 clang-tidy-14
	clang-format-14 --dry-run --Werror $(C_FILES)
	$(EACH_C_FILE) clang-14 -std=c99 $(C_WARNINGS) -fsyntax-only {}
	$(EACH_C_FILE) gcc -std=c99 $(C_WARNINGS) -fsyntax-only -DFB_PLAIN {}
	$(EACH_C_FILE) gcc -std=c99 $(C_WARNINGS) -O2 -S -o /dev/null {}
	$(EACH_C_FILE) clang-tidy-14 --quiet {} -- -std=c99 -fno-caret-diagnostics

portable: $(VENV)/.installed-test native
	@sh tests/system-packages.sh gcc libc6-dev clang-14 libclang-rt-14-dev llvm-14 \
		gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
	$(BIN)/pytest -m portable

# Every dependency at its lower bound, in an environment of its own.
lowest:
	@sh tests/system-packages.sh libportaudio2
	test -d $(LOWEST) || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --editable . hypothesis pytest \
		$$($(LOWEST)/bin/python tests/helpers/lowest_versions.py)
	FIRBEAM_EVERY_COMMAND=cp1252 $(LOWEST)/bin/pytest -q -W ignore::DeprecationWarning $(LOWEST_TESTS)

benchmarks: $(VENV)/.installed-test native
	@for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/ffmpeg-%: | $(VENV)/bin/pip
	micromamba create --quiet --yes --prefix $(abspath $@) --override-channels -c conda-forge ffmpeg=$* \
		|| { rm -rf $@; echo "ffmpeg $* needs micromamba and conda-forge. Its tests are skipped."; }

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(VENV)/bin/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
