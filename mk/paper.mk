# make paper: test the paper's claims, and put the tables and figures into docs/paper.md.

PAPER := $(BUILD)/paper

.PHONY: paper

$(PAPER)/reproduce: $(BUILD)/obj/tests/paper/reproduce.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

paper:
	@scripts/ensure-packages $(BUILD_PACKAGES)
	@$(MAKE) $(JOBS) --no-print-directory -s $(PAPER)/reproduce
	@rm -f $(PAPER)/results.md
	@$(PAPER)/reproduce $(PAPER); status=$$?; cat $(PAPER)/results.md; exit $$status
	@sed -e '/^<!-- make paper: start/r $(PAPER)/results.md' \
		-e '/^<!-- make paper: start/,/^<!-- make paper: end/{/^<!--/!d}' \
		docs/paper.md >$(PAPER)/paper.md
	@cp $(PAPER)/paper.md docs/ && cp $(PAPER)/*.svg docs/paper/
	@echo; echo "docs/paper.md and the figures in docs/paper/ are up to date."
