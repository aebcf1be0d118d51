#include "node/node.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "node/base/context.h"
#include "node/input/intake.h"
#include "node/keys/export.h"
#include "node/keys/key_desk.h"
#include "node/link/connection.h"
#include "node/link/flights.h"
#include "node/link/waiting.h"
#include "node/store/store.h"

/* STATE is also the keep-alive, which must suit the shortest timeout that a peer can set. */
static const double KEEP_ALIVE_SECONDS = 0.3;

/* Only its record is sure to be filled in. */
static bool find_unspent(const node *self, spooled_input *any)
{
    return spooled_at(self->store, self->state->raw_spent, any) ||
           arrivals_open_after(self->store, ARRIVED_HERE, 0, &any->record);
}

static bool check_kind_of_input(node *self, error_msg *err)
{
    const bool sifts = self->config->model.sifts;
    spooled_input any;
    if (find_unspent(self, &any) && (any.record.extent.kind != INPUT_SIFTED) != sifts)
        return FAIL(err,
                    "the store in %s holds unspent %s; run %s the setting events until they are "
                    "used or set aside",
                    self->config->state, sifts ? "sifted symbols" : "events",
                    sifts ? "without" : "with");
    return true;
}

static bool check_alphabet(node *self, error_msg *err)
{
    const uint32_t alphabet = self->config->model.alphabet;
    spooled_input any;
    if (self->state->alphabet != alphabet && find_unspent(self, &any))
        return FAIL(
            err,
            "the store in %s holds unspent symbols of alphabet %llu; go back to that "
            "setting until they are used or set aside (hold_short_input = false and a short "
            "unpaired_seconds hasten that)",
            self->config->state, (unsigned long long)self->state->alphabet);
    counters_set_alphabet(self->store, alphabet);
    return true;
}

/* Otherwise every restart on a full disk would spend blocks whose key it cannot store. */
static bool check_room(node *self, error_msg *err)
{
    const node_config *config = self->config;
    return store_has_room(
        self->store, config_key_bytes_of(config, config->blocks_in_flight * config->block_symbols),
        err);
}

static bool prepare_version(node *self, const node_config *config, error_msg *err)
{
    const uint32_t number = config->model.protocol->number;
    block_settings settings = config_block_settings(config);
    settings.pool = self->pool;
    settings.random = true_random_source(self->random);
    settings.clock = clock_monotonic;
    self->versions[number].config = config;
    return block_setup_open(&self->versions[number].blocks, &settings, err);
}

node *node_open(const node_config *config, const node_role *role, workers *pool,
                const node_transport *transport, double now, error_msg *err)
{
    node *self = xcalloc(1, sizeof *self);
    *self = (node){.config = config,
                   .role = role,
                   .events = &role->events,
                   .transport = *transport,
                   .pool = pool,
                   .random = true_random_open(role->is_alice ? config->random_source : NULL),
                   .now = now,
                   .last_tick = now};
    self->blocks = &self->versions[config->model.protocol->number].blocks;
    error_set(&self->link_problem, "waiting for %s", node_peer_name(self));
    bool ok = true;
    for (const node_config *version = config; ok && version != NULL; version = version->older)
        ok = prepare_version(self, version, err);
    ok = ok && (self->store = store_open(config->state, STORE_CREATE, err)) != NULL;
    if (ok) {
        self->state = store_state_of(self->store);
        self->flights = flights_new(self);
        self->desk = key_desk_new(self);
        if (role->start != NULL)
            role->start(self);
        node_offer_pool(self, config->offered_pool);
    }
    ok = ok && check_kind_of_input(self, err) && check_alphabet(self, err) &&
         check_room(self, err) && (self->exporter = export_open(self, err)) != NULL &&
         (self->intake = intake_open(self, err)) != NULL && node_flush(self, err);
    if (ok)
        return self;
    node_close(self);
    return NULL;
}

/* Lets the workers finish without starting anything new. */
static void quieten(node *self)
{
    if (self->link != LINK_DOWN)
        node_drop_link(self, "this daemon is stopping");
    if (self->intake != NULL)
        intake_stop(self->intake);
    true_random_interrupt(self->random);
    workers_drain(self->pool);
}

bool node_shut_down(node *self, error_msg *err)
{
    quieten(self);
    store_save_soon(self->store);
    bool ok = node_flush(self, err);
    /* That flush may have started to erase spent input. */
    workers_drain(self->pool);
    ok = ok && node_flush(self, err);
    key_desk_refuse_all(self->desk, "the daemon is stopping");
    return ok;
}

void node_close(node *self)
{
    if (self == NULL)
        return;
    if (self->store != NULL) {
        quieten(self);
        key_desk_free(self->desk);
        flights_free(self->flights);
        if (self->role->stop != NULL)
            self->role->stop(self);
    }
    intake_close(self->intake);
    export_close(self->exporter);
    store_close(self->store);
    for (size_t i = 0; i < ARRAY_LENGTH(self->versions); i++)
        block_setup_close(&self->versions[i].blocks);
    true_random_close(self->random);
    outbox_clear(self);
    free(self->outbox);
    secret_free(self->offered_pool);
    free(self);
}

void node_offer_pool(node *self, const auth_pool *pool)
{
    if (handshake_offer_pool(self, pool) && self->link != LINK_DOWN)
        node_drop_link(self, "there is a new authentication pool to agree on");
}

void node_resume(node *self)
{
    if (self->role->resume != NULL)
        self->role->resume(self);
}

void node_connected(node *self)
{
    self->last_heard = self->last_sent_state = self->now;
    handshake_begin(self);
}

void node_disconnected(node *self, const char *why)
{
    const link_phase before = self->link;
    self->link = LINK_DOWN;
    self->leaving = false;
    outbox_clear(self);
    error_msg problem;
    error_set(&problem, "%s%s", before == LINK_UP ? "link lost: " : "", why);
    /* A refusal says more than the hang-up after it. */
    if (before != LINK_REFUSED)
        node_note_link_problem(self, problem.text);
    if (before != LINK_UP)
        return;
    store_save_soon(self->store);
    flights_interrupt(self->flights);
    key_desk_link_lost(self->desk);
}

void node_drop_link(node *self, const char *why)
{
    self->transport.drop(self->transport.context);
    node_disconnected(self, why);
}

static bool take_state(node *self, const state_message *state, error_msg *err)
{
    const state_message *before = &self->peer;
    if (state->generation < before->generation || state->raw_end < before->raw_end ||
        state->key_assigned < before->key_assigned)
        return FAIL(err, "counters that run backwards");
    self->peer = *state;
    self->peer_generation_is_new |= state->generation != self->state->peer_generation;
    counters_note_peer(self->store, self->state->peer_id, state->generation);
    return true;
}

static bool dispatch(node *self, message *in, error_msg *err)
{
    if (self->link != LINK_UP)
        return handshake_receive(self, in, err);
    if (!message_is_in(in->type, node_protocol(self)))
        return FAIL(err, "a message that protocol version %" PRIu32 " lacks",
                    node_protocol(self)->number);
    if (in->type == MESSAGE_STATE && !take_state(self, &in->state, err))
        return false;
    if (in->type != MESSAGE_FLOW)
        return self->role->receive(self, in, err);
    self->waiting.heard = in->flow;
    return true;
}

void node_receive(node *self, const bitvec *bytes)
{
    if (self->link == LINK_DOWN)
        return;
    self->last_heard = self->now;
    message in;
    error_msg err;
    error_set(&err, "a malformed or unexpected message");
    if (message_decode(bytes, &in) && dispatch(self, &in, &err))
        return;
    error_prefix(&err, "%s broke the protocol", node_peer_name(self));
    node_drop_link(self, err.text);
}

void node_tick(node *self, double now)
{
    /* Of a long gap, or a jump of the clock, one second counts: nobody was served during it. */
    const double gap = fmax(now - self->last_tick, 0), counted = fmin(gap, 1);
    const uint64_t elapsed_ms =
        (uint64_t)(1000 * (self->now + counted)) - (uint64_t)(1000 * self->now);
    self->last_tick = now;
    self->now += gap;
    self->last_heard += gap - counted;
    const bool pairing = self->link == LINK_UP && !intake_is_backed_up(self->intake);
    counters_advance_clocks(self->store, elapsed_ms, pairing ? elapsed_ms : 0);
    if (self->peer_generation_is_new)
        store_save_soon(self->store);
    self->peer_generation_is_new = false;

    if (self->link != LINK_DOWN &&
        self->now - self->last_heard > self->config->link_timeout_seconds)
        node_drop_link(self, "the peer has fallen silent");
    farewell_tick(self);
    key_desk_tick(self->desk);
    export_tick(self->exporter);
}

static void report_state(node *self)
{
    const bool news = self->link == LINK_UP && self->state->generation != self->reported_generation;
    if (!news && self->now - self->last_sent_state < KEEP_ALIVE_SECONDS)
        return;
    node_send(self, &(message){.type = MESSAGE_STATE, .state = handshake_state(self)});
    self->last_sent_state = self->now;
    if (self->link == LINK_UP)
        self->reported_generation = self->state->generation;
}

bool node_flush(node *self, error_msg *err)
{
    if (self->link == LINK_UP && self->role->advance != NULL)
        self->role->advance(self);
    if (self->link == LINK_UP)
        waiting_report(self);
    export_stage(self->exporter);
    if (!store_commit(self->store, err))
        return false;
    intake_after_commit(self->intake, flights_loaded_up_to(self->flights),
                        flights_pulses_loaded_up_to(self->flights));
    if (!export_publish(self->exporter, err)) {
        store_fail(self->store, err);
        return false;
    }
    report_state(self);
    outbox_release(self);
    key_desk_send_replies(self->desk);
    return true;
}
