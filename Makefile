# make          build the programs into build/bin; installs nothing
# make demo     run both daemons over a simulated link
# make check    run the unit and system tests
# make bench    measure each stage
# The other targets are in mk/, one file a subject.

BUILD ?= build
CFLAGS ?= -O2 -g -D_FORTIFY_SOURCE=2
PKG_CONFIG ?= pkg-config
# SANITIZE=address,undefined or SANITIZE=thread; give each a BUILD of its own.
SANITIZE ?=

LIBRARIES := libevent_core libevent_extra libevent_openssl openssl libconfig sqlite3 jansson \
	libsystemd
BUILD_PACKAGES := gcc libc6-dev pkg-config libevent-dev libssl-dev libconfig-dev libsqlite3-dev \
	libjansson-dev libsystemd-dev

WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla
# No fused multiply-add: a vector kernel and its portable twin must round alike.
LANGUAGE := -std=c17 -D_GNU_SOURCE -I. -pthread -ffp-contract=off
SANITIZE_FLAGS := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all \
	-fno-omit-frame-pointer)
COMPILE = $(CC) $(LANGUAGE) $(WARNINGS) -fstack-protector-strong $(CPPFLAGS) $(CFLAGS) \
	$(SANITIZE_FLAGS)
LINK = $(CC) -pthread $(CFLAGS) $(SANITIZE_FLAGS) -Wl,--as-needed,-z,relro,-z,now $(LDFLAGS)
LIBS = $(shell $(PKG_CONFIG) --libs $(LIBRARIES)) -lm

# A kernel's file name ends in its instruction set, and only that file may use the set.
ISA_FLAGS_avx2 := -mavx2 -mbmi2 -mpopcnt
ISA_FLAGS_clmul := -mavx2 -mbmi2 -mpclmul
ISA_FLAGS_vpclmul := -mavx2 -mbmi2 -mpclmul -mvpclmulqdq
ISA_FLAGS_pmull := -march=armv8-a+crypto
isa_flags = $(ISA_FLAGS_$(lastword $(subst _, ,$(basename $(1)))))
MACHINE := $(firstword $(subst -, ,$(shell $(CC) -dumpmachine 2>/dev/null)))
FOREIGN_KERNELS := $(if $(filter x86_64,$(MACHINE)),,%_avx2.c %_clmul.c %_vpclmul.c) \
	$(if $(filter aarch64,$(MACHINE)),,%_neon.c %_pmull.c)

FOLDERS := lib common proto node alice bob cli
SOURCES := $(filter-out $(FOREIGN_KERNELS),$(sort $(shell find $(FOLDERS) -name '*.c')))
MAINS := $(filter %/main.c,$(SOURCES))
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
ARCHIVE := $(BUILD)/libinternal.a
PROGRAMS := $(patsubst %-cli,%,$(MAINS:%/main.c=$(BUILD)/bin/qkdrecon-%))

.PHONY: all clean have-libraries
.SECONDARY:
.DELETE_ON_ERROR:

all: $(PROGRAMS)

have-libraries:
	@$(PKG_CONFIG) --exists --print-errors $(LIBRARIES) || { \
		echo "Libraries are missing. On Debian: apt-get install $(BUILD_PACKAGES)" >&2; exit 1; }

$(BUILD)/obj/%.o: %.c | have-libraries
	@mkdir -p $(@D)
	$(COMPILE) $(call isa_flags,$<) -MMD -MP -c $< -o $@

$(ARCHIVE): $(call objects,$(filter-out $(MAINS),$(SOURCES)))
	@rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/bin/qkdrecon: $(BUILD)/obj/cli/main.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

$(BUILD)/bin/qkdrecon-%: $(BUILD)/obj/%/main.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

clean:
	rm -rf $(BUILD)

include $(sort $(wildcard mk/*.mk))
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
