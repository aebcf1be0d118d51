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
# A case is MODEL/MACRO+MACRO, and ends in @PROPERTY if it must break that very property.
BROKEN_MODELS := $(foreach model,$(MODELS),$(addprefix $(model)/, \
	$(sort $(shell grep -o 'BROKEN_[A-Z_]\+' tests/model/$(model).pml))))
SOUND_MODELS := $(MODELS:=/SOUND)

# Protocol 2 against a forger: early bases, stores that differ, assignment, and lasting refusal.
BROKEN_MODELS += $(addprefix forger/,FORGER@fresh FORGES_GREETINGS@same_bytes \
	FORGES_KEYS@same_bytes FORGES_KEYS@as_meant FORGES_KEYS@served_once FORGES_BLOCKS@greeting_passes)

# A proposed design, which no code implements. Three repairs keep key safe, and each is needed.
SAFE_DESIGN := NONCES+NAMES+LEASES
SOUND_MODELS += forger/FORGER+$(SAFE_DESIGN)
BROKEN_MODELS += $(addprefix forger/FORGER+,NAMES+LEASES@fresh NONCES+LEASES@same_bytes \
	NONCES+NAMES@served_once)
# Two more keep draws collectable and the pools alike, and each is needed.
FULL_DESIGN := $(SAFE_DESIGN)+RECEIPTS+POOL_NAMES
SOUND_MODELS += forger/$(FULL_DESIGN) forger/FORGER+$(FULL_DESIGN)
BROKEN_MODELS += forger/$(SAFE_DESIGN)+POOL_NAMES@collectable \
	forger/FORGES_BLOCKS+$(SAFE_DESIGN)+RECEIPTS@pools_agree \
	forger/FORGES_GREETINGS+$(SAFE_DESIGN)+RECEIPTS@pool_kept
# Even so, a forger can leave the nodes refusing each other.
BROKEN_MODELS += forger/FORGER+$(FULL_DESIGN)@greeting_passes
# No search above passes for want of key.
BROKEN_MODELS += forger/SOUND@key_unserved $(foreach design,$(SAFE_DESIGN) $(FULL_DESIGN), \
	$(addprefix forger/FORGER+$(design)@,key_unserved stock_unused))

# With -b, a search that is cut short counts as an error.
$(BUILD)/model/%/result: $(wildcard tests/model/*.pml)
	@mkdir -p $(@D)
	@cd $(@D) && spin -D$(subst +, -D,$(subst @,+ONLY=,$(*F))) \
			-a $(abspath tests/model/$(*D).pml) >spin.log && \
		gcc -w -O$(if $(filter $*,$(SOUND_MODELS)),1,0) -DSAFETY -DNOREDUCE -o pan pan.c && \
		./pan -b -m100000 -w23 >result

check-model:
	@scripts/ensure-packages spin gcc libc6-dev
	@$(MAKE) $(JOBS) --no-print-directory -s \
		$(patsubst %,$(BUILD)/model/%/result,$(SOUND_MODELS) $(BROKEN_MODELS))
	@for sound in $(SOUND_MODELS); do result=$(BUILD)/model/$$sound/result; \
		grep -q 'errors: 0' $$result && ! grep -q 'not completed' $$result || \
			{ cat $$result; exit 1; }; \
		echo "model: $$sound has no error in $$(awk '/states, stored/ { print $$1 }' $$result) states"; done
	@for broken in $(BROKEN_MODELS); do \
		case $$broken in *@*) property="$${broken#*@} ";; *) property=;; esac; \
		grep -q "^pan:1: assertion violated $$property" $(BUILD)/model/$$broken/result || \
			{ echo "model: $$broken should have failed"; exit 1; }; \
		echo "model: $$broken fails, as it must"; done
