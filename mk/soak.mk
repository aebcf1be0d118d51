# Crashes and faults. docs/promises.md says what these show.

FAULT_TESTS := $(BUILD)/tests/faults/test_faults
# make check tries one place for a fault in so many, and make soak tries them all.
FAULT_STRIDE ?= $(if $(SANITIZE),307,61)
KILLS ?= 1000
FAULT_SHIM := $(BUILD)/tests/faults/faults.so

.PHONY: check-faults check-model soak soak-kills soak-outage

$(FAULT_TESTS): $(call objects,$(wildcard tests/faults/*.c) tests/unit/main.c) $(SUPPORT) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) -Wl,--wrap=seal_compute $^ $(LIBS) $(shell $(PKG_CONFIG) --libs check) -o $@

$(FAULT_SHIM): tests/faults/preload/faults.c
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(WARNINGS) -O2 -shared -fPIC $< -o $@

check-system: $(FAULT_SHIM)
unit-programs: $(FAULT_TESTS)
# Under an emulator they are slow, and show nothing new.
check-unit: $(if $(RUNNER),,check-faults)

check-faults: $(FAULT_TESTS)
	@FAULT_STRIDE=$(FAULT_STRIDE) CK_TIMEOUT_MULTIPLIER=10 $<

soak-kills: all
	@$(PYTHON) tests/system/soak.py --kills $(KILLS)

soak-outage: all
	@$(PYTHON) tests/system/outage.py

# With fewer kills, as in CI, the full sweep and the outage are left out.
soak:
	@scripts/ensure-packages $(CHECK_PACKAGES)
	@$(MAKE) $(JOBS) --no-print-directory -s -O FAULT_STRIDE=1 soak-kills \
		$$([ $(KILLS) -lt 1000 ] || echo check-faults soak-outage)

MODELS := $(basename $(notdir $(wildcard tests/model/*.pml)))
# Each is MODEL/MACRO.
BROKEN_MODELS := $(foreach model,$(MODELS),$(addprefix $(model)/, \
	$(sort $(shell grep -o 'BROKEN_[A-Z_]\+' tests/model/$(model).pml))))

# With -b, a search that is cut short counts as an error.
$(BUILD)/model/%/result: $(wildcard tests/model/*.pml)
	@mkdir -p $(@D)
	@cd $(@D) && spin -D$(*F) -a $(abspath tests/model/$(*D).pml) >spin.log && \
		gcc -w -O$(if $(filter SOUND,$(*F)),1,0) -DSAFETY -DNOREDUCE -o pan pan.c && \
		./pan -b -m100000 -w23 >result

check-model:
	@scripts/ensure-packages spin gcc libc6-dev
	@$(MAKE) $(JOBS) --no-print-directory -s \
		$(patsubst %,$(BUILD)/model/%/result,$(MODELS:=/SOUND) $(BROKEN_MODELS))
	@for model in $(MODELS); do result=$(BUILD)/model/$$model/SOUND/result; \
		grep -q 'errors: 0' $$result && ! grep -q 'not completed' $$result || \
			{ cat $$result; exit 1; }; \
		echo "model: $$model has no error in $$(awk '/states, stored/ { print $$1 }' $$result) states"; done
	@for broken in $(BROKEN_MODELS); do \
		grep -q '^pan:1: assertion violated' $(BUILD)/model/$$broken/result || \
			{ echo "model: $$broken should have failed"; exit 1; }; \
		echo "model: $$broken fails, as it must"; done
