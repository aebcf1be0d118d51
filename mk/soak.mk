# Crashes and faults. docs/promises.md says what these show.

FAULT_TESTS := $(BUILD)/tests/faults/test_faults
# make check tries every so-manieth place for a fault, and make soak tries them all.
FAULT_STRIDE ?= $(if $(RUNNER)$(SANITIZE),307,61)
KILLS ?= 1000

.PHONY: check-faults

$(FAULT_TESTS): $(call objects,$(wildcard tests/faults/*.c) tests/unit/main.c) $(SUPPORT) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) -Wl,--wrap=seal_compute $^ $(LIBS) $(shell $(PKG_CONFIG) --libs check) -o $@

unit-programs: $(FAULT_TESTS)
check-unit: check-faults

check-faults: $(FAULT_TESTS)
	@FAULT_STRIDE=$(FAULT_STRIDE) CK_TIMEOUT_MULTIPLIER=10 $(RUNNER) $<
