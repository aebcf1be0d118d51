#include "tests/faults/trial.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/keys/key_desk.h"
#include "node/link/flights.h"

const char *const fault_names[] = {"kill",
                                   "power cut",
                                   "torn power cut",
                                   "power cut at both",
                                   "kill, then power cut",
                                   "I/O error",
                                   "I/O error, then power cut",
                                   "full disk",
                                   "cut connection",
                                   "silence",
                                   "receiver killed",
                                   "sender killed",
                                   "receiver stops",
                                   "receiver freezes",
                                   "clock forward",
                                   "clock back",
                                   "no fault"};

static disk *disk_of(trial *self, const link_end *end)
{
    return &self->disks[end->role->is_alice];
}

static void cut_power(trial *self, const link_end *end)
{
    disk_of(self, end)->dead = self->lost_power[end->role->is_alice] = true;
}

static void strike_disk(trial *self, link_end *end)
{
    const fault_kind fault = self->fault;
    disk *target = disk_of(self, end);
    self->victim = end;
    self->upsets++;
    target->dead = fault == FAULT_KILL || fault == FAULT_KILL_THEN_POWER_CUT;
    target->fail_next = fault == FAULT_IO_ERROR || fault == FAULT_IO_ERROR_THEN_POWER_CUT;
    target->full = fault == FAULT_FULL_DISK;
    if (target->full)
        self->ticks_to_recovery = 15;
    if (fault == FAULT_KILL_THEN_POWER_CUT || fault == FAULT_IO_ERROR_THEN_POWER_CUT)
        self->steps_to_power_cut = 1 + prng_below(&self->chance, 60);
    if (fault >= FAULT_POWER_CUT && fault <= FAULT_POWER_CUT_AT_BOTH)
        cut_power(self, end);
    if (fault == FAULT_POWER_CUT_AT_BOTH)
        cut_power(self, end->peer);
}

static void cut_power_afterwards(trial *self)
{
    self->steps_to_power_cut = 0;
    self->upsets++;
    cut_power(self, self->victim);
}

static void before_disk_step(void *context, disk *which)
{
    trial *self = context;
    link_end *end = which == &self->disks[1] ? &self->link->alice : &self->link->bob;
    if (!self->spared && self->disk_steps++ == self->fault_at && self->fault < FAULT_CUT)
        strike_disk(self, end);
    else if (end == self->victim && self->steps_to_power_cut > 0 && --self->steps_to_power_cut == 0)
        cut_power_afterwards(self);
}

static void strike_link(trial *self, link_end *receiver)
{
    const fault_kind fault = self->fault;
    const bool clock_jumps = fault == FAULT_CLOCK_FORWARD || fault == FAULT_CLOCK_BACK;
    self->victim = fault == FAULT_SENDER_KILLED ? receiver->peer : receiver;
    self->upsets += !clock_jumps;
    self->must_act = fault == FAULT_CUT || fault == FAULT_RECEIVER_STOPS;
    self->silent = fault == FAULT_SILENCE;
    receiver->frozen = fault == FAULT_RECEIVER_FREEZES;
    if (receiver->frozen)
        self->ticks_to_recovery = 50;
    if (fault == FAULT_RECEIVER_KILLED || fault == FAULT_SENDER_KILLED)
        disk_of(self, self->victim)->dead = true;
    if (clock_jumps)
        self->link->now += fault == FAULT_CLOCK_FORWARD ? 1e6 : -900;
}

static bool on_arriving(void *context, link_end *sender, bitvec *bytes)
{
    trial *self = context;
    if (!self->spared && self->messages++ == self->fault_at && self->fault >= FAULT_CUT &&
        self->fault < FAULT_NONE)
        strike_link(self, sender->peer);
    return !self->silent &&
           (self->tamper == NULL || self->tamper(self->tamper_context, sender, bytes));
}

static bool on_sent(void *context, link_end *sender, bitvec *bytes)
{
    trial *self = context;
    if (disk_of(self, sender)->dead)
        return false;
    witness_message(&self->seen, sender, bytes);
    return true;
}

static void on_enter(void *context, link_end *end)
{
    disk_select(disk_of(context, end));
}

static bool on_leave(void *context, link_end *end)
{
    disk_select(NULL);
    return !disk_of(context, end)->dead;
}

static void revive(trial *self, link_end *end)
{
    disk *its = disk_of(self, end);
    for (int tries = 0; its->dead || end->node == NULL; tries++) {
        if (tries > 2)
            ck_abort_msg("%s: %s cannot start: %s", self->seen.story, end->role->name,
                         end->failure.text);
        link_end_crash(end);
        if (self->lost_power[end->role->is_alice])
            disk_lose_power(its, self->fault == FAULT_TORN_POWER_CUT ? &self->chance : NULL);
        its->dead = self->lost_power[end->role->is_alice] = false;
        if (!link_end_start(end) && its->full)
            return;
    }
}

static void revive_both(trial *self)
{
    revive(self, &self->link->alice);
    revive(self, &self->link->bob);
}

trial *trial_new(const char *name, const char *settings, uint64_t seed, fault_kind fault,
                 uint64_t fault_at)
{
    trial *self = xcalloc(1, sizeof *self);
    self->link = simulated_link_new(seed, settings);
    self->fault = fault;
    self->fault_at = fault_at;
    self->chance = prng_seeded(seed, 2 + fault_at);
    snprintf(self->seen.story, sizeof self->seen.story, "%s, seed %" PRIu64 ", %s at %" PRIu64,
             name, seed, fault_names[fault], fault_at);
    self->removed = path_join(self->link->folder, "removed");
    error_msg err;
    REQUIRE(folder_ensure(self->removed, 0700, &err));
    for (size_t i = 0; i < ARRAY_LENGTH(self->disks); i++) {
        self->disks[i] =
            (disk){.removed = self->removed, .before_step = before_disk_step, .context = self};
        disk_attach(&self->disks[i]);
    }
    self->link->hooks = (link_hooks){on_sent, on_arriving, on_enter, on_leave, self};
    return self;
}

void trial_free(trial *self)
{
    disk_detach(&self->disks[0]);
    disk_detach(&self->disks[1]);
    simulated_link_free(self->link);
    free(self->removed);
    free(self);
}

static void take_exports(trial *self)
{
    witness_take_exports(&self->seen, &self->link->alice);
    witness_take_exports(&self->seen, &self->link->bob);
}

void trial_run_events(trial *self, size_t events)
{
    for (size_t i = 0; i < events && simulated_link_step(self->link); i++) {
        const bool never_rests = i > 100000;
        EXPECT(&self->seen, !never_rests);
        if (self->must_act && self->fault == FAULT_CUT)
            simulated_link_cut(self->link);
        else if (self->must_act)
            link_end_stop(self->victim);
        self->must_act = false;
        /* At once, or a file that is published twice could hide by replacing itself. */
        if (self->exports && self->victim != NULL)
            take_exports(self);
    }
}

void trial_run_ticks(trial *self, size_t ticks)
{
    simulated_link *link = self->link;
    for (size_t i = 0; i < ticks; i++) {
        if (self->ticks_to_recovery > 0 && --self->ticks_to_recovery == 0)
            disk_of(self, self->victim)->full = self->victim->frozen = false;
        self->silent &= link->alice.connected || link->bob.connected;
        revive_both(self);
        simulated_link_tick(link, 0.1);
        trial_run_events(self, SIZE_MAX);
        if (self->exports)
            take_exports(self);
    }
}

static bool is_at_rest(trial *self, const link_end *end)
{
    const node *it = end->node;
    return it != NULL && !disk_of(self, end)->dead && it->link == LINK_UP &&
           flights_count(it->flights) == 0 && it->state->raw_end >= self->fed &&
           (it->state->raw_spent == it->state->raw_end || end->link->alice.node->paused != NULL) &&
           it->state->key_confirmed == it->state->key_end;
}

void trial_settle(trial *self)
{
    const simulated_link *link = self->link;
    size_t ticks = 0;
    do {
        const bool settles_in_time = ticks++ < 300;
        EXPECT(&self->seen, settles_in_time);
        trial_run_ticks(self, 1);
        if (self->steps_to_power_cut > 0)
            cut_power_afterwards(self);
    } while (self->ticks_to_recovery > 0 || self->silent || self->open_requests > 0 ||
             !is_at_rest(self, &link->alice) || !is_at_rest(self, &link->bob));
}

void trial_feed(trial *self, const char *name, size_t symbols)
{
    revive_both(self);
    simulated_link_feed(self->link, name, symbols, 0.02, self->fed);
    self->fed += symbols;
}

typedef struct {
    trial *owner;
    link_end *end;
    uint64_t bytes;    /* of a draw */
    assigned_key *key; /* to collect */
} request;

/* The node is dead if the reply could not have left it. */
static bool is_cut_short(const request *asked, const key_result *result)
{
    return disk_of(asked->owner, asked->end)->dead ||
           (result->outcome == KEYS_UNAVAILABLE && strstr(result->message, "stopping") != NULL);
}

static void finish(request *asked)
{
    asked->owner->open_requests--;
    free(asked);
}

static void on_drawn(void *context, const key_result *result)
{
    request *asked = context;
    trial *self = asked->owner;
    const bool delivered = !is_cut_short(asked, result) && result->outcome == KEYS_DELIVERED;
    for (size_t i = 0; delivered && i < result->count; i++) {
        assigned_key *key = witness_key(&self->seen, &result->keys[i]);
        EXPECT(&self->seen, !key->reached_master);
        key->reached_master = true;
        for (size_t side = 0; side < 2 && !self->keys_expire; side++)
            if (key->copies[side] == COPY_IN_DOUBT)
                key->copies[side] = COPY_WAITING;
    }
    if (!delivered && self->victim != NULL)
        self->refused_draw_bytes += asked->bytes;
    finish(asked);
}

static void on_collected(void *context, const key_result *result)
{
    request *asked = context;
    witness *seen = &asked->owner->seen;
    copy_state *copy = &asked->key->copies[asked->end->role->is_alice];
    if (is_cut_short(asked, result)) {
        *copy = *copy == COPY_WAITING ? COPY_IN_DOUBT : *copy;
    } else if (result->outcome == KEYS_DELIVERED) {
        EXPECT(seen, witness_key(seen, result->keys) == asked->key);
        EXPECT(seen, *copy != COPY_COLLECTED);
        *copy = COPY_COLLECTED;
    } else if (result->outcome != KEYS_UNAVAILABLE) {
        const bool drawn_key_is_kept = *copy != COPY_WAITING;
        EXPECT(seen, drawn_key_is_kept);
    }
    finish(asked);
}

bool trial_is_dead(trial *self, const link_end *end)
{
    return disk_of(self, end)->dead;
}

bool trial_begin_request(trial *self, link_end *end)
{
    if (end->node == NULL || end->frozen || trial_is_dead(self, end))
        return false;
    self->open_requests++;
    on_enter(self, end);
    return true;
}

/* NULL if the node takes no requests. */
static request *begin(trial *self, link_end *end)
{
    if (!trial_begin_request(self, end))
        return NULL;
    request *asked = xcalloc(1, sizeof *asked);
    *asked = (request){.owner = self, .end = end};
    return asked;
}

void trial_hand_over(trial *self, link_end *end)
{
    end->must_flush = true;
    on_leave(self, end);
}

static const char *slave_at(const link_end *end)
{
    return end->role->name;
}

void trial_draw(trial *self, link_end *end, size_t count, size_t key_bytes, bool with_local_slave)
{
    request *asked = begin(self, end);
    if (asked == NULL)
        return;
    key_service *service = key_desk_service(end->node->desk);
    const key_slave slaves[] = {{slave_at(end->peer), false}, {slave_at(end), true}};
    /* A draw that is refused on the spot must cost nothing. */
    if (end->node->link == LINK_UP && count * key_bytes <= service->available_bytes(service))
        asked->bytes = count * key_bytes;
    service->draw(service, &(key_draw){"master", slaves, 1 + with_local_slave, count, key_bytes},
                  on_drawn, asked);
    trial_hand_over(self, end);
}

void trial_collect(trial *self, link_end *end, copy_state state, size_t most)
{
    for (size_t i = 0; i < self->seen.key_count && most > 0; i++) {
        assigned_key *key = &self->seen.keys[i];
        request *asked = key->copies[end->role->is_alice] == state ? begin(self, end) : NULL;
        if (asked == NULL)
            continue;
        most--;
        asked->key = key;
        key_service *service = key_desk_service(end->node->desk);
        service->collect(service, &(key_collection){slave_at(end), "master", &key->id, 1},
                         on_collected, asked);
        trial_hand_over(self, end);
    }
}
