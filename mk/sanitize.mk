# The tests again, under sanitizers, each in a build folder of its own.

# Debian 12's sanitizers cannot cope with the address randomisation of newer kernels.
FIXED_ADDRESSES = $(shell setarch -R true 2>/dev/null && echo setarch -R)
SANITIZED = $(FIXED_ADDRESSES) $(MAKE) --no-print-directory -O CFLAGS='-O1 -g1'
# What the daemons' threads do: the pool itself, the decoders and hashing on it, and whole links.
THREADED_UNITS := unit-workers unit-fixed_scheme unit-toeplitz
THREADED_SYSTEM_TESTS := test_pair.Keys.test_long_input_is_split_into_blocks \
	test_pair.Keys.test_bb84_comes_near_its_bound_and_never_above \
	test_daemons.Running.test_bad_input_is_set_aside_and_the_link_carries_on \
	test_daemons.Trouble.test_peer_vanishes_in_the_middle_of_a_block

.PHONY: check-asan check-tsan ci-packages

check-asan:
	+@$(SANITIZED) BUILD=$(BUILD)/asan SANITIZE=address,undefined check-unit check-system \
		TESTS='test_pair test_daemons'

check-tsan:
	+@$(SANITIZED) BUILD=$(BUILD)/tsan SANITIZE=thread $(THREADED_UNITS) check-system \
		TESTS='$(THREADED_SYSTEM_TESTS)'

ci-packages:
	@scripts/ensure-packages $(CHECK_PACKAGES) $(LINT_PACKAGES) $(OPERATION_PACKAGES) $(FUZZ_PACKAGES)
