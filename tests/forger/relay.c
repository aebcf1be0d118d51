#include "tests/forger/relay.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "node/keys/key_desk.h"
#include "tests/support/block_pair.h"

enum {
    /* Each has a new input and five seconds. */
    RECOVERY_ROUNDS = 16,
    KEYS_A_DRAW = 32,
};

message heard_contents(const heard_message *which)
{
    message contents;
    REQUIRE(message_decode(&which->bytes, &contents));
    return contents;
}

/* Takes the bytes over. */
static heard_message *remember(relay *self, link_end *sender, bitvec *bytes)
{
    REQUIRE(self->heard_count < HEARD_MAX);
    heard_message *added = &self->heard[self->heard_count++];
    *added = (heard_message){.sender = sender, .bytes = *bytes};
    *bytes = (bitvec){0};
    const message contents = heard_contents(added);
    added->kind = contents.type;
    if (contents.type == MESSAGE_BLOCK) {
        block_message about;
        REQUIRE(block_message_decode(contents.block, &about));
        added->kind = KIND_STEP + about.step;
        added->is_sealed = about.sealed;
        block_message_clear(&about);
    }
    return added;
}

static void limit_version(const relay *self, bitvec *bytes)
{
    message contents;
    REQUIRE(message_decode(bytes, &contents));
    if (contents.type != MESSAGE_HELLO || contents.hello.newest_version <= self->version)
        return;
    contents.hello.newest_version = self->version;
    bitvec_free(bytes);
    message_encode(&contents, bytes);
}

/* Greetings are left out, since every connection needs its own. */
static bool echoes_forgery(relay *self, const heard_message *said)
{
    for (heard_message *old = self->heard; said->kind > MESSAGE_STATE && old < said; old++) {
        if (old->is_forged && !old->is_echoed && old->sender == said->sender &&
            old->bytes.bits == said->bytes.bits &&
            memcmp(old->bytes.words, said->bytes.words, said->bytes.bits / 8) == 0) {
            old->is_echoed = true;
            return true;
        }
    }
    return false;
}

static bool on_sent(void *context, link_end *sender, bitvec *bytes)
{
    relay *self = context;
    witness_sent(self->seen, sender, bytes);
    limit_version(self, bytes);
    heard_message *said = remember(self, sender, bytes);
    said->waits = !echoes_forgery(self, said);
    return false;
}

static bool on_leave(void *context, link_end *end)
{
    const relay *self = context;
    witness_event(self->seen, end);
    return true;
}

void relay_restart(link_end *end)
{
    link_end_crash(end);
    if (link_end_start(end))
        return;
    fprintf(stderr, "%s cannot start: %s\n", end->role->name, end->failure.text);
    abort();
}

relay *relay_new(uint64_t seed, bool of_events, uint64_t version)
{
    relay *self = xcalloc(1, sizeof *self);
    self->link =
        simulated_link_new(seed, of_events ? SIMULATED_EVENT_SETTINGS : SIMULATED_SETTINGS);
    self->link->relayed = true;
    self->link->hooks = (link_hooks){.sent = on_sent, .leave = on_leave, .context = self};
    self->seen = witness_new(self->link);
    self->version = version;
    self->prints = getenv("SIMULATED_LINK_LOG") != NULL;
    relay_restart(&self->link->alice);
    relay_restart(&self->link->bob);
    relay_reconnect(self);
    relay_run(self, 0.1);
    const node *alice = self->link->alice.node;
    REQUIRE(alice->link == LINK_UP && node_protocol(alice)->number == version);
    return self;
}

void relay_free(relay *self)
{
    simulated_link_free(self->link);
    witness_free(self->seen);
    for (size_t i = 0; i < self->heard_count; i++)
        bitvec_free(&self->heard[i].bytes);
    free(self);
}

static uint64_t block_length(const relay *self)
{
    return self->link->alice.config->block_symbols;
}

void relay_feed(relay *self, size_t blocks)
{
    REQUIRE(self->inputs < WITNESS_INPUTS_MAX);
    char name[16];
    snprintf(name, sizeof name, "%02u", self->inputs);
    simulated_link_feed(self->link, name, blocks * block_length(self), 0.02, self->inputs++);
}

void relay_listen(relay *self)
{
    while (simulated_link_step(self->link))
        continue;
    /* No disk fails here, so no message may make a node exit. */
    const link_end *stopped =
        self->link->alice.node == NULL ? &self->link->alice : &self->link->bob;
    if (stopped->node != NULL)
        return;
    fprintf(stderr, "%s exited: %s\n", stopped->role->name, stopped->failure.text);
    abort();
}

void relay_deliver(relay *self, heard_message *which)
{
    link_end *receiver = which->sender->peer;
    which->waits = false;
    if (!receiver->connected)
        return;
    if (self->prints)
        fprintf(stderr, "%s gets message %td, of kind %u%s\n", receiver->role->name,
                which - self->heard, which->kind, which->is_forged ? ", forged" : "");
    witness_arriving(self->seen, receiver, &which->bytes);
    node_receive(receiver->node, &which->bytes);
    receiver->must_flush = true;
    relay_listen(self);
}

void relay_pass(relay *self, size_t most)
{
    relay_listen(self);
    for (size_t i = 0; i < self->heard_count && most > 0; i++) {
        heard_message *next = &self->heard[i];
        if (next->waits && !(self->withheld[next->sender->role->is_alice] & KIND_BIT(next->kind))) {
            relay_deliver(self, next);
            most--;
        }
    }
}

void relay_run(relay *self, double seconds)
{
    relay_pass(self, SIZE_MAX);
    simulated_link_tick(self->link, seconds);
    relay_pass(self, SIZE_MAX);
}

void relay_forge(relay *self, link_end *sender, const message *contents)
{
    bitvec bytes = {0};
    message_encode(contents, &bytes);
    message checked;
    /* Malformed messages are the fuzzers' business. */
    if (message_decode(&bytes, &checked)) {
        heard_message *forged = remember(self, sender, &bytes);
        forged->is_forged = true;
        relay_deliver(self, forged);
    }
    bitvec_free(&bytes);
}

void relay_forge_step(relay *self, link_end *sender, block_message *about)
{
    bitvec body = {0};
    block_message_encode(about, &body);
    relay_forge(
        self, sender,
        &(message){.type = MESSAGE_BLOCK, .block = {(const uint8_t *)body.words, body.bits / 8}});
    bitvec_free(&body);
    block_message_clear(about);
}

static void drop_waiting(relay *self, const link_end *sender, uint64_t kinds)
{
    for (size_t i = 0; i < self->heard_count; i++)
        if (self->heard[i].sender == sender && (kinds & KIND_BIT(self->heard[i].kind)))
            self->heard[i].waits = false;
}

void relay_reconnect(relay *self)
{
    drop_waiting(self, &self->link->alice, UINT64_MAX);
    drop_waiting(self, &self->link->bob, UINT64_MAX);
    link_end_reconnect(&self->link->alice);
    link_end_reconnect(&self->link->bob);
    relay_listen(self);
}

heard_message *relay_latest(relay *self, const link_end *sender, unsigned kind)
{
    for (size_t i = self->heard_count; i-- > 0;)
        if (self->heard[i].sender == sender && self->heard[i].kind == kind &&
            !self->heard[i].is_forged)
            return &self->heard[i];
    return NULL;
}

/* What the absent peer would say. */

static state_message latest_state(relay *self, const link_end *sender)
{
    return heard_contents(relay_latest(self, sender, MESSAGE_STATE)).state;
}

message relay_call(relay *self, link_end *called)
{
    link_end_reconnect(called);
    relay_listen(self);
    message hello = heard_contents(relay_latest(self, called->peer, MESSAGE_HELLO));
    hello.hello.state = latest_state(self, called->peer);
    const hello_message own = heard_contents(relay_latest(self, called, MESSAGE_HELLO)).hello;
    hello.hello.auth_pool = own.auth_pool;
    hello.hello.offered_pool = own.offered_pool;
    hello.hello.auth_next = own.auth_next;
    hello.hello.auth_end = own.auth_end;
    return hello;
}

void relay_greet(relay *self, link_end *called, const message *hello)
{
    relay_forge(self, called->peer, hello);
    relay_forge(self, called->peer, &(message){.type = MESSAGE_ANSWER});
    drop_waiting(self, called, KIND_BIT(MESSAGE_HELLO) | KIND_BIT(MESSAGE_ANSWER));
}

bool relay_forge_match(relay *self)
{
    uint64_t last_paired = 0;
    for (size_t i = 0; i < self->heard_count; i++)
        if (self->heard[i].kind == MESSAGE_MATCH)
            last_paired = heard_contents(&self->heard[i]).input.id;
    for (size_t i = 0; i < self->heard_count; i++) {
        const heard_message *have = &self->heard[i];
        if (have->kind != MESSAGE_HAVE && have->kind != MESSAGE_HAVE_EVENTS)
            continue;
        message match = heard_contents(have);
        if (match.input.id <= last_paired)
            continue;
        match.type = MESSAGE_MATCH;
        match.input.position = latest_state(self, &self->link->bob).raw_end;
        relay_forge(self, &self->link->alice, &match);
        return true;
    }
    return false;
}

/* Bob's ID for the input at a position of the sequence, or 0. */
static uint64_t input_at(const relay *self, uint64_t position)
{
    for (size_t i = self->heard_count; i-- > 0;) {
        if (self->heard[i].kind != MESSAGE_MATCH)
            continue;
        const input_message match = heard_contents(&self->heard[i]).input;
        if (match.position <= position && position < match.position + match.symbols)
            return match.id;
    }
    return 0;
}

bool relay_forge_offer(relay *self)
{
    const state_message bob = latest_state(self, &self->link->bob);
    const uint64_t length = block_length(self);
    if (bob.raw_end - bob.raw_spent < length)
        return false;
    block_offer next = {
        .position = bob.raw_spent,
        .symbols = length,
        .listed = {input_at(self, bob.raw_spent), input_at(self, bob.raw_spent + length - 1)}};
    block_message about = {.step = STEP_OFFER, .id = bob.raw_spent / length + 1};
    codec io = codec_writing(&about.parcels[0].open);
    offer_format(&io, &next, protocol_numbered(self->version));
    relay_forge_step(self, &self->link->alice, &about);
    return true;
}

/* The end of a run. */

static void run_honestly(relay *self, unsigned seconds)
{
    for (unsigned i = 0; i < seconds; i++) {
        if (!self->link->alice.connected || !self->link->bob.connected)
            relay_reconnect(self);
        relay_run(self, 1);
    }
}

static void collect_at_both(relay *self)
{
    witness_collect(self->seen, &self->link->alice);
    witness_collect(self->seen, &self->link->bob);
    relay_run(self, 0.1);
}

/* A difference between the stores shows only in key that is served. */
static void draw_all_key(relay *self)
{
    link_end *alice = &self->link->alice;
    const key_service *service = key_desk_service(alice->node->desk);
    for (uint64_t left = service->available_bytes(service) / WITNESS_KEY_BYTES; left > 0;) {
        const uint64_t count = left < KEYS_A_DRAW ? left : KEYS_A_DRAW;
        witness_draw(self->seen, alice, 0, count);
        left -= count;
    }
    relay_run(self, 0.1);
}

unsigned relay_finish(relay *self)
{
    simulated_link *link = self->link;
    self->withheld[0] = self->withheld[1] = 0;
    link_end_admit_input(&link->alice);
    link_end_admit_input(&link->bob);
    relay_reconnect(self);
    witness_expect_recovery(self->seen);
    for (int round = 0; round < RECOVERY_ROUNDS && (witness_breaks(self->seen) & BREAKS_RECOVERY);
         round++) {
        if (link->alice.node->link != LINK_REFUSED)
            relay_feed(self, 2);
        run_honestly(self, 5);
        if (!witness_saw_new_key(self->seen))
            continue;
        witness_draw(self->seen, &link->alice, 0, 1);
        witness_draw(self->seen, &link->bob, 0, 1);
        relay_run(self, 0.1);
        collect_at_both(self);
    }
    draw_all_key(self);
    /* The second time, nothing may be left. */
    collect_at_both(self);
    collect_at_both(self);
    return witness_breaks(self->seen);
}
