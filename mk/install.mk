# make install        programs, systemd units, manual pages, completion, docs and examples
# make uninstall      removes those again
# make deb            a Debian package, in build/deb
# make check-package  builds that from a clone, and runs it under a systemd of its own; needs root

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBEXECDIR ?= $(PREFIX)/libexec/qkdrecon
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
DOCDIR ?= $(DATADIR)/doc/qkdrecon
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
COMPLETIONDIR ?= $(DATADIR)/bash-completion/completions

DEB_PACKAGES := $(BUILD_PACKAGES) build-essential debhelper
OPERATION_PACKAGES := systemd strace man-db groff-base procps util-linux mount
PACKAGE_CHECK_PACKAGES := $(DEB_PACKAGES) git lintian systemd procps python3 curl iproute2

ROLES := alice bob
MANUALS := $(addprefix $(BUILD)/man/,qkdrecon.1 qkdrecon.conf.5 $(ROLES:%=qkdrecon-%.8))
DEB_BUILD := $(BUILD)/deb
CLONE := $(BUILD)/cloned

.PHONY: manuals install uninstall deb check-package

manuals: $(MANUALS)

# Renamed into place, since tests install at the same time.
$(BUILD)/man/%: $(PROGRAMS) $(wildcard docs/man/* docs/*.md)
	@mkdir -p $(@D)
	RUNNER='$(RUNNER)' docs/man/make-page $* $(BUILD)/bin >$@.$$$$ && mv $@.$$$$ $@

install: all manuals
	install -D -t '$(DESTDIR)$(BINDIR)' $(PROGRAMS)
	install -D -t '$(DESTDIR)$(LIBEXECDIR)' systemd/prepare-node
	install -D -m 644 systemd/qkdrecon.sysusers '$(DESTDIR)$(SYSUSERSDIR)/qkdrecon.conf'
	install -D -m 644 completion/qkdrecon.bash '$(DESTDIR)$(COMPLETIONDIR)/qkdrecon'
	set -e; for role in $(ROLES); do \
		sed -e "s|@ROLE@|$$role|g" -e 's|@BINDIR@|$(BINDIR)|' -e 's|@LIBEXECDIR@|$(LIBEXECDIR)|' \
			systemd/qkdrecon@.service.in | \
			install -D -m 644 /dev/stdin '$(DESTDIR)$(UNITDIR)'/qkdrecon-$$role@.service; \
		ln -sf qkdrecon '$(DESTDIR)$(COMPLETIONDIR)'/qkdrecon-$$role; \
	done
	set -e; for page in $(MANUALS); do \
		install -D -m 644 -t '$(DESTDIR)$(MANDIR)'/man$${page##*.} $$page; \
	done
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)' README.md
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/docs' $(wildcard docs/*.md docs/*.svg)
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/docs/paper' $(wildcard docs/paper/*.svg)
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/examples' $(wildcard conf/*.*)
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/examples/codes' $(wildcard conf/codes/*)
	ln -sfn examples '$(DESTDIR)$(DOCDIR)/conf'

uninstall:
	rm -f $(foreach name,$(notdir $(PROGRAMS)),'$(DESTDIR)$(BINDIR)/$(name)' \
		'$(DESTDIR)$(COMPLETIONDIR)/$(name)') \
		$(foreach page,$(notdir $(MANUALS)),'$(DESTDIR)$(MANDIR)'/man?/$(page)) \
		$(ROLES:%='$(DESTDIR)$(UNITDIR)/qkdrecon-%@.service') \
		'$(DESTDIR)$(SYSUSERSDIR)/qkdrecon.conf' '$(DESTDIR)$(LIBEXECDIR)/prepare-node'
	rm -rf '$(DESTDIR)$(DOCDIR)'
	-rmdir '$(DESTDIR)$(LIBEXECDIR)'

# In a copy, since dpkg-buildpackage cleans the tree and writes to the folder above it.
deb:
	@scripts/ensure-packages $(DEB_PACKAGES)
	@rm -rf $(DEB_BUILD) && mkdir -p $(DEB_BUILD)/source
	@cp -R $(filter-out build $(BUILD),$(wildcard *)) $(DEB_BUILD)/source
	cd $(DEB_BUILD)/source && env -u MAKEFLAGS -u MAKELEVEL -u BUILD dpkg-buildpackage -b --no-sign
	@rm -rf $(DEB_BUILD)/source
	@ls $(DEB_BUILD)/qkdrecon_*.deb

# Unpacked, because installing the package that has it would also start a server.
$(BUILD)/tools/promtool:
	@rm -rf $@.scratch && mkdir -p $@.scratch/lists/partial
	@cd $@.scratch && apt="apt-get -qq -o Dir::State::Lists=$$PWD/lists -o Dir::Cache=$$PWD \
		-o APT::Sandbox::User=$$(id -un)" && $$apt update && $$apt download prometheus && \
		dpkg-deb --extract prometheus_*.deb .
	@mv $@.scratch/usr/bin/promtool $@ && rm -rf $@.scratch

ci-packages: $(if $(shell command -v promtool),,$(BUILD)/tools/promtool)

# Of the last commit, and the clone is gone before anything runs. DEB=FILE tests that one instead.
check-package:
	@scripts/ensure-packages $(PACKAGE_CHECK_PACKAGES)
ifndef DEB
	@rm -rf $(CLONE) && git clone -q 'file://$(CURDIR)' $(CLONE)
	@env -u MAKEFLAGS -u BUILD make -C $(CLONE) deb >$(CLONE).log 2>&1 || { cat $(CLONE).log; exit 1; }
	@mv $(CLONE)/build/deb/qkdrecon_*.deb $(CLONE).deb && rm -rf $(CLONE)
endif
	@QKDRECON_DEB='$(or $(DEB),$(CLONE).deb)' $(PYTHON) tests/system/run.py check_package
