#include "tests/fuzz/lying_link.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/block/messages.h"
#include "node/keys/key_desk.h"
#include "node/store/store.h"
#include "proto/keys.h"
#include "tests/support/simulated_link.h"

enum {
    KEY_BYTES = 8,
    KEYS_MAX = 4096,
    /* The first links are short, so that a brief run meets every kind. */
    LIES_A_NUMBER = 100,
    LIES_MAX = 3000,
    SHORT_INPUT = 40,
    /* No block has more messages from one side. */
    BLOCK_MESSAGES = 6,
    /* Without reaching the message aimed at. The victim has then taken some lie for good. */
    ROUNDS_MAX = 6,
    /* From which on every aim must have been reached. */
    LONG_RUN_LIES = 20000,
};

/* The session picks it, or the fuzzer would favour what takes longest to reach. */
typedef enum {
    AIM_GREETING,
    AIM_STATE,
    AIM_INPUT,
    AIM_KEYS,
    AIM_STREAM,
    AIM_BLOCK,
    AIMS
} aim;

static const char *const aim_names[AIMS] = {"greetings",    "states",  "pairing",
                                            "key requests", "streams", "blocks"};
static const uint32_t aim_weights[AIMS] = {1, 10, 2, 2, 2, 1};

typedef struct {
    const char *settings;
    size_t block;
    bool version1;
} link_kind;

static const link_kind kinds[] = {
    {SIMULATED_SETTINGS, SIMULATED_BLOCK_SYMBOLS, false},
    {SIMULATED_SETTINGS, SIMULATED_BLOCK_SYMBOLS, true},
    /* Blocks of events share their input, so that one can lay claim to another's pulses. */
    {SIMULATED_EVENT_SETTINGS, 2 * SIMULATED_BLOCK_CLICKS, false},
    {SIMULATED_SETTINGS "authenticate = false;", SIMULATED_BLOCK_SYMBOLS, false},
    {SIMULATED_EVENT_SETTINGS "authenticate = false;", 2 * SIMULATED_BLOCK_CLICKS, false},
    {SIMULATED_SETTINGS "authenticate = false;", SIMULATED_BLOCK_SYMBOLS, true},
};

typedef struct {
    stream_client client;
    lying_link *checked_by; /* NULL at the liar */
} stream_user;

struct lying_link {
    const link_kind *kind;
    simulated_link *link;
    link_end *liar, *victim;
    prng chance;
    uint64_t lies_left, files;

    fuzz_input script;
    bool told;
    aim target;
    uint64_t spared; /* messages that fit the aim, and go through first */

    uint64_t keys[KEYS_MAX];
    size_t key_count;
    key_id last_drawn;
    stream_user stream_users[2]; /* at the liar, and at the victim */
    uint64_t stream_calls;
};

static struct {
    uint64_t links, lies[AIMS], by_version[2], in_sealed, keys;
} reached;

static aim aim_of(const bitvec *bytes)
{
    switch (bits_at(bytes->words, 0, 8)) {
    case MESSAGE_HELLO:
    case MESSAGE_ANSWER:
        return AIM_GREETING;
    case MESSAGE_STATE:
    case MESSAGE_FLOW:
        return AIM_STATE;
    case MESSAGE_DRAW:
    case MESSAGE_ASSIGN:
    case MESSAGE_DENY:
        return AIM_KEYS;
    case MESSAGE_STREAM_CALL:
    case MESSAGE_STREAM:
        return AIM_STREAM;
    case MESSAGE_BLOCK:
        return AIM_BLOCK;
    default:
        return AIM_INPUT;
    }
}

/* As release 1 greets. */
static void offer_only_version1(bitvec *bytes)
{
    message hello;
    if (bits_at(bytes->words, 0, 8) != MESSAGE_HELLO || !message_decode(bytes, &hello))
        return;
    hello.hello.newest_version = 1;
    bitvec_resize(bytes, 0);
    message_encode(&hello, bytes);
}

static void count_lie(const lying_link *self, const bitvec *honest)
{
    reached.lies[self->target]++;
    reached.by_version[node_protocol(self->victim->node)->number > 1] +=
        self->target != AIM_GREETING;
    message carrier;
    block_message about = {0};
    if (self->target == AIM_BLOCK && message_decode(honest, &carrier) &&
        block_message_decode(carrier.block, &about))
        reached.in_sealed += about.sealed;
    block_message_clear(&about);
}

static bool tamper(void *context, link_end *sender, bitvec *bytes)
{
    lying_link *self = context;
    if (self->kind->version1)
        offer_only_version1(bytes);
    if (self->told || sender != self->liar || !sender->connected || !self->victim->connected ||
        aim_of(bytes) != self->target || self->spared-- > 0)
        return true;
    self->told = true;
    count_lie(self, bytes);
    const uint64_t way = fuzz_take(&self->script, 1);
    if (way % 8 == 1)
        link_end_inject(sender, bytes->words, bytes->bits / 8, way & 8);
    if (way % 8 == 2)
        link_end_inject(sender, self->script.data, self->script.size, way & 8);
    for (uint64_t spoils = way % 8 > 2 ? 1 + (way >> 6) : 0; spoils > 0; spoils--)
        fuzz_spoil(&self->script, bytes, 8);
    return way % 8 != 0;
}

static void on_victims_keys(void *context, const key_result *result)
{
    lying_link *self = context;
    for (size_t i = 0; i < result->count && self->key_count < KEYS_MAX; i++) {
        if (result->keys[i].length < KEY_BYTES)
            continue;
        uint64_t key = 0;
        memcpy(&key, result->keys[i].bytes, KEY_BYTES);
        for (size_t j = 0; j < self->key_count; j++)
            REQUIRE(self->keys[j] != key);
        self->keys[self->key_count++] = key;
        reached.keys++;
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
        ((lying_link *)context)->last_drawn = result->keys[0].id;
}

static bool may_share(stream_client *client, const char *partner)
{
    (void)client, (void)partner;
    return true;
}

static void on_stream_result(stream_client *client, const stream_result *result)
{
    lying_link *self = ((stream_user *)client)->checked_by;
    if (self != NULL && result->chunk != NULL)
        on_victims_keys(self, &(key_result){.keys = result->chunk, .count = 1});
}

static void feed(lying_link *self, size_t symbols)
{
    char name[24];
    snprintf(name, sizeof name, "%" PRIu64, ++self->files);
    simulated_link_feed(self->link, name, symbols, 0.01, self->files);
}

/* Only a draw at Bob has him send a message about keys. */
static void use_keys(lying_link *self)
{
    link_end *end =
        self->liar->role->is_alice && prng_below(&self->chance, 2) ? self->victim : self->liar;
    key_service *keys = key_desk_service(end->node->desk);
    if (keys->available_bytes(keys) < 2 * KEY_BYTES) {
        feed(self, self->kind->block);
        return;
    }
    const key_draw draw = {.master = "master",
                           .slaves = &(key_slave){"slave", false},
                           .slave_count = 1,
                           .count = 2,
                           .key_bytes = KEY_BYTES};
    keys->draw(keys, &draw, end == self->victim ? on_victims_draw : on_liars_draw, self);
    keys = key_desk_service(self->victim->node->desk);
    keys->collect(keys, &(key_collection){"slave", "master", &self->last_drawn, 1}, on_victims_keys,
                  self);
    self->liar->must_flush = self->victim->must_flush = true;
}

/* Each end in turn opens a stream, gets two chunks, and closes it. */
static void use_stream(lying_link *self)
{
    static const stream_operation steps[] = {STREAM_OPEN, STREAM_GET, STREAM_GET, STREAM_CLOSE};
    const uint64_t step = self->stream_calls++, number = 1 + step / ARRAY_LENGTH(steps);
    stream_call call = {.operation = steps[step % ARRAY_LENGTH(steps)],
                        .caller = "user",
                        .index = step % 2,
                        .partner = "user",
                        .qos = {.chunk_bytes = KEY_BYTES, .timeout_ms = 100}};
    memcpy(call.id.bytes, &number, sizeof number);
    for (size_t i = 0; i < 2; i++) {
        link_end *end = i == 0 ? self->liar : self->victim;
        key_service *keys = key_desk_service(end->node->desk);
        keys->stream(keys, &call, &self->stream_users[i].client);
        end->must_flush = true;
    }
}

static bool is_up(const lying_link *self)
{
    return self->liar->node->link == LINK_UP && self->victim->node->link == LINK_UP;
}

static bool settle(lying_link *self)
{
    while (simulated_link_step(self->link))
        continue;
    REQUIRE(self->victim->node != NULL);
    return self->liar->node != NULL;
}

/* A liar who has named too high a generation would have to go on from there; this forgets it. */
static void connect_again(lying_link *self)
{
    simulated_link_cut(self->link);
    if (!settle(self))
        return;
    const store_state *liars = self->liar->node->state, *victims = self->victim->node->state;
    if (victims->peer_generation > liars->generation)
        counters_note_peer(self->victim->node->store, victims->peer_id, liars->generation);
    simulated_link_tick(self->link, 0);
}

static void provoke(lying_link *self, size_t round)
{
    if (!is_up(self) || self->target == AIM_GREETING)
        connect_again(self);
    else if (self->target == AIM_STATE || round % 3 == 2)
        simulated_link_tick(self->link, 0.4);
    else if (self->target == AIM_KEYS)
        use_keys(self);
    else if (self->target == AIM_STREAM)
        use_stream(self);
    else
        feed(self, self->target == AIM_BLOCK ? self->kind->block : SHORT_INPUT);
}

static void take_aim(lying_link *self)
{
    uint32_t sum = 0;
    for (aim each = 0; each < AIMS; each++)
        if (prng_below(&self->chance, sum += aim_weights[each]) < aim_weights[each])
            self->target = each;
    if (self->target == AIM_STREAM && self->kind->version1)
        self->target = AIM_KEYS;
    /* The last lie has often broken the link, and then a greeting is due anyway. */
    if (!is_up(self) && prng_below(&self->chance, 3) > 0)
        self->target = AIM_GREETING;
    self->spared = self->target == AIM_BLOCK      ? prng_below(&self->chance, BLOCK_MESSAGES)
                   : self->target == AIM_GREETING ? prng_below(&self->chance, 4) == 0
                                                  : 0;
}

bool lying_link_lie(lying_link *self, fuzz_input script)
{
    take_aim(self);
    self->script = script;
    self->told = false;
    bool runs = true;
    for (size_t round = 0; runs && !self->told && round < ROUNDS_MAX; round++) {
        provoke(self, round);
        runs = settle(self);
    }
    return runs && self->told && --self->lies_left > 0;
}

lying_link *lying_link_new(uint64_t number)
{
    lying_link *self = xcalloc(1, sizeof *self);
    self->kind = &kinds[number / 2 % ARRAY_LENGTH(kinds)];
    self->link = simulated_link_new(number, self->kind->settings);
    self->liar = number % 2 ? &self->link->alice : &self->link->bob;
    self->victim = self->liar->peer;
    self->lies_left = number < LIES_MAX / LIES_A_NUMBER ? LIES_A_NUMBER * (number + 1) : LIES_MAX;
    self->chance = prng_seeded(number, 2);
    self->told = true;
    self->stream_users[0] = (stream_user){{may_share, on_stream_result}, NULL};
    self->stream_users[1] = (stream_user){{may_share, on_stream_result}, self};
    self->link->hooks = (link_hooks){.sent = tamper, .context = self};
    REQUIRE(link_end_start(&self->link->alice) && link_end_start(&self->link->bob));
    reached.links++;
    return self;
}

void lying_link_free(lying_link *self)
{
    if (self == NULL)
        return;
    self->told = true;
    link_end_crash(self->victim);
    if (!link_end_start(self->victim))
        error_abort(__FILE__, __LINE__, self->victim->failure.text);
    simulated_link_free(self->link);
    free(self);
}

void lying_link_report(void)
{
    uint64_t lies = 0;
    bool all_reached = reached.by_version[0] > 0 && reached.by_version[1] > 0 &&
                       reached.in_sealed > 0 && reached.keys > 0;
    fprintf(stderr, "Reached %" PRIu64 " links, %" PRIu64 " keys, and lies in", reached.links,
            reached.keys);
    for (aim each = 0; each < AIMS; each++) {
        fprintf(stderr, " %" PRIu64 " %s,", reached.lies[each], aim_names[each]);
        lies += reached.lies[each];
        all_reached &= reached.lies[each] > 0;
    }
    fprintf(stderr, " %" PRIu64 " seals; %" PRIu64 " under protocol 1 and %" PRIu64 " under 2\n",
            reached.in_sealed, reached.by_version[0], reached.by_version[1]);
    REQUIRE(all_reached || lies < LONG_RUN_LIES);
}
