#include "node/store/tapes.h"
#include "tests/support/simulated_link.h"
#include "tests/unit/unit.h"

enum {
    COMPARED_BYTES = 512
};

static void make_key(uint64_t seed, uint8_t key[COMPARED_BYTES])
{
    simulated_link *link = simulated_link_new(seed, SIMULATED_SETTINGS);
    ck_assert(link_end_start(&link->alice) && link_end_start(&link->bob));
    simulated_link_feed(link, "raw", 4 * SIMULATED_BLOCK_SYMBOLS, 0.02, 1);
    simulated_link_run(link, 1);
    const node *alice = link->alice.node, *bob = link->bob.node;
    ck_assert_uint_eq(alice->state->raw_spent, 4 * SIMULATED_BLOCK_SYMBOLS);
    ck_assert_uint_ge(alice->state->key_confirmed, COMPARED_BYTES);
    uint8_t at_bob[COMPARED_BYTES];
    ck_assert(tapes_read_key(alice->store, 0, key, COMPARED_BYTES));
    ck_assert(tapes_read_key(bob->store, 0, at_bob, COMPARED_BYTES));
    ck_assert_mem_eq(key, at_bob, COMPARED_BYTES);
    simulated_link_free(link);
}

START_TEST(the_seed_decides_the_key)
{
    uint8_t keys[3][COMPARED_BYTES];
    make_key(1, keys[0]);
    make_key(1, keys[1]);
    make_key(2, keys[2]);
    ck_assert_mem_eq(keys[0], keys[1], COMPARED_BYTES);
    ck_assert_mem_ne(keys[0], keys[2], COMPARED_BYTES);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, the_seed_decides_the_key);
}
