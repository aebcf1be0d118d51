# The program through which the system tests reach the key-length bounds.

$(BUILD)/tests/tools/bounds_probe: $(BUILD)/obj/tests/tools/bounds_probe.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

check-system unit-programs: $(BUILD)/tests/tools/bounds_probe
