/* RAND_set_rand_method is the one short way to seed OpenSSL. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include "tests/support/simulated_link.h"

#include <math.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "alice/role.h"
#include "bob/role.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "lib/simulation/synthetic.h"
#include "node/input/intake.h"
#include "tests/support/event_source.h"
#include "tests/support/scratch.h"

struct transit {
    bitvec bytes;
    bool bulk;
    struct transit *next;
};

static const char LATE_PREFIX[] = "late-";

static prng generator;

static int seeded_bytes(unsigned char *out, int count)
{
    for (int i = 0; i < count; i++)
        out[i] = (unsigned char)prng_next(&generator);
    return 1;
}

static void write_file(const link_end *end, const char *name, const void *data, size_t bytes)
{
    char *draft = path_join(end->folder, "draft"), *path = path_join(end->folder, name);
    error_msg err;
    REQUIRE(file_create(draft, 0600, data, bytes, &err) && rename(draft, path) == 0);
    free(draft);
    free(path);
}

void link_end_configure(link_end *end, const char *settings)
{
    char *text = xasprintf("%s\nformat = \"%s\";\nlink = { host = \"127.0.0.1\"; port = 1; "
                           "psk_file = \"link.psk\"; timeout_seconds = 2; };\n",
                           settings, strstr(settings, "events") != NULL ? "npy" : "u16le");
    write_file(end, "qkdrecon.conf", text, strlen(text));
    free(text);
}

static void set_up_end(simulated_link *self, link_end *end, const node_role *role,
                       const char *settings)
{
    *end = (link_end){.link = self,
                      .peer = role->is_alice ? &self->bob : &self->alice,
                      .role = role,
                      .folder = path_join(self->folder, role->name),
                      .pool = workers_start(0)};
    char *inbox_folder = path_join(end->folder, "inbox"), unused_key[64];
    error_msg err;
    REQUIRE(folder_ensure(inbox_folder, 0700, &err));
    free(inbox_folder);
    memset(unused_key, '0', sizeof unused_key);
    write_file(end, "link.psk", unused_key, sizeof unused_key);
    link_end_configure(end, settings);
}

simulated_link *simulated_link_new(uint64_t seed, const char *settings)
{
    static const RAND_METHOD seeded = {.bytes = seeded_bytes};
    generator = prng_seeded(seed, 1);
    REQUIRE(RAND_set_rand_method(&seeded) == 1);
    log_setup("simulated", getenv("SIMULATED_LINK_LOG") != NULL ? LOG_DEBUG : LOG_CRIT);

    simulated_link *self = xcalloc(1, sizeof *self);
    *self = (simulated_link){.folder = scratch_new(), .order = prng_seeded(seed, 0), .now = 1000};
    set_up_end(self, &self->alice, &alice_role, settings);
    set_up_end(self, &self->bob, &bob_role, settings);
    simulated_link_give_pool(self);
    return self;
}

static void lose_sent(link_end *sender)
{
    while (sender->sent != NULL) {
        struct transit *lost = sender->sent;
        sender->sent = lost->next;
        bitvec_free(&lost->bytes);
        free(lost);
    }
}

static void tear_down_end(link_end *end)
{
    link_end_crash(end);
    lose_sent(end);
    workers_stop(end->pool);
    free(end->folder);
}

void simulated_link_free(simulated_link *self)
{
    self->hooks = (link_hooks){0};
    tear_down_end(&self->alice);
    tear_down_end(&self->bob);
    scratch_remove(self->folder);
    free(self);
    RAND_set_rand_method(NULL);
}

static void queue(link_end *sender, bitvec *bytes, bool bulk)
{
    struct transit **last = &sender->sent;
    while (*last != NULL)
        last = &(*last)->next;
    if (sender->connected && sender->peer->connected) {
        *last = xcalloc(1, sizeof **last);
        **last = (struct transit){.bytes = *bytes, .bulk = bulk};
        *bytes = (bitvec){0};
    }
    bitvec_free(bytes);
}

void link_end_inject(link_end *sender, const void *data, size_t bytes, bool bulk)
{
    bitvec copy = {0};
    for (size_t i = 0; i < bytes; i++)
        bitvec_put(&copy, ((const uint8_t *)data)[i], 8);
    queue(sender, &copy, bulk);
}

static void send_message(void *context, bitvec *bytes, bool bulk)
{
    link_end *sender = context;
    const link_hooks *hooks = &sender->link->hooks;
    if (hooks->sent == NULL || hooks->sent(hooks->context, sender, bytes))
        queue(sender, bytes, bulk);
    bitvec_free(bytes);
}

static void hang_up(void *context)
{
    link_end *end = context;
    end->connected = false;
    lose_sent(end->peer);
}

static void enter(link_end *end)
{
    const link_hooks *hooks = &end->link->hooks;
    if (hooks->enter != NULL)
        hooks->enter(hooks->context, end);
}

static bool leave(link_end *end)
{
    const link_hooks *hooks = &end->link->hooks;
    return hooks->leave == NULL || hooks->leave(hooks->context, end);
}

static void finish_event(link_end *end, bool carries_on)
{
    if (!leave(end) || !carries_on)
        link_end_crash(end);
}

void link_end_crash(link_end *end)
{
    hang_up(end);
    if (end->config == NULL)
        return;
    enter(end);
    node_close(end->node);
    end->node = NULL;
    leave(end);
    config_free(end->config);
    end->config = NULL;
}

void link_end_stop(link_end *end)
{
    enter(end);
    if (end->node != NULL)
        node_shut_down(end->node, &end->failure);
    finish_event(end, false);
}

bool link_end_start(link_end *end)
{
    REQUIRE(end->node == NULL);
    char *path = path_join(end->folder, "qkdrecon.conf");
    end->config = config_load(path, end->role->is_alice);
    free(path);
    if (end->config == NULL)
        return FAIL(&end->failure, "bad settings; set SIMULATED_LINK_LOG to see why");
    end->frozen = false;
    enter(end);
    end->node =
        node_open(end->config, end->role, end->pool, &(node_transport){send_message, hang_up, end},
                  end->link->now, &end->failure);
    finish_event(end, end->node != NULL);
    return end->node != NULL;
}

static void notice_inbox(link_end *end)
{
    if (end->node != NULL)
        inbox_watch_notice(intake_watch(end->node->intake));
    end->must_flush = true;
}

void link_end_put(link_end *end, const char *name, const void *data, size_t bytes)
{
    char *path = xasprintf("%s%s", end->input_is_late ? LATE_PREFIX : "inbox/", name);
    write_file(end, path, data, bytes);
    free(path);
    notice_inbox(end);
}

static bool admit_if_late(void *context, const char *name, error_msg *err)
{
    (void)err;
    const link_end *end = context;
    if (strncmp(name, LATE_PREFIX, strlen(LATE_PREFIX)) != 0)
        return true;
    char *from = path_join(end->folder, name);
    char *to = xasprintf("%s/inbox/%s", end->folder, name + strlen(LATE_PREFIX));
    REQUIRE(rename(from, to) == 0);
    free(from);
    free(to);
    return true;
}

void link_end_admit_input(link_end *end)
{
    error_msg err;
    REQUIRE(folder_each(end->folder, admit_if_late, end, &err));
    end->input_is_late = false;
    notice_inbox(end);
}

static void feed_events(simulated_link *self, const char *name, const event_model *model,
                        uint64_t seed)
{
    event_list lists[2];
    event_lists_draw(lists, model, seed);
    for (size_t side = 0; side < 2; side++) {
        size_t bytes = 0;
        uint8_t *file = event_list_file(&lists[side], &bytes);
        link_end_put(side == 0 ? &self->alice : &self->bob, name, file, bytes);
        free(file);
    }
    event_lists_free(lists);
}

void simulated_link_feed(simulated_link *self, const char *name, size_t symbols, double error_rate,
                         uint64_t seed)
{
    const node_config *config = self->alice.config != NULL ? self->alice.config : self->bob.config;
    REQUIRE(config != NULL);
    if (config->model.sifts) {
        /* Even bases suit small blocks under bb84, and uneven ones fill a frame. */
        const double test_basis = config->model.kind == SECURITY_BB84 ? 0.5 : 0.1;
        feed_events(self, name,
                    &(event_model){config->model.alphabet,
                                   symbols,
                                   test_basis,
                                   {error_rate, error_rate},
                                   SIMULATED_PULSES_A_CLICK},
                    seed);
        return;
    }
    synthetic source = synthetic_start(
        &(synthetic_model){.alphabet = config->model.alphabet, .error_rate = error_rate}, seed);
    uint16_t *both = xcalloc(2 * symbols, sizeof *both);
    synthetic_fill(&source, both, both + symbols, symbols);
    link_end_put(&self->alice, name, both, symbols * sizeof *both);
    link_end_put(&self->bob, name, both + symbols, symbols * sizeof *both);
    free(both);
}

static void give_pool(link_end *end, const auth_pool *pool)
{
    write_file(end, "auth.pool", pool, sizeof *pool);
    if (end->node == NULL)
        return;
    enter(end);
    node_offer_pool(end->node, pool);
    end->must_flush = true;
    finish_event(end, true);
}

void simulated_link_give_pool(simulated_link *self)
{
    auth_pool *pool = auth_pool_generate(NULL, NULL);
    give_pool(&self->alice, pool);
    give_pool(&self->bob, pool);
    secret_free(pool);
}

static void disconnect(link_end *end)
{
    hang_up(end);
    node_disconnected(end->node, "the connection was closed");
}

void simulated_link_cut(simulated_link *self)
{
    link_end *first = prng_below(&self->order, 2) ? &self->alice : &self->bob;
    link_end *end = first->connected ? first : first->peer;
    if (!end->connected)
        return;
    enter(end);
    disconnect(end);
    end->must_flush = true;
    finish_event(end, true);
}

/* An urgent message may overtake bulk ones, but never the other way round. */
static void deliver(link_end *end)
{
    simulated_link *self = end->link;
    struct transit **next = &end->peer->sent;
    if (prng_below(&self->order, 2))
        while (*next != NULL && (*next)->bulk)
            next = &(*next)->next;
    if (*next == NULL)
        next = &end->peer->sent;
    struct transit *arrived = *next;
    REQUIRE(arrived != NULL);
    *next = arrived->next;
    if (self->hooks.arriving == NULL ||
        self->hooks.arriving(self->hooks.context, end->peer, &arrived->bytes))
        node_receive(end->node, &arrived->bytes);
    bitvec_free(&arrived->bytes);
    free(arrived);
}

typedef enum {
    EVENT_FLUSH,
    EVENT_MESSAGE,
    EVENT_JOBS,
    EVENT_CLOSE,
    EVENT_KINDS
} event_kind;

/* Whether there are jobs shows only in running them. */
static bool try_event(link_end *end, event_kind kind)
{
    const bool possible[EVENT_KINDS] = {end->must_flush, end->peer->sent != NULL, true,
                                        end->connected && !end->peer->connected &&
                                            !end->link->relayed};
    if (end->node == NULL || end->frozen || !possible[kind])
        return false;
    bool happened = true, carries_on = true;
    enter(end);
    if (kind == EVENT_FLUSH)
        carries_on = node_flush(end->node, &end->failure);
    else if (kind == EVENT_MESSAGE)
        deliver(end);
    else if (kind == EVENT_JOBS)
        happened = workers_collect(end->pool);
    else
        disconnect(end);
    if (happened)
        end->must_flush = kind != EVENT_FLUSH;
    finish_event(end, carries_on);
    return happened;
}

bool simulated_link_step(simulated_link *self)
{
    const uint32_t first = prng_below(&self->order, 2 * EVENT_KINDS);
    for (uint32_t i = first; i < first + 2 * EVENT_KINDS; i++)
        if (try_event(i % 2 ? &self->alice : &self->bob, (event_kind)(i / 2 % EVENT_KINDS)))
            return true;
    return false;
}

static bool awaits_connection(const link_end *end)
{
    return end->node != NULL && !end->frozen && !end->connected;
}

static void tick_end(link_end *end, bool connects)
{
    if (end->node == NULL || end->frozen)
        return;
    enter(end);
    node_tick(end->node, end->link->now);
    if (connects) {
        end->connected = true;
        node_connected(end->node);
    }
    end->must_flush = true;
    finish_event(end, true);
}

void link_end_reconnect(link_end *end)
{
    enter(end);
    if (end->connected)
        disconnect(end);
    end->must_flush = true;
    finish_event(end, true);
    tick_end(end, true);
}

void simulated_link_tick(simulated_link *self, double seconds)
{
    self->now += seconds;
    const bool connects = !self->unplugged && !self->relayed && awaits_connection(&self->alice) &&
                          awaits_connection(&self->bob);
    tick_end(&self->alice, connects);
    tick_end(&self->bob, connects);
}

void simulated_link_run(simulated_link *self, double seconds)
{
    for (long ticks = lround(10 * seconds); ticks > 0; ticks--) {
        simulated_link_tick(self, 0.1);
        while (simulated_link_step(self))
            continue;
    }
}
