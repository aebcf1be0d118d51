# Tests and benchmarks. Each tests/unit/test_*.c and tests/bench/bench_*.c is a program; the other
# C files beside them, and those in tests/support, are linked in as needed.

CHECK_PACKAGES := $(BUILD_PACKAGES) check python3 curl openssl iproute2 git
BENCH_PACKAGES := $(BUILD_PACKAGES) python3 libgf2x-dev
# A command that the unit tests run under, such as qemu-aarch64.
RUNNER ?=
JOBS = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))
PYTHON := QKDRECON_BIN=$(abspath $(BUILD))/bin PYTHONPATH=tests/system PYTHONDONTWRITEBYTECODE=1 \
	python3

UNIT_SOURCES := $(sort $(wildcard tests/unit/test_*.c))
UNIT_PROGRAMS := $(UNIT_SOURCES:%.c=$(BUILD)/%)
BENCH_SOURCES := $(sort $(wildcard tests/bench/bench_*.c))
BENCH_PROGRAMS := $(BENCH_SOURCES:%.c=$(BUILD)/%)
SUPPORT := $(BUILD)/libsupport.a

.PHONY: check check-unit check-system bench bench-programs unit-programs

$(SUPPORT): $(call objects,$(filter-out $(BENCH_SOURCES), \
		$(wildcard tests/support/*.c tests/bench/*.c)))
	@mkdir -p $(@D) && rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/tests/unit/%: $(BUILD)/obj/tests/unit/%.o $(BUILD)/obj/tests/unit/main.o $(SUPPORT) \
		$(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) $(shell $(PKG_CONFIG) --libs check) -o $@

$(BUILD)/tests/bench/%: $(BUILD)/obj/tests/bench/%.o $(SUPPORT) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -lgf2x -o $@

unit-programs: $(UNIT_PROGRAMS)
bench-programs: $(BENCH_PROGRAMS)

check:
	@scripts/ensure-packages $(CHECK_PACKAGES)
	@$(MAKE) $(JOBS) --no-print-directory -s all unit-programs
	@$(MAKE) $(JOBS) --no-print-directory -O check-unit
	@$(MAKE) --no-print-directory check-system

# lib/ links by itself, with no library but those of its primitives and its formats.
$(BUILD)/lib-alone: $(call objects,$(filter lib/%,$(SOURCES))) scripts/check-symbols
	@scripts/check-symbols $(filter %.o,$^)
	echo 'int main(void) { return 0; }' | $(LINK) -x c - -x none $(filter %.o,$^) \
		$(shell $(PKG_CONFIG) --libs libcrypto jansson libconfig) -lm -o $@

check-unit: $(if $(RUNNER),,$(BUILD)/lib-alone) $(UNIT_SOURCES:tests/unit/test_%.c=unit-%)

# make unit-NAME runs tests/unit/test_NAME.c alone.
unit-%: $(BUILD)/tests/unit/test_%
	@$(RUNNER) $<

# TESTS=test_pair or TESTS=test_pair.Refusals narrows the run.
check-system: all
	@$(PYTHON) tests/system/run.py $(TESTS)

bench:
	@scripts/ensure-packages $(BENCH_PACKAGES)
	@$(MAKE) $(JOBS) --no-print-directory -s all bench-programs
	@set -e; for program in $(BENCH_PROGRAMS); do $$program; done
	@set -e; for script in $(sort $(wildcard tests/bench/bench_*.py)); do $(PYTHON) $$script; done
