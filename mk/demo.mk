.PHONY: demo

demo:
	@scripts/ensure-packages $(BUILD_PACKAGES) python3
	@$(MAKE) $(JOBS) --no-print-directory -s all
	@$(PYTHON) scripts/demo.py
