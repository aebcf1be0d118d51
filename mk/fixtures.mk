# make fixtures FIXTURES=v3-auto, make stores FIXTURES=v3-keys: see tests/fixtures/README.md.

RECORDER := $(BUILD)/tests/fixtures/record_transcript

.PHONY: fixtures stores

$(RECORDER): $(BUILD)/obj/tests/fixtures/record_transcript.o $(SUPPORT) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

fixtures: all $(RECORDER)
	@echo '$(FIXTURES)' | grep -qx 'v[0-9]\+-[a-z]\+' || \
		{ echo "Name the version and the scenario, as in: make fixtures FIXTURES=v3-auto" >&2; exit 2; }
	@[ ! -e tests/fixtures/$(FIXTURES) ] || { echo "$(FIXTURES) is recorded already" >&2; exit 2; }
	$(RECORDER) $(lastword $(subst -, ,$(FIXTURES))) tests/fixtures/$(FIXTURES)/transcript
	$(PYTHON) tests/fixtures/record_link.py tests/fixtures/$(FIXTURES)

stores: all
	@$(PYTHON) tests/fixtures/record_stores.py $(FIXTURES)
