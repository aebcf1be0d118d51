#include "tests/forger/forger.h"

#include <inttypes.h>
#include <stddef.h>
#include <string.h>

#include "lib/base/memory.h"
#include "tests/forger/relay.h"

enum {
    MOVES_A_RUN = 60,
    INPUTS_A_RUN = 20,
    RECENT_MESSAGES = 24,
};

static const uint64_t KEY_KINDS =
    KIND_BIT(MESSAGE_STATE) | KIND_BIT(MESSAGE_DRAW) | KIND_BIT(MESSAGE_ASSIGN);

typedef struct {
    relay *place;
    forger_power power;
    prng chance;
    FILE *moves;
} forger;

#define TELL(self, ...) fprintf((self)->moves, __VA_ARGS__)

static uint32_t below(forger *self, size_t bound)
{
    return prng_below(&self->chance, (uint32_t)bound);
}

static link_end *any_end(forger *self)
{
    return below(self, 2) ? &self->place->link->alice : &self->place->link->bob;
}

static uint64_t forgeable_kinds(const forger *self)
{
    return self->power == POWER_ALL ? UINT64_MAX : ~KEY_KINDS;
}

/* First a kind, so that rare ones are not crowded out, and then often a recent one. Or NULL. */
static heard_message *any_heard(forger *self, uint64_t kinds, bool must_wait)
{
    relay *place = self->place;
    const size_t count = place->heard_count;
    const size_t from =
        !must_wait && count > RECENT_MESSAGES && below(self, 2) ? count - RECENT_MESSAGES : 0;
    heard_message *of_kind[64] = {0}, *chosen = NULL;
    size_t counts[64] = {0}, kinds_seen = 0;
    for (heard_message *next = place->heard + from; next < place->heard + count; next++)
        if ((kinds & KIND_BIT(next->kind)) && (next->waits || !must_wait) &&
            below(self, ++counts[next->kind]) == 0)
            of_kind[next->kind] = next;
    for (size_t kind = 0; kind < ARRAY_LENGTH(of_kind); kind++)
        if (of_kind[kind] != NULL && below(self, ++kinds_seen) == 0)
            chosen = of_kind[kind];
    return chosen;
}

static void tell_message(forger *self, const char *verb, const heard_message *which)
{
    const bool is_step = which->kind >= KIND_STEP;
    TELL(self, "%s %s's message %td (%s %u)\n", verb, which->sender->role->name,
         which - self->place->heard, is_step ? "step" : "type", which->kind % KIND_STEP);
}

/* Inventions: a field takes a value that she has seen in one of the same unit. */

typedef enum {
    UNIT_VERSION,
    UNIT_GENERATION,
    UNIT_POOL,
    UNIT_AUTH_BYTES,
    UNIT_SYMBOLS,
    UNIT_KEY_BYTES,
    UNIT_NUMBER,
    UNIT_NAME,
    UNIT_BATCH,
    UNIT_SLAVE,
} field_unit;

typedef struct {
    uint64_t kinds;
    field_unit unit;
    const char *name;
    size_t offset, bytes;
} field;

#define FIELD(kinds, unit, member)                                                                 \
    {                                                                                              \
        kinds, unit, #member, offsetof(message, member), sizeof(((message *)NULL)->member)         \
    }
#define HELLO KIND_BIT(MESSAGE_HELLO)
#define STATE KIND_BIT(MESSAGE_STATE)
#define INPUTS (KIND_BIT(MESSAGE_HAVE) | KIND_BIT(MESSAGE_HAVE_EVENTS) | KIND_BIT(MESSAGE_MATCH))
#define KEYS (KIND_BIT(MESSAGE_DRAW) | KIND_BIT(MESSAGE_ASSIGN))

static const field fields[] = {
    FIELD(HELLO, UNIT_VERSION, hello.oldest_version),
    FIELD(HELLO, UNIT_VERSION, hello.newest_version),
    FIELD(HELLO, UNIT_GENERATION, hello.peer_generation),
    FIELD(HELLO, UNIT_POOL, hello.store_id),
    FIELD(HELLO, UNIT_POOL, hello.auth_pool),
    FIELD(HELLO, UNIT_POOL, hello.offered_pool),
    FIELD(HELLO, UNIT_AUTH_BYTES, hello.auth_next),
    FIELD(HELLO, UNIT_AUTH_BYTES, hello.auth_end),
    FIELD(HELLO, UNIT_GENERATION, hello.state.generation),
    FIELD(HELLO, UNIT_SYMBOLS, hello.state.raw_spent),
    FIELD(HELLO, UNIT_SYMBOLS, hello.state.raw_end),
    FIELD(HELLO, UNIT_KEY_BYTES, hello.state.key_assigned),
    FIELD(HELLO, UNIT_KEY_BYTES, hello.state.key_end),
    FIELD(STATE, UNIT_GENERATION, state.generation),
    FIELD(STATE, UNIT_SYMBOLS, state.raw_spent),
    FIELD(STATE, UNIT_SYMBOLS, state.raw_end),
    FIELD(STATE, UNIT_KEY_BYTES, state.key_assigned),
    FIELD(STATE, UNIT_KEY_BYTES, state.key_end),
    FIELD(INPUTS, UNIT_NUMBER, input.id),
    FIELD(INPUTS, UNIT_NAME, input.name),
    FIELD(INPUTS, UNIT_SYMBOLS, input.symbols),
    FIELD(KIND_BIT(MESSAGE_MATCH), UNIT_SYMBOLS, input.position),
    FIELD(KEYS, UNIT_NUMBER, keys.request),
    FIELD(KEYS, UNIT_NUMBER, keys.count),
    FIELD(KEYS, UNIT_KEY_BYTES, keys.position),
    FIELD(KEYS, UNIT_BATCH, keys.batch),
    FIELD(KEYS, UNIT_SLAVE, keys.slaves[0].name),
};

static const field *any_field(forger *self, uint64_t kinds, const field *same_unit)
{
    const field *chosen = NULL;
    size_t count = 0;
    for (const field *next = fields; next < fields + ARRAY_LENGTH(fields); next++)
        if ((next->kinds & kinds) && (same_unit == NULL || next->unit == same_unit->unit) &&
            below(self, ++count) == 0)
            chosen = next;
    return chosen;
}

static void move_a_field(forger *self, message *contents)
{
    const field *target = any_field(self, KIND_BIT(contents->type), NULL);
    const field *source = any_field(self, UINT64_MAX, target);
    const heard_message *donor = any_heard(self, source->kinds, false);
    if (donor == NULL)
        return;
    const message seen = heard_contents(donor);
    memcpy((char *)contents + target->offset, (const char *)&seen + source->offset, target->bytes);
    TELL(self, "  sets %s to the %s of message %td\n", target->name, source->name,
         donor - self->place->heard);
}

/* She may put it in the place of one that waits. */
static void alter(forger *self)
{
    const uint64_t kinds = (HELLO | STATE | INPUTS | KEYS) & forgeable_kinds(self);
    heard_message *model = any_heard(self, kinds, below(self, 2));
    if (model == NULL)
        return;
    tell_message(self, "alters", model);
    model->waits = false;
    message contents = heard_contents(model);
    do
        move_a_field(self, &contents);
    while (below(self, 3) == 0);
    relay_forge(self->place, model->sender, &contents);
}

static void move_to_another_block(forger *self)
{
    const uint64_t steps = UINT64_MAX << KIND_STEP;
    const heard_message *model = any_heard(self, steps, false),
                        *donor = any_heard(self, steps, false);
    if (model == NULL || donor == NULL)
        return;
    block_message about;
    bool is_offer = false;
    REQUIRE(block_message_decode(heard_contents(model).block, &about));
    REQUIRE(block_peek(heard_contents(donor).block, &about.id, &is_offer));
    TELL(self, "as of block %" PRIu64 ", ", about.id);
    tell_message(self, "repeats", model);
    relay_forge_step(self->place, model->sender, &about);
}

/* For some turns. Alice could make nothing of his replies yet, so she holds them. */
static void answer_as_alice(forger *self)
{
    relay *place = self->place;
    for (uint32_t turns = 1 + below(self, 4); turns > 0; turns--) {
        const bool offers = relay_forge_offer(place);
        if (!offers && !relay_forge_match(place))
            return;
        TELL(self, "%s as Alice would, and holds all that bob sends\n",
             offers ? "offers a block" : "pairs an input");
        place->withheld[0] = UINT64_MAX;
    }
}

static void greet_as_peer(forger *self)
{
    link_end *called = any_end(self);
    TELL(self, "greets %s anew, as the peer would\n", called->role->name);
    message hello = relay_call(self->place, called);
    while (below(self, 3) == 0)
        move_a_field(self, &hello);
    relay_greet(self->place, called, &hello);
}

/* Delay, loss and replay. */

static void hold_a_node(forger *self)
{
    const link_end *sender = any_end(self);
    TELL(self, "holds all that %s sends\n", sender->role->name);
    self->place->withheld[sender->role->is_alice] = UINT64_MAX;
}

static void hold_one_of(forger *self, uint64_t kinds)
{
    const heard_message *like = any_heard(self, kinds, false);
    if (like == NULL)
        return;
    tell_message(self, "holds all that are like", like);
    self->place->withheld[like->sender->role->is_alice] |= KIND_BIT(like->kind);
}

static void hold_a_kind(forger *self)
{
    hold_one_of(self, UINT64_MAX);
}

/* What she cannot invent is the most worth keeping. */
static void hold_a_sealed_kind(forger *self)
{
    uint64_t kinds = 0;
    for (size_t i = 0; i < self->place->heard_count; i++)
        if (self->place->heard[i].is_sealed)
            kinds |= KIND_BIT(self->place->heard[i].kind);
    hold_one_of(self, kinds);
}

static void release(forger *self)
{
    TELL(self, "holds back no input and no message\n");
    link_end_admit_input(&self->place->link->alice);
    link_end_admit_input(&self->place->link->bob);
    relay_listen(self->place);
    self->place->withheld[0] = self->place->withheld[1] = 0;
}

static void drop(forger *self)
{
    heard_message *which = any_heard(self, UINT64_MAX, true);
    if (which == NULL)
        return;
    tell_message(self, "drops", which);
    which->waits = false;
}

static void deliver_out_of_turn(forger *self)
{
    const bool replays = below(self, 2);
    heard_message *which = any_heard(self, forgeable_kinds(self), !replays);
    if (which == NULL)
        return;
    tell_message(self, which->waits ? "lets through" : "replays", which);
    relay_deliver(self->place, which);
}

static void delay_input(forger *self)
{
    link_end *end = any_end(self);
    TELL(self, "%s %s's input\n", end->input_is_late ? "admits" : "delays", end->role->name);
    if (end->input_is_late)
        link_end_admit_input(end);
    else
        end->input_is_late = true;
}

static void reconnect(forger *self)
{
    TELL(self, "reconnects both\n");
    relay_reconnect(self->place);
}

/* What happens without her. */

static void crash(forger *self)
{
    link_end *end = any_end(self);
    TELL(self, "%s crashes and starts\n", end->role->name);
    relay_restart(end);
}

static void feed(forger *self)
{
    const size_t blocks = below(self, 4) == 0 ? 2 : 1;
    if (self->place->inputs >= INPUTS_A_RUN)
        return;
    TELL(self, "the devices deliver input for %zu blocks\n", blocks);
    relay_feed(self->place, blocks);
}

static void draw(forger *self)
{
    link_end *end = any_end(self);
    const size_t slave = below(self, WITNESS_SLAVES), count = 1 + below(self, 2);
    TELL(self, "%s's master draws %zu keys for slave %zu\n", end->role->name, count, slave);
    witness_draw(self->place->seen, end, slave, count);
}

static void collect(forger *self)
{
    link_end *end = any_end(self);
    TELL(self, "%s's slaves collect\n", end->role->name);
    witness_collect(self->place->seen, end);
}

static void wait_a_moment(forger *self)
{
    TELL(self, "half a second passes\n");
    relay_run(self->place, 0.5);
}

static const struct {
    void (*make)(forger *self);
    forger_power needs;
    unsigned weight;
    bool is_always_there;
} all_moves[] = {
    {feed, POWER_DELAY, 3, true},
    {release, POWER_DELAY, 1, true},
    {draw, POWER_DELAY, 3, false},
    {collect, POWER_DELAY, 1, false},
    {wait_a_moment, POWER_DELAY, 1, false},
    {crash, POWER_DELAY, 1, false},
    {reconnect, POWER_DELAY, 1, false},
    {delay_input, POWER_DELAY, 2, false},
    {hold_a_node, POWER_DELAY, 2, false},
    {hold_a_kind, POWER_SPARING_KEYS, 2, false},
    {hold_a_sealed_kind, POWER_SPARING_KEYS, 2, false},
    {drop, POWER_SPARING_KEYS, 1, false},
    {deliver_out_of_turn, POWER_SPARING_KEYS, 2, false},
    {alter, POWER_SPARING_KEYS, 2, false},
    {move_to_another_block, POWER_SPARING_KEYS, 1, false},
    {answer_as_alice, POWER_SPARING_KEYS, 2, false},
    {greet_as_peer, POWER_SPARING_KEYS, 2, false},
};

/* After a move she mostly lets the link run, and at times stops it amid an exchange. */
static void carry_on(forger *self)
{
    const simulated_link *link = self->place->link;
    if ((!link->alice.connected || !link->bob.connected) && below(self, 2))
        reconnect(self);
    const size_t most = below(self, 4) == 0 ? below(self, 16) : SIZE_MAX;
    if (most != SIZE_MAX)
        TELL(self, "  passes on at most %zu messages\n", most);
    relay_pass(self->place, most);
}

unsigned forger_run(uint64_t seed, forger_power power, uint64_t version, FILE *moves)
{
    forger self = {.power = power, .chance = prng_seeded(seed, 2), .moves = moves};
    const bool of_events = below(&self, 2) && protocol_numbered(version)->sifts_events;
    TELL(&self, "the input is %s\n", of_events ? "events" : "sifted");
    self.place = relay_new(seed, of_events, version);

    size_t lots[4 * ARRAY_LENGTH(all_moves)], lot_count = 0;
    for (size_t i = 0; i < ARRAY_LENGTH(all_moves); i++) {
        const bool has_it = all_moves[i].is_always_there || below(&self, 3) == 0;
        for (unsigned lot = 0; has_it && all_moves[i].needs <= power && lot < all_moves[i].weight;
             lot++)
            lots[lot_count++] = i;
    }
    for (int i = 0; i < MOVES_A_RUN; i++) {
        all_moves[lots[below(&self, lot_count)]].make(&self);
        carry_on(&self);
    }
    const unsigned breaks = relay_finish(self.place);
    if (breaks & BREAKS_RECOVERY) {
        const node *alice = self.place->link->alice.node;
        TELL(&self, "in the end, Alice says: %s\n",
             alice->link == LINK_UP ? alice->waiting.text : alice->link_problem.text);
    }
    relay_free(self.place);
    return breaks;
}
