# make lint: layout, static analysis and strict warnings. Results are cached per file.

# The tests and benchmarks are analysed too, so their headers are needed.
LINT_PACKAGES := clang clang-format clang-tidy check libgf2x-dev
C_FILES := $(shell find $(FOLDERS) tests -name '*.[ch]' 2>/dev/null)
TEST_SOURCES := $(filter tests/%.c,$(C_FILES))
# The analyser's shallow-mode budget of paths for each function; the full one triples the time.
ANALYSER := -Xclang -analyzer-config -Xclang max-nodes=75000
STRICT = $(LANGUAGE) $(WARNINGS) -Wconversion -Werror -fsyntax-only

.PHONY: lint lint-format lint-tidy lint-types format

lint: lint-format lint-types lint-tidy
lint-tidy: $(patsubst %,$(BUILD)/lint/%.tidy,$(SOURCES) $(TEST_SOURCES))
lint-types: $(patsubst %,$(BUILD)/lint/%.types,$(SOURCES))

lint-format:
	@clang-format --dry-run -Werror $(C_FILES)
	@scripts/check-includes

format:
	clang-format -i $(C_FILES)

$(BUILD)/lint/%.tidy: % .clang-tidy
	@mkdir -p $(@D)
	@clang-tidy --quiet $< -- $(LANGUAGE) $(ANALYSER) $(call isa_flags,$<) >$@.log 2>&1 || \
		{ cat $@.log; exit 1; }
	@touch $@

$(BUILD)/lint/%.types: %
	@mkdir -p $(@D)
	@gcc $(STRICT) $(call isa_flags,$<) $<
	@clang $(STRICT) $(call isa_flags,$<) $<
	@touch $@
