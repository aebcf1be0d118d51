/* Pairing against an Eve who has broken TLS: no key may rest on what she did to it. */
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/simulation/synthetic.h"
#include "node/input/intake.h"
#include "node/store/records.h"
#include "tests/support/simulated_link.h"
#include "tests/unit/unit.h"

/* Four inputs make a block, and three are too few for its one frame. */
enum {
    INPUT = 500,
    INPUTS_A_BLOCK = 4,
    BLOCK = INPUTS_A_BLOCK * INPUT,
    INPUTS_MAX = 32,
    KEPT_MAX = 64,
};
#define SETTINGS_WITH(entropy)                                                                     \
    "security = \"external\"; alphabet = 8; code = \"C2\"; block_symbols = 2000;"                  \
    "idle_seconds = 0; unpaired_seconds = 1; min_entropy = " #entropy ";"
#define SETTINGS SETTINGS_WITH(2.8)
static const double TRUE_ENTROPY = 2.8;
static const entropy_claim FULL_CLAIM = {.kind = CLAIM_MIN_ENTROPY, .min_entropy = 3};

typedef struct eve eve;
/* May alter a message, and loses it by returning false. */
typedef bool meddling(eve *self, message *passing);

struct eve {
    simulated_link *link;
    meddling *meddle;
    prng chance;
    message kept[KEPT_MAX];
    size_t kept_count;
    uint64_t true_ids[KEPT_MAX], ids_given;
};

static void inject(eve *self, const message *forged)
{
    bitvec bytes = {0};
    message_encode(forged, &bytes);
    link_end_inject(forged->type == MESSAGE_HAVE ? &self->link->bob : &self->link->alice,
                    bytes.words, bytes.bits / 8, false);
    bitvec_free(&bytes);
}

static bool intercept(void *context, link_end *sender, bitvec *bytes)
{
    (void)sender;
    eve *self = context;
    message passing;
    ck_assert(message_decode(bytes, &passing));
    const bool passes = self->meddle == NULL || self->meddle(self, &passing);
    bitvec altered = {0};
    message_encode(&passing, &altered);
    bitvec_free(bytes);
    *bytes = altered;
    return passes;
}

static void start(eve *self, uint64_t seed, const char *settings, meddling *meddle)
{
    *self = (eve){.link = simulated_link_new(seed, settings),
                  .meddle = meddle,
                  .chance = prng_seeded(seed, 7)};
    self->link->hooks = (link_hooks){.sent = intercept, .context = self};
    ck_assert(link_end_start(&self->link->alice) && link_end_start(&self->link->bob));
    simulated_link_run(self->link, 0.2);
}

/* Input number n is called by the nth letter, counting from 'A'. */
static void put(link_end *end, size_t number, char letter, size_t symbols)
{
    synthetic source =
        synthetic_start(&(synthetic_model){.alphabet = 8, .error_rate = 0.01}, number);
    uint16_t alices[2 * BLOCK], bobs[2 * BLOCK];
    synthetic_fill(&source, alices, bobs, symbols);
    link_end_put(end, (char[]){letter, '\0'}, end->role->is_alice ? alices : bobs,
                 symbols * sizeof *bobs);
}

static void feed(eve *self, size_t first, size_t count)
{
    for (size_t i = first; i < first + count; i++) {
        put(&self->link->alice, i, (char)('A' + i), INPUT);
        put(&self->link->bob, i, (char)('A' + i), INPUT);
    }
    simulated_link_run(self->link, 0.3);
}

static void put_claim(link_end *end, const char *name, const char *claim)
{
    link_end_put(end, name, claim, strlen(claim));
}

static record_totals totals(const link_end *end, block_outcome outcome)
{
    return records_totals(end->node->store, outcome);
}

static void assert_no_key(const eve *self)
{
    ck_assert_uint_eq(self->link->alice.node->state->key_end, 0);
    ck_assert_uint_eq(self->link->bob.node->state->key_end, 0);
}

static bool is_pairing(const message *passing)
{
    return passing->type == MESSAGE_PAIR || passing->type == MESSAGE_MATCH;
}

static bool announces_lucky(const message *passing)
{
    return passing->type == MESSAGE_HAVE && passing->input.name[0] % 2 == 1;
}

static bool announces_unlucky(const message *passing)
{
    return passing->type == MESSAGE_HAVE && !announces_lucky(passing);
}

/* Each node is told that the other has the claim. */
static bool invent_claims(eve *self, message *passing)
{
    (void)self;
    if (passing->type == MESSAGE_HAVE || is_pairing(passing))
        passing->input.claim = FULL_CLAIM;
    return true;
}

static bool drop_unlucky(eve *self, message *passing)
{
    (void)self;
    return !announces_unlucky(passing);
}

/* She numbers the inputs in her own order for Alice, and translates back for Bob. */
static bool put_lucky_first(eve *self, message *passing)
{
    if (is_pairing(passing))
        passing->input.id = self->true_ids[passing->input.id];
    if (passing->type != MESSAGE_HAVE)
        return true;
    self->kept[self->kept_count++] = *passing;
    for (size_t i = 0; self->kept_count == 2 * INPUTS_A_BLOCK && i < 2 * self->kept_count; i++) {
        message next = self->kept[i % self->kept_count];
        if (announces_lucky(&next) != (i < self->kept_count))
            continue;
        self->true_ids[++self->ids_given] = next.input.id;
        next.input.id = self->ids_given;
        inject(self, &next);
    }
    return false;
}

static bool have_unlucky_rejected(eve *self, message *passing)
{
    (void)self;
    if (announces_unlucky(passing))
        passing->input.symbols++;
    return true;
}

static bool reject_unlucky_herself(eve *self, message *passing)
{
    if (announces_unlucky(passing))
        inject(self, &(message){.type = MESSAGE_REJECT, .refusal = {passing->input.id, "no"}});
    return !announces_unlucky(passing);
}

static bool drop_the_first(eve *self, message *passing)
{
    (void)self;
    return passing->type != MESSAGE_HAVE || passing->input.name[0] != 'A';
}

static const struct {
    meddling *meddle;
    size_t inputs;
} forgeries[] = {{invent_claims, 4},         {drop_unlucky, 8},           {put_lucky_first, 8},
                 {have_unlucky_rejected, 8}, {reject_unlucky_herself, 8}, {drop_the_first, 5}};

static void assert_seal_fails(eve *self)
{
    assert_no_key(self);
    ck_assert_uint_gt(totals(&self->link->alice, OUTCOME_AUTHENTICATION_FAILED).blocks, 0);
    simulated_link_free(self->link);
}

START_TEST(forged_pairing_fails_a_seal)
{
    eve attack;
    start(&attack, 1, SETTINGS, forgeries[_i].meddle);
    attack.link->unplugged = true;
    feed(&attack, 0, forgeries[_i].inputs);
    assert_seal_fails(&attack);
}
END_TEST

START_TEST(a_claim_cannot_be_raised)
{
    eve attack;
    start(&attack, 1, SETTINGS, invent_claims);
    put_claim(_i ? &attack.link->alice : &attack.link->bob, "B.claim", "{\"min_entropy\": 2.7}");
    feed(&attack, 0, INPUTS_A_BLOCK);
    assert_seal_fails(&attack);
}
END_TEST

static bool rename_input(eve *self, message *passing)
{
    (void)self;
    if (passing->type == MESSAGE_HAVE || passing->type == MESSAGE_MATCH)
        passing->input.name[0] = passing->type == MESSAGE_HAVE ? 'A' : 'Z';
    return true;
}

START_TEST(inputs_of_two_names_give_no_key)
{
    eve attack;
    start(&attack, 1, SETTINGS, rename_input);
    put(&attack.link->alice, 0, 'A', BLOCK);
    put(&attack.link->bob, 0, 'Z', BLOCK);
    simulated_link_run(attack.link, 0.3);
    assert_seal_fails(&attack);
}
END_TEST

/* A link that stood still would have no key either, so a block must have been cut short. */
static void assert_cut_short(const eve *self)
{
    assert_no_key(self);
    ck_assert_uint_gt(totals(&self->link->alice, OUTCOME_TOO_SHORT).blocks, 0);
}

static bool doom_unlucky(eve *self, message *passing)
{
    (void)self;
    return !announces_lucky(passing) && passing->type != MESSAGE_BLOCK;
}

/* The block that is left has only true messages behind it. */
START_TEST(an_aborted_block_cannot_take_the_unlucky_away)
{
    eve attack;
    start(&attack, 1, SETTINGS, doom_unlucky);
    feed(&attack, 0, 2 * INPUTS_A_BLOCK);
    ck_assert_uint_eq(attack.link->alice.node->state->raw_spent, BLOCK);
    attack.meddle = NULL;
    simulated_link_cut(attack.link);
    simulated_link_run(attack.link, 0.5);
    ck_assert_uint_eq(attack.link->bob.node->state->raw_end, 2 * BLOCK);
    assert_cut_short(&attack);

    feed(&attack, 2 * INPUTS_A_BLOCK, 2 * INPUTS_A_BLOCK);
    ck_assert_uint_gt(totals(&attack.link->bob, OUTCOME_OK).blocks, 0);
    simulated_link_free(attack.link);
}
END_TEST

static bool delay_unlucky(eve *self, message *passing)
{
    if (announces_unlucky(passing))
        self->kept[0] = *passing;
    return !announces_unlucky(passing);
}

/* Here too every message is true, and they even keep their order. */
START_TEST(delay_cannot_make_the_unlucky_expire)
{
    eve attack;
    start(&attack, 1, SETTINGS, delay_unlucky);
    for (size_t i = 0; i < 2 * INPUTS_A_BLOCK; i += 2) {
        feed(&attack, i, 2);
        simulated_link_run(attack.link, 1.5);
        inject(&attack, &attack.kept[0]);
    }
    ck_assert_uint_eq(attack.link->bob.node->state->raw_end, BLOCK);
    ck_assert_uint_eq(intake_status_of(attack.link->alice.node->intake).set_aside, INPUTS_A_BLOCK);
    assert_cut_short(&attack);
    simulated_link_free(attack.link);
}
END_TEST

START_TEST(an_invented_input_costs_only_its_block)
{
    eve attack;
    start(&attack, 1, SETTINGS, NULL);
    put(&attack.link->alice, 99, 'z', BLOCK);
    inject(&attack,
           &(message){.type = MESSAGE_HAVE, .input = {.id = 1000, .name = "z", .symbols = BLOCK}});
    simulated_link_run(attack.link, 0.5);
    assert_no_key(&attack);
    ck_assert_uint_eq(totals(&attack.link->bob, OUTCOME_INTERRUPTED).symbols, BLOCK);
    feed(&attack, 0, INPUTS_A_BLOCK);
    ck_assert_uint_eq(totals(&attack.link->bob, OUTCOME_OK).symbols, BLOCK);
    simulated_link_free(attack.link);
}
END_TEST

/* What Alice made of her inputs, as her own messages tell. */
static struct {
    char at_position[2 * INPUTS_MAX];
    block_offer offers[4 * INPUTS_MAX];
} told;

static void note_alices(const eve *self, const message *passing)
{
    if (is_pairing(passing))
        told.at_position[passing->input.position / INPUT] = passing->input.name[0];
    block_offer offer;
    if (passing->type == MESSAGE_BLOCK &&
        block_read_offer(self->link->alice.node->blocks, passing->block, &offer))
        told.offers[offer.id] = offer;
}

static bool meddle_at_random(eve *self, message *passing)
{
    note_alices(self, passing);
    if (passing->type == MESSAGE_BLOCK)
        return prng_below(&self->chance, 40) != 0;
    if (passing->type != MESSAGE_HAVE && !is_pairing(passing) && passing->type != MESSAGE_REJECT)
        return true;
    switch (prng_below(&self->chance, 50)) {
    case 0:
    case 1:
        return false;
    case 2:
        self->kept[self->kept_count++ % KEPT_MAX] = *passing;
        return false;
    case 3:
        if (self->kept_count > 0)
            inject(self,
                   &self->kept[prng_below(&self->chance, (uint32_t)self->kept_count) % KEPT_MAX]);
        return true;
    case 4:
        return invent_claims(self, passing);
    case 5:
        return have_unlucky_rejected(self, passing);
    case 6:
        return reject_unlucky_herself(self, passing);
    default:
        return true;
    }
}

START_TEST(whatever_she_does_a_key_comes_from_a_run_of_inputs)
{
    uint64_t with_key = 0, refused = 0;
    for (uint64_t seed = 1; seed <= 12; seed++) {
        eve attack;
        memset(&told, 0, sizeof told);
        start(&attack, seed, SETTINGS, meddle_at_random);
        for (size_t first = 0; first < INPUTS_MAX; first += 8) {
            feed(&attack, first, 8);
            simulated_link_cut(attack.link);
            simulated_link_run(attack.link, 0.3);
        }
        refused += totals(&attack.link->alice, OUTCOME_AUTHENTICATION_FAILED).blocks;
        for (block_record block = {0};
             records_after(attack.link->alice.node->store, block.serial, &block);) {
            if (block.key_bits == 0)
                continue;
            with_key++;
            ck_assert(block.entropy_bits <= TRUE_ENTROPY * (double)block.symbols);
            const char *names = told.at_position + told.offers[block.id].position / INPUT;
            char lowest = names[0], highest = names[0];
            for (size_t i = 1; i < block.symbols / INPUT; i++) {
                lowest = (char)(names[i] < lowest ? names[i] : lowest);
                highest = (char)(names[i] > highest ? names[i] : highest);
            }
            ck_assert_int_eq(highest - lowest + 1, (int)(block.symbols / INPUT));
        }
        simulated_link_free(attack.link);
    }
    ck_assert_uint_ge(with_key, 10);
    ck_assert_uint_ge(refused, 5);
}
END_TEST

/* Strays and an uneven pair lie among them, and each node gets its own in an order of its own. */
START_TEST(honest_disorder_costs_nothing)
{
    eve nobody;
    start(&nobody, (uint64_t)_i, SETTINGS_WITH(2.8), NULL);
    enum {
        PAIRS = 6 * INPUTS_A_BLOCK,
        FILES = PAIRS + 3
    };
    link_end *const ends[] = {&nobody.link->alice, &nobody.link->bob};
    size_t order[2][FILES] = {{0}};
    for (size_t side = 0; side < 2; side++) {
        for (size_t i = 0; i < FILES; i++) {
            const size_t place = prng_below(&nobody.chance, (uint32_t)i + 1);
            order[side][i] = order[side][place];
            order[side][place] = i;
        }
    }
    for (size_t given[2] = {0, 0}; given[0] + given[1] < 2 * FILES;) {
        const size_t side = given[0] == FILES   ? 1
                            : given[1] == FILES ? 0
                                                : prng_below(&nobody.chance, 2);
        const size_t file = order[side][given[side]++];
        put(ends[side], file, (char)(file > PAIRS ? 'k' + 2 * (file - PAIRS) + side : 'A' + file),
            file == PAIRS ? INPUT + side : INPUT);
        simulated_link_tick(nobody.link, 0.01);
        while (simulated_link_step(nobody.link))
            continue;
    }
    simulated_link_run(nobody.link, 0.2);
    ck_assert_uint_eq(totals(ends[1], OUTCOME_OK).symbols, PAIRS * INPUT);
    simulated_link_free(nobody.link);
}
END_TEST

/* Every input has this name, and so must be taken before the next comes. */
static void put_namesake(link_end *end, size_t number, size_t symbols)
{
    put(end, number, 'k', symbols);
    simulated_link_run(end->link, 0.1);
}

static bool hide_the_first_and_lose_blocks(eve *self, message *passing)
{
    return passing->type != MESSAGE_BLOCK &&
           (passing->type != MESSAGE_HAVE || self->ids_given++ > 0);
}

/*
 * She has Alice's first paired with Bob's second, in a block that she dooms, and her second with
 * his third. Then she has Alice's third rejected, which puts all later pairs right again.
 */
START_TEST(a_pair_of_namesakes_that_is_one_apart_cannot_hide)
{
    enum {
        SMALL = 100,
        RIGHT = 40
    };
    eve attack;
    start(&attack, 1,
          "security = \"external\"; min_entropy = 3; alphabet = 8; block_symbols = 4000;"
          "idle_seconds = 1000;",
          hide_the_first_and_lose_blocks);
    link_end *alice = &attack.link->alice, *bob = &attack.link->bob;
    put_namesake(alice, 0, 2 * BLOCK);
    put_namesake(bob, 0, 2 * BLOCK);
    put_namesake(bob, 1, 2 * BLOCK);
    put_namesake(alice, 1, SMALL);
    put_namesake(bob, 2, SMALL);
    put_namesake(alice, 2, SMALL);
    inject(&attack,
           &(message){.type = MESSAGE_HAVE, .input = {.id = 4, .name = "k", .symbols = 1}});
    inject(&attack, &(message){.type = MESSAGE_REJECT, .refusal = {1, "no"}});
    attack.meddle = NULL;
    simulated_link_run(attack.link, 0.1);
    simulated_link_cut(attack.link);
    simulated_link_run(attack.link, 0.3);
    ck_assert_uint_eq(bob->node->state->raw_end - bob->node->state->raw_spent, SMALL);
    for (size_t number = 3; number < 3 + 2 * RIGHT + 1; number++) {
        put_namesake(alice, number, SMALL);
        put_namesake(bob, number, SMALL);
    }
    block_record with_the_wrong_pair = {0};
    for (int i = 0; i < 2; i++)
        ck_assert(
            records_after(alice->node->store, with_the_wrong_pair.serial, &with_the_wrong_pair));
    ck_assert_uint_eq(with_the_wrong_pair.symbols, SMALL);
    ck_assert_uint_eq(with_the_wrong_pair.key_bits, 0);
    ck_assert_uint_gt(totals(bob, OUTCOME_OK).blocks, 0);
    simulated_link_free(attack.link);
}
END_TEST

START_TEST(one_name_for_all_gives_key_after_a_lone_file)
{
    eve nobody;
    start(&nobody, 1, SETTINGS, NULL);
    link_end *const ends[] = {&nobody.link->alice, &nobody.link->bob};
    put_namesake(ends[_i], 99, INPUT);
    simulated_link_run(nobody.link, 1.5);
    for (size_t number = 0; number < 2 * INPUTS_A_BLOCK; number++)
        for (size_t side = 0; side < 2; side++)
            put_namesake(ends[side], number, INPUT);
    ck_assert_uint_eq(totals(ends[1], OUTCOME_OK).symbols, 2 * BLOCK);
    simulated_link_free(nobody.link);
}
END_TEST

static block_record first_block(const link_end *end)
{
    block_record block;
    ck_assert(records_after(end->node->store, 0, &block));
    ck_assert_int_eq(block.outcome, OUTCOME_OK);
    return block;
}

START_TEST(waiting_input_follows_the_present_setting)
{
    eve nobody;
    start(&nobody, 1, SETTINGS_WITH(3), NULL);
    feed(&nobody, 0, INPUTS_A_BLOCK - 1);
    link_end *const ends[] = {&nobody.link->alice, &nobody.link->bob};
    for (size_t side = 0; side < 2; side++) {
        ck_assert_uint_eq(ends[side]->node->state->raw_end, BLOCK - INPUT);
        link_end_stop(ends[side]);
        link_end_configure(ends[side], SETTINGS);
        ck_assert(link_end_start(ends[side]));
    }
    feed(&nobody, INPUTS_A_BLOCK - 1, 1);
    for (size_t side = 0; side < 2; side++)
        ck_assert(first_block(ends[side]).entropy_bits <= TRUE_ENTROPY * (double)BLOCK);
    simulated_link_free(nobody.link);
}
END_TEST

START_TEST(an_input_with_a_claim_stays_in_one_block)
{
    eve nobody;
    start(&nobody, 1, SETTINGS, NULL);
    link_end *const ends[] = {&nobody.link->alice, &nobody.link->bob};
    if (_i < 2)
        put_claim(ends[_i], "A.claim", "{\"min_entropy\": 2.9}");
    put(ends[0], 0, 'A', 2 * BLOCK);
    put(ends[1], 0, 'A', 2 * BLOCK);
    simulated_link_run(nobody.link, 0.3);
    ck_assert_uint_eq(totals(ends[1], OUTCOME_OK).symbols, 2 * BLOCK);
    ck_assert_uint_eq(totals(ends[1], OUTCOME_OK).blocks, _i < 2 ? 1 : 2);
    simulated_link_free(nobody.link);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, forged_pairing_fails_a_seal, 0, ARRAY_LENGTH(forgeries));
    tcase_add_loop_test(tests, a_claim_cannot_be_raised, 0, 2);
    tcase_add_test(tests, inputs_of_two_names_give_no_key);
    tcase_add_test(tests, an_aborted_block_cannot_take_the_unlucky_away);
    tcase_add_test(tests, delay_cannot_make_the_unlucky_expire);
    tcase_add_test(tests, an_invented_input_costs_only_its_block);
    tcase_add_test(tests, whatever_she_does_a_key_comes_from_a_run_of_inputs);
    tcase_add_loop_test(tests, honest_disorder_costs_nothing, 1, 5);
    tcase_add_test(tests, a_pair_of_namesakes_that_is_one_apart_cannot_hide);
    tcase_add_loop_test(tests, one_name_for_all_gives_key_after_a_lone_file, 0, 2);
    tcase_add_test(tests, waiting_input_follows_the_present_setting);
    tcase_add_loop_test(tests, an_input_with_a_claim_stays_in_one_block, 0, 3);
}
