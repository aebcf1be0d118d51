# make bench-delivery: the key delivery benchmark alone, with its load generator.

.PHONY: bench-delivery

$(BUILD)/tests/tools/key_load: $(BUILD)/obj/tests/tools/key_load.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

bench-programs: $(BUILD)/tests/tools/key_load

bench-delivery: all $(BUILD)/tests/tools/key_load
	@$(PYTHON) tests/bench/bench_delivery.py
