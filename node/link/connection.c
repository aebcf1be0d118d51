#include "node/link/connection.h"

#include <string.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "node/base/context.h"
#include "node/keys/key_desk.h"
#include "node/link/flights.h"
#include "node/link/waiting.h"
#include "node/store/store.h"
#include "node/store/tapes.h"

/* A wrong folder looks just like a lost store, and a reset would then lose the right one's key. */
#define REMEDY                                                                                     \
    "; check that `state` names the right folder and that its disk is mounted, or else run "       \
    "'qkdrecon reset' on both nodes, which erases their key"

state_message handshake_state(const node *self)
{
    const store_state *state = self->state;
    return (state_message){.generation = state->generation,
                           .raw_spent = state->raw_spent,
                           .raw_end = state->raw_end,
                           .key_assigned = state->key_assigned,
                           .key_end = state->key_end,
                           .granted_bytes = state->granted_bytes};
}

static void erase_pool_file(const node *self, uint64_t id)
{
    error_msg err;
    if (!auth_pool_erase(self->config->auth_pool_path, id, &err))
        log_line(LOG_WARNING, "%s; that pool is in the store now, so remove the file", err.text);
}

bool handshake_offer_pool(node *self, const auth_pool *pool)
{
    const bool imported = pool != NULL && tapes_pool_was_imported(self->store, pool->id);
    erase_pool_file(self, imported ? pool->id : 0);
    if (pool == NULL || imported ||
        (self->offered_pool != NULL && self->offered_pool->id == pool->id))
        return false;
    secret_free(self->offered_pool);
    self->offered_pool = memcpy(secret_alloc(1, sizeof *pool), pool, sizeof *pool);
    return true;
}

/* A greeting rests on TLS alone, so one that asks for less than was once spoken may be forged. */
static uint64_t oldest_version(const node *self)
{
    uint64_t version = PROTOCOL_NEWEST;
    while (version > self->state->protocol && self->versions[version - 1].config != NULL)
        version--;
    return version;
}

static uint64_t common_version(const hello_message *one, const hello_message *other)
{
    return one->newest_version < other->newest_version ? one->newest_version
                                                       : other->newest_version;
}

void handshake_begin(node *self)
{
    const store_state *state = self->state;
    /* The peer holds us to the generation that we name, so it must be a durable one. */
    error_msg ignored;
    store_commit(self->store, &ignored);
    self->link = LINK_GREETING;
    self->our_hello =
        (hello_message){.oldest_version = oldest_version(self),
                        .newest_version = PROTOCOL_NEWEST,
                        .is_alice = self->config->is_alice,
                        .store_id = state->id,
                        .peer_store_id = state->peer_id,
                        .peer_generation = state->peer_generation,
                        .auth_pool = state->auth_pool,
                        .offered_pool = self->offered_pool != NULL ? self->offered_pool->id : 0,
                        .auth_next = state->auth_next,
                        .auth_end = state->auth_end,
                        .state = handshake_state(self)};
    for (uint64_t version = self->our_hello.oldest_version; version <= PROTOCOL_NEWEST; version++)
        memcpy(hello_terms(&self->our_hello, version), self->versions[version].config->terms,
               TERMS_MAX);
    node_send(self, &(message){.type = MESSAGE_HELLO, .hello = self->our_hello});
}

static bool store_is_as_remembered(const hello_message *hello, const hello_message *witness,
                                   error_msg *err)
{
    const char *name = hello->is_alice ? "Alice" : "Bob";
    if (witness->peer_store_id != 0 && witness->peer_store_id != hello->store_id)
        return FAIL(err, "%s's store is new, emptied or from another link" REMEDY, name);
    if (hello->state.generation < witness->peer_generation)
        return FAIL(err,
                    "%s's store is older than the peer has seen it, as if restored from a "
                    "backup" REMEDY,
                    name);
    return true;
}

static bool counters_fit(const hello_message *alice, const hello_message *bob)
{
    /* Alice commits each step before Bob hears of it, so she is never behind. */
    const state_message *a = &alice->state, *b = &bob->state;
    return b->raw_spent <= a->raw_spent && a->raw_spent <= b->raw_end && b->raw_end <= a->raw_end &&
           b->key_assigned <= a->key_assigned && a->key_assigned <= b->key_end &&
           b->key_end <= a->key_end &&
           (alice->auth_pool != bob->auth_pool ||
            (alice->auth_next <= bob->auth_end && bob->auth_next <= bob->auth_end &&
             bob->auth_end <= alice->auth_end));
}

/* Whether a node is to import the pool that it offers, and where. The other may have done so. */
static bool imports_pool(const hello_message *hello, const hello_message *other, uint64_t *position)
{
    const uint64_t pool = hello->offered_pool;
    if (pool != 0 && pool == other->offered_pool) {
        *position = hello->auth_end > other->auth_end ? hello->auth_end : other->auth_end;
        return true;
    }
    *position = other->auth_next;
    return pool != 0 && pool == other->auth_pool && *position >= hello->auth_end;
}

static bool judge(const hello_message *alice, const hello_message *bob, error_msg *err)
{
    if (alice->is_alice == bob->is_alice)
        return FAIL(err, "both ends have the same role; one must be Alice and the other Bob");
    const uint64_t version = common_version(alice, bob);
    if (version < alice->oldest_version || version < bob->oldest_version)
        return FAIL(err,
                    "Alice speaks protocol versions %u to %u and Bob %u to %u; upgrade the older "
                    "node. If it is up to date, someone is altering the link",
                    (unsigned)alice->oldest_version, (unsigned)alice->newest_version,
                    (unsigned)bob->oldest_version, (unsigned)bob->newest_version);
    if (!terms_match(hello_terms(alice, version), "at Alice", hello_terms(bob, version), "at Bob",
                     err) ||
        !store_is_as_remembered(alice, bob, err) || !store_is_as_remembered(bob, alice, err))
        return false;
    if (!counters_fit(alice, bob))
        return FAIL(err, "the two stores contradict each other" REMEDY);
    uint64_t position = 0;
    if (alice->auth_pool != bob->auth_pool && !imports_pool(alice, bob, &position) &&
        !imports_pool(bob, alice, &position))
        return FAIL(err, "the authentication pools differ; give both nodes the same new one from "
                         "'qkdrecon auth-pool'");
    return true;
}

static void refuse(node *self, const char *why)
{
    error_msg problem;
    error_set(&problem, "link refused: %s", why);
    self->link = LINK_REFUSED;
    node_note_link_problem(self, problem.text);
}

static void answer(node *self, const hello_message *theirs)
{
    self->peer_hello = *theirs;
    const hello_message *ours = &self->our_hello;
    const hello_message *alice = ours->is_alice ? ours : theirs,
                        *bob = ours->is_alice ? theirs : ours;
    message out = {.type = MESSAGE_ANSWER};
    error_msg why;
    bool accepted = judge(alice, bob, &why);
    /* Only Alice knows how much of her key Bob has confirmed. */
    if (accepted && bob->state.key_end < self->state->key_confirmed)
        accepted = FAIL(&why, "Bob's store lacks key that he had confirmed" REMEDY);
    self->link = LINK_ACCEPTED;
    if (!accepted) {
        snprintf(out.refusal.reason, REASON_MAX, "%.*s", REASON_MAX - 1, why.text);
        refuse(self, why.text);
    }
    node_send(self, &out);
}

static void settle_pool(node *self)
{
    uint64_t position = 0;
    if (imports_pool(&self->our_hello, &self->peer_hello, &position)) {
        const auth_pool *pool = self->offered_pool;
        tapes_import_pool(self->store, pool->id, position, pool->keys, sizeof pool->keys);
        error_msg ignored;
        if (!store_commit(self->store, &ignored))
            return;
        erase_pool_file(self, pool->id);
        secret_free(self->offered_pool);
        self->offered_pool = NULL;
        log_line(LOG_INFO, "took in a pool of %d authentication keys", AUTH_POOL_KEYS);
    } else if (self->our_hello.auth_pool == self->peer_hello.auth_pool) {
        tapes_spend_auth(self->store, self->peer_hello.auth_next);
    }
    if (self->offered_pool != NULL)
        log_line(LOG_WARNING, "%s is not used, because %s does not have the same file",
                 self->config->auth_pool_path, node_peer_name(self));
}

static void adopt_version(node *self)
{
    const uint64_t version = common_version(&self->our_hello, &self->peer_hello);
    self->config = self->versions[version].config;
    self->blocks = &self->versions[version].blocks;
    counters_note_protocol(self->store, version);
    if (node_protocol(self)->weakness != NULL)
        log_line(LOG_WARNING, "%s speaks only protocol version %u, %s; upgrade that node",
                 node_peer_name(self), (unsigned)version, node_protocol(self)->weakness);
}

static void fall_into_step(node *self)
{
    const hello_message *peer = &self->peer_hello;
    const store_state *state = self->state;
    self->peer = peer->state;
    counters_note_peer(self->store, peer->store_id, peer->state.generation);
    store_start_generations(self->store);
    adopt_version(self);

    /* Whatever Alice stored and Bob did not is taken back; whatever she spent, he spends too. */
    if (self->config->is_alice) {
        tapes_truncate(self->store,
                       peer->auth_pool == state->auth_pool ? peer->auth_end : state->auth_end,
                       peer->state.key_end);
        flights_confirm_keys(self->flights, peer->state.key_end, true);
    } else {
        flights_skip_to(self->flights, peer->state.raw_spent);
    }
    settle_pool(self);

    self->link = LINK_UP;
    self->was_ever_up = true;
    self->link_problem.text[0] = '\0';
    self->reported_generation = UINT64_MAX;
    log_line(LOG_NOTICE, "link up with %s", node_peer_name(self));
    waiting_restart(self);
    self->events->link_up(self);
    key_desk_link_up(self->desk);
}

bool handshake_receive(node *self, const message *in, error_msg *err)
{
    if (self->link == LINK_REFUSED || in->type == MESSAGE_STATE)
        return true;
    if (self->link == LINK_GREETING && in->type == MESSAGE_HELLO)
        answer(self, &in->hello);
    else if (self->link != LINK_ACCEPTED || in->type != MESSAGE_ANSWER)
        return FAIL(err, "a message before the greeting was over");
    else if (in->refusal.reason[0] != '\0')
        refuse(self, in->refusal.reason);
    else
        fall_into_step(self);
    return true;
}

/* Enough for long blocks. It is also how long a peer with leaked credentials can hold on. */
static const double FAREWELL_SECONDS = 30;

static void hang_up(node *self)
{
    self->events->link_broken(self, "reconnecting, since the link's credentials have changed");
}

void farewell_begin(node *self)
{
    if (self->link == LINK_DOWN || self->leaving)
        return;
    const bool is_alice = self->config->is_alice;
    if (self->link != LINK_UP || (!is_alice && !node_protocol(self)->has_leave)) {
        hang_up(self);
        return;
    }
    log_line(LOG_NOTICE, "the link's credentials have changed%s; finishing the work under way",
             is_alice ? " at one end" : "");
    self->leaving = true;
    self->leave_by = self->now + FAREWELL_SECONDS;
    if (!is_alice)
        node_send(self, &(message){.type = MESSAGE_LEAVE});
}

static bool is_at_rest(const node *self)
{
    const store_state *state = self->state;
    return flights_count(self->flights) == 0 && state->key_confirmed == state->key_end &&
           self->peer.key_assigned == state->key_assigned;
}

void farewell_tick(node *self)
{
    if (self->leaving &&
        (self->now >= self->leave_by || (self->config->is_alice && is_at_rest(self))))
        hang_up(self);
}
