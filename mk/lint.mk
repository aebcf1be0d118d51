# make lint: layout, static analysis and strict warnings. Results for C are cached per file.

# The newest that Debian 12 has. It warns of much that the default compilers let pass.
NEW_CLANG := clang-22
# The tests and benchmarks are analysed too, so their headers are needed.
LINT_PACKAGES := $(BUILD_PACKAGES) clang $(NEW_CLANG) clang-format clang-tidy check libgf2x-dev \
	flake8 mypy
C_FILES := $(shell find $(FOLDERS) tests -name '*.[ch]' 2>/dev/null)
TEST_SOURCES := $(filter tests/%.c,$(C_FILES))
# The analyser's shallow-mode budget of paths for each function; the full one triples the time.
ANALYSER := -Xclang -analyzer-config -Xclang max-nodes=75000
STRICT = $(LANGUAGE) $(WARNINGS) -Wconversion -Werror -fsyntax-only

# Debian's flake8 and mypy belong to this one, which may not be the first on the path.
DEBIAN_PYTHON := /usr/bin/python3
# By its name or, for a script, by its first line.
PYTHON_FILES = $(shell find $(filter-out build $(BUILD),$(wildcard *)) .ci -type f \
	\( -name '*.py' -o -name '*.pyi' -o -perm -u+x -exec sed -n '/^..\/.*python/q0; q1' {} \; \) -print)
LINTED_PYTHON = $(filter-out $(shell grep '\.py$$' mk/unlinted-python.txt),$(PYTHON_FILES))
TYPED_PYTHON = $(filter-out tests/%,$(LINTED_PYTHON))

.PHONY: lint lint-format lint-python lint-tidy lint-types format

lint:
	@scripts/ensure-packages $(LINT_PACKAGES)
	@$(MAKE) $(JOBS) --no-print-directory lint-format lint-python lint-types lint-tidy

lint-tidy: $(patsubst %,$(BUILD)/lint/%.tidy,$(SOURCES) $(TEST_SOURCES))
lint-types: $(patsubst %,$(BUILD)/lint/%.types,$(SOURCES))

lint-format:
	@clang-format --dry-run -Werror $(C_FILES)
	@scripts/check-includes

lint-python:
	@$(DEBIAN_PYTHON) -m flake8 $(LINTED_PYTHON)
	@$(if $(TYPED_PYTHON),$(DEBIAN_PYTHON) -m mypy --strict --scripts-are-modules \
		--cache-dir $(BUILD)/lint/mypy $(TYPED_PYTHON))

format:
	clang-format -i $(C_FILES)

$(BUILD)/lint/%.tidy: % .clang-tidy
	@mkdir -p $(@D)
	@clang-tidy --quiet $< -- $(LANGUAGE) $(ANALYSER) $(call isa_flags,$<) >$@.log 2>&1 || \
		{ cat $@.log; exit 1; }
	@touch $@

$(BUILD)/lint/%.types: %
	@mkdir -p $(@D)
	@gcc $(STRICT) $(call isa_flags,$<) -MMD -MP -MF $@.d -MT '$@ $(@:.types=.tidy)' $<
	@clang $(STRICT) $(call isa_flags,$<) $<
	@$(NEW_CLANG) $(STRICT) $(call isa_flags,$<) $<
	@touch $@

-include $(shell find $(BUILD)/lint -name '*.types.d' 2>/dev/null)
