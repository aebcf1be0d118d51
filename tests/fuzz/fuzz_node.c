/*
 * A whole node, Alice or Bob, against an authenticated peer that spoils, drops, repeats and invents
 * messages. It must keep running, keep a store that opens, and never hand out a key twice.
 */
#include <string.h>

#include "node/keys/key_desk.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/simulated_link.h"

enum {
    KEY_BYTES = 16,
    ROUNDS = 3
};

typedef struct {
    fuzz_input script;
    link_end *liar, *victim;
    uint64_t honest_messages; /* before the next lie */
    uint8_t keys[4 * ROUNDS][KEY_BYTES];
    size_t key_count;
    key_id last_drawn;
} scenario;

static bool lie(void *context, link_end *sender, bitvec *bytes)
{
    scenario *self = context;
    while (sender == self->liar && self->script.size > 0 && self->honest_messages-- == 0) {
        const uint64_t way = fuzz_take(&self->script, 1);
        self->honest_messages = way >> 3;
        if (way % 8 == 0)
            return false;
        if (way % 8 == 1) {
            link_end_inject(sender, bytes->words, bytes->bits / 8, way & 8);
        } else if (way % 8 == 2) {
            const size_t length = fuzz_take(&self->script, 1) % (self->script.size + 1);
            link_end_inject(sender, self->script.data, length, way & 8);
            self->script = (fuzz_input){self->script.data + length, self->script.size - length};
        } else {
            fuzz_spoil(&self->script, bytes, 8);
        }
        if (self->honest_messages > 0)
            break;
    }
    return true;
}

static void on_victims_keys(void *context, const key_result *result)
{
    scenario *self = context;
    for (size_t i = 0; i < result->count; i++) {
        if (result->keys[i].length < KEY_BYTES)
            continue;
        for (size_t j = 0; j < self->key_count; j++)
            REQUIRE(memcmp(self->keys[j], result->keys[i].bytes, KEY_BYTES) != 0);
        REQUIRE(self->key_count < 4 * ROUNDS);
        memcpy(self->keys[self->key_count++], result->keys[i].bytes, KEY_BYTES);
    }
}

static void on_victims_draw(void *context, const key_result *result)
{
    REQUIRE(result->outcome != KEYS_DELIVERED ||
            (result->count == 2 && result->keys[0].length == KEY_BYTES));
    on_victims_keys(context, result);
}

static void on_liars_draw(void *context, const key_result *result)
{
    if (result->count > 0)
        ((scenario *)context)->last_drawn = result->keys[0].id;
}

static void use_keys(scenario *self)
{
    REQUIRE(self->victim->node != NULL);
    const key_draw draw = {"master", &(key_slave){"slave", false}, 1, 2, KEY_BYTES};
    key_service *keys = key_desk_service(self->victim->node->desk);
    keys->collect(keys, &(key_collection){"slave", "master", &self->last_drawn, 1}, on_victims_keys,
                  self);
    keys->draw(keys, &draw, on_victims_draw, self);
    self->victim->must_flush = true;
    if (self->liar->node != NULL) {
        keys = key_desk_service(self->liar->node->desk);
        keys->draw(keys, &draw, on_liars_draw, self);
        self->liar->must_flush = true;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    scenario run = {.script = {data, size}};
    const uint64_t choice = fuzz_take(&run.script, 1);
    run.honest_messages = choice >> 3;
    static const char *const settings[] = {
        SIMULATED_SETTINGS, SIMULATED_SETTINGS "authenticate = false;", SIMULATED_EVENT_SETTINGS,
        SIMULATED_EVENT_SETTINGS "authenticate = false;"};
    simulated_link *link = simulated_link_new(1, settings[choice >> 1 & 3]);
    /* Blocks of events share their input, so that one can lay claim to another's pulses. */
    const size_t length = choice & 4 ? 2 * SIMULATED_BLOCK_CLICKS : SIMULATED_BLOCK_SYMBOLS;
    run.liar = choice & 1 ? &link->alice : &link->bob;
    run.victim = run.liar->peer;
    link->hooks = (link_hooks){.sent = lie, .context = &run};
    REQUIRE(link_end_start(&link->alice) && link_end_start(&link->bob));
    for (uint64_t round = 0; round < ROUNDS; round++) {
        if (round + 1 < ROUNDS)
            simulated_link_feed(link, round == 0 ? "first" : "second", length, 0.01, round);
        simulated_link_run(link, 0.2);
        use_keys(&run);
    }
    simulated_link_run(link, 0.2);
    REQUIRE(run.victim->node != NULL);
    REQUIRE(size > 1 || run.key_count >= 2 * ROUNDS);
    link_end_crash(run.victim);
    REQUIRE(link_end_start(run.victim));
    simulated_link_free(link);
    return 0;
}
