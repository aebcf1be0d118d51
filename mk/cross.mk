# make check-aarch64: cross-build everything, and run the unit tests under qemu-user.

CROSS := aarch64-linux-gnu
CROSS_PACKAGES := gcc-$(CROSS) libc6-dev-arm64-cross pkg-config qemu-user
CROSS_LIBRARIES := $(filter-out libc6-dev,$(filter lib%,$(BUILD_PACKAGES))) check
CROSS_BUILD := $(BUILD)/aarch64
SYSROOT := $(abspath $(CROSS_BUILD))/sysroot
SYSROOT_LIBS := $(SYSROOT)/usr/lib/$(CROSS):$(SYSROOT)/lib/$(CROSS)

CROSS_SETTINGS := BUILD=$(CROSS_BUILD) CC=$(CROSS)-gcc AR=$(CROSS)-ar \
	CFLAGS='-O2 -D_FORTIFY_SOURCE=2' \
	CPPFLAGS='-isystem $(SYSROOT)/usr/include -isystem $(SYSROOT)/usr/include/$(CROSS)' \
	LDFLAGS='-L$(SYSROOT)/usr/lib/$(CROSS) -Wl,-rpath-link,$(SYSROOT_LIBS)' \
	PKG_CONFIG='PKG_CONFIG_LIBDIR=$(SYSROOT)/usr/lib/$(CROSS)/pkgconfig \
		PKG_CONFIG_SYSROOT_DIR=$(SYSROOT) pkg-config' \
	RUNNER='qemu-aarch64 -cpu neoverse-n1 -L /usr/$(CROSS) -E LD_LIBRARY_PATH=$(SYSROOT_LIBS) \
		-E GCONV_PATH=$(SYSROOT)/usr/lib/$(CROSS)/gconv'
# CROSS_TESTS=unit-toeplitz narrows the run.
CROSS_TESTS ?= check-unit
# Those whose results could depend on the processor: kernels, key lengths and recorded sessions.
PROCESSOR_UNITS := $(addprefix unit-,toeplitz field bitvec binary_decoder tree_pieces clicks \
	fingerprint tail_bounds security decoy parts fixtures claim_json)

.PHONY: check-aarch64

$(SYSROOT)/complete: Makefile scripts/unpack-sysroot
	@rm -rf $(SYSROOT)
	@scripts/unpack-sysroot $(SYSROOT) arm64 $(CROSS_LIBRARIES)
	@touch $@

# It ends by comparing whole blocks, since the nodes of a link need not have the same processor.
check-aarch64: $(SYSROOT)/complete
	@scripts/ensure-packages $(CROSS_PACKAGES)
	@$(MAKE) $(JOBS) --no-print-directory -s -O $(CROSS_SETTINGS) all $(CROSS_TESTS)
	@$(MAKE) $(JOBS) --no-print-directory -s $(CROSS_SETTINGS) unit-engine >$(CROSS_BUILD)/blocks
	@$(MAKE) $(JOBS) --no-print-directory -s unit-engine | diff - $(CROSS_BUILD)/blocks
	@echo "aarch64: $$(grep -c digest $(CROSS_BUILD)/blocks) seeded blocks have the same messages and keys as here"
