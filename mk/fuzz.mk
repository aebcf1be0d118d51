# make fuzz runs each libFuzzer target of tests/fuzz for FUZZ_SECONDS; make fuzz-NAME runs one.
# The corpus stays in the build folder and grows from run to run. A failing input is saved beside it.

FUZZ_PACKAGES := $(BUILD_PACKAGES) clang libclang-rt-dev python3
FUZZ_SECONDS ?= 300
FUZZ_BUILD := $(BUILD)/fuzz
FUZZ_NAMES := $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))

# Tracing each comparison of the arithmetic would take most of the time and find nothing.
ifneq ($(findstring fuzzer,$(SANITIZE)),)
$(call objects,$(wildcard lib/field/*.c lib/hash/*.c lib/schemes/shuffle.c node/store/tape*.c \
	lib/schemes/adaptive/binary_*.c lib/schemes/adaptive/density.c lib/schemes/blockmds/gf_*.c \
	lib/schemes/tree/polar_order.c lib/schemes/tree/transform.c lib/schemes/tree/bob_kernel*.c \
	lib/schemes/tree/bob_list.c)): \
	SANITIZE_FLAGS += -fno-sanitize=fuzzer-no-link
# Nor is there anything to find in the plumbing, or in the harness itself.
$(call objects,$(wildcard lib/base/bitvec.c lib/base/memory.c \
	lib/base/workers.c lib/base/prng.c node/store/sql.c node/store/schema.c \
	node/input/fingerprint.c lib/simulation/*.c tests/support/*.c tests/fuzz/lying_link.c)): \
	SANITIZE_FLAGS += -fno-sanitize=fuzzer-no-link
$(call objects,lib/base/codec.c): SANITIZE_FLAGS += -fno-sanitize-coverage=trace-cmp
endif

.PHONY: fuzz fuzzers

$(BUILD)/fuzz_%: $(BUILD)/obj/tests/fuzz/fuzz_%.o $(BUILD)/obj/tests/fuzz/fuzz.o $(SUPPORT) $(ARCHIVE)
	$(LINK) -fsanitize=fuzzer $(filter %.o,$^) $(filter %.a,$^) $(LIBS) -o $@

$(BUILD)/fuzz_node: $(BUILD)/obj/tests/fuzz/lying_link.o

fuzzers:
	@scripts/ensure-packages $(FUZZ_PACKAGES)
	@$(MAKE) $(JOBS) --no-print-directory -s BUILD=$(FUZZ_BUILD) CC=clang CFLAGS='-O1 -g1' \
		SANITIZE=fuzzer-no-link,address,undefined $(FUZZ_NAMES:%=$(FUZZ_BUILD)/fuzz_%)
	@$(PYTHON) tests/fuzz/seeds.py $(FUZZ_BUILD)/corpus

fuzz: $(FUZZ_NAMES:%=fuzz-%)

# Its link outlives each input, which the leak check and the weighing of inputs do not expect. Leaks
# are still found at the end.
FUZZ_FLAGS_node := -detect_leaks=0 -entropic=0 -len_control=0 -max_len=256

# Each input must also finish within 20 seconds and never ask for 256 MiB at once.
fuzz-%: fuzzers
	@mkdir -p $(FUZZ_BUILD)/corpus/$*
	@LSAN_OPTIONS=suppressions=tests/fuzz/known-leaks.txt FUZZ_SESSION=$(FUZZ_BUILD)/$*-session \
		$(FIXED_ADDRESSES) $(FUZZ_BUILD)/fuzz_$* -max_total_time=$(FUZZ_SECONDS) -max_len=2048 \
		-timeout=20 -malloc_limit_mb=256 $(FUZZ_FLAGS_$*) \
		-artifact_prefix=$(FUZZ_BUILD)/$*- $(FUZZ_BUILD)/corpus/$* >$(FUZZ_BUILD)/$*.log 2>&1 || \
		{ tail -n 60 $(FUZZ_BUILD)/$*.log; exit 1; }
	@echo "fuzz $*: $$(grep '^Done\|^Reached' $(FUZZ_BUILD)/$*.log)"
