# A forger between two nodes in memory. docs/promises.md says what this shows.

FORGER_TESTS := $(BUILD)/tests/forger/test_forger
# make forge tries so many seeds, from FORGER_SEED on.
FORGER_SEEDS ?= 3000

.PHONY: check-forger forge

$(FORGER_TESTS): $(call objects,$(wildcard tests/forger/*.c) tests/unit/main.c) $(SUPPORT) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) $(shell $(PKG_CONFIG) --libs check) -o $@

unit-programs: $(FORGER_TESTS)
# Under an emulator they are slow, and show nothing new.
check-unit: $(if $(RUNNER),,check-forger)

check-forger: $(FORGER_TESTS)
	@$<

forge: $(FORGER_TESTS)
	@FORGER_SEEDS=$(FORGER_SEEDS) $<
