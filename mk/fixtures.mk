# make fixtures FIXTURES=v2: see tests/fixtures/README.md.

RECORDER := $(BUILD)/tests/fixtures/record_transcript

.PHONY: fixtures

$(RECORDER): $(BUILD)/obj/tests/fixtures/record_transcript.o $(SUPPORT) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

fixtures: all $(RECORDER)
	@echo '$(FIXTURES)' | grep -qx 'v[0-9]\+' || \
		{ echo "Name the version, as in: make fixtures FIXTURES=v2" >&2; exit 2; }
	rm -rf tests/fixtures/$(FIXTURES)
	$(RECORDER) tests/fixtures/$(FIXTURES)/transcript
	$(PYTHON) tests/fixtures/record_link.py tests/fixtures/$(FIXTURES)
