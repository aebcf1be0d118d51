/*
 * Plays feeds through the flow policy at default settings. The world is a model: files have rising
 * numbers, each node reads them at its own speed, and a block gives what the forecast says at the
 * true error rate, at once.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "alice/outlook.h"
#include "alice/policy.h"
#include "lib/base/memory.h"
#include "tests/support/simulated_link.h"
#include "tests/unit/unit.h"

enum {
    ALICE,
    BOB,
    NODES,
    FILES_MAX = 1 << 20,
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,
};
static const double FILES_READ_A_SECOND[NODES] = {2000, 200};

typedef enum {
    EVEN,
    RANDOM,    /* as a Poisson process */
    BUNCHED,   /* ten files a second apart, then a rest */
    STAGGERED, /* twenty gaps of a quarter of the period, then a long one */
    GAPPY,     /* even, but each node misses one file in fifty */
} cadence;

typedef enum {
    SOUND,
    DAEMONS_DOWN, /* files pile up in both inboxes */
    NO_DEVICE_AT_ALICE,
    NO_DEVICE_AT_BOB,
    NOTHING_DRAWN,
} trouble;

typedef struct {
    double seconds;
    uint32_t bits; /* a file; 0 for silence */
    double period, error_rate;
    cadence rhythm;
    trouble fault;
} season;

typedef struct {
    uint32_t bits;
    float error_rate;
    bool at[NODES], unpaired[NODES];
    double read_at[NODES];
} raw_file;

typedef struct {
    size_t next, oldest, newest; /* to read, and among the unpaired */
    uint64_t unpaired, set_aside;
    double may_read;
    char names[2][24];
} model_node;

typedef struct {
    simulated_link *link; /* for its settings and its scheme */
    node_config config;
    forecast_setup setup;
    prng chance;
    flow_outlook outlook;
    feed_pace pace;

    raw_file *files;
    size_t file_count, last_paired;
    model_node nodes[NODES];
    double now, waiting_since, waiting_errors;
    uint64_t waiting, stored_bits;
    bool drawing;

    uint64_t blocks, spent;
    double key_bits, first_key_at;
    uint64_t waits[WAIT_REASON_COUNT];
    wait_reason reason;
} world;

static void create(world *self, const char *settings)
{
    simulated_link *link = simulated_link_new(1, settings);
    ck_assert(link_end_start(&link->alice));
    const block_setup *blocks = link->alice.node->blocks;
    *self = (world){.link = link,
                    .config = *link->alice.config,
                    .setup = block_forecast_setup(blocks),
                    .chance = prng_seeded(1, 0),
                    .files = calloc(FILES_MAX, sizeof(raw_file)),
                    .drawing = true};
    ck_assert_ptr_nonnull(self->files);
    self->pace = (feed_pace){.idle_seconds = self->config.idle_seconds,
                             .block_bits = (double)self->config.block_symbols};
}

static void destroy(world *self)
{
    simulated_link_free(self->link);
    free(self->files);
}

static double key_of(const world *self, uint64_t symbols, double error_rate)
{
    return fmax(
        forecast_block(&self->setup, &(block_evidence){.symbols = symbols}, error_rate).key_bits,
        0);
}

static void leave_unpaired(world *self, size_t side, size_t number)
{
    self->files[number].unpaired[side] = false;
    self->nodes[side].unpaired--;
}

static void pair(world *self, size_t number)
{
    const raw_file *file = &self->files[number];
    leave_unpaired(self, ALICE, number);
    leave_unpaired(self, BOB, number);
    if (self->waiting == 0)
        self->waiting_since = self->now;
    self->waiting += file->bits;
    self->waiting_errors += (double)file->bits * file->error_rate;
    self->last_paired = number;
    pace_note(&self->pace, self->now, file->bits);
}

static bool is_backed_up(const world *self)
{
    return self->waiting >= 64 * self->config.block_symbols;
}

static void read_files(world *self, size_t side, double seconds)
{
    model_node *reader = &self->nodes[side];
    reader->may_read = fmin(seconds, 1) * FILES_READ_A_SECOND[side];
    for (; reader->next < self->file_count; reader->next++) {
        raw_file *file = &self->files[reader->next];
        if (!file->at[side])
            continue;
        if (reader->may_read-- < 0 || reader->unpaired == INPUT_WAITING_MAX || is_backed_up(self))
            return;
        file->unpaired[side] = true;
        file->read_at[side] = self->now;
        reader->unpaired++;
        if (file->unpaired[!side])
            pair(self, reader->next);
        else
            reader->newest = reader->next;
    }
}

static flow_backlog backlog_of(world *self, size_t side)
{
    model_node *reader = &self->nodes[side];
    flow_backlog backlog = {.catching_up = reader->next < self->file_count,
                            .unpaired = reader->unpaired};
    while (reader->oldest < reader->next && !self->files[reader->oldest].unpaired[side])
        reader->oldest++;
    if (reader->unpaired == 0)
        return backlog;
    while (!self->files[reader->newest].unpaired[side])
        reader->newest--;
    snprintf(reader->names[0], sizeof reader->names[0], "%zu", reader->oldest);
    snprintf(reader->names[1], sizeof reader->names[1], "%zu", reader->newest);
    backlog.oldest = reader->names[0];
    backlog.newest = reader->names[1];
    backlog.oldest_waited = self->now - self->files[reader->oldest].read_at[side];
    backlog.passed_over = reader->newest < self->last_paired;
    return backlog;
}

static void set_aside(world *self, const flow_decision *decision)
{
    const size_t side = decision->at_bob;
    model_node *reader = &self->nodes[side];
    ck_assert_uint_le(decision->count, SET_ASIDE_MAX);
    uint64_t count = 0;
    for (size_t i = reader->oldest; i < reader->next && count < decision->count; i++) {
        const raw_file *file = &self->files[i];
        if (!file->unpaired[side])
            continue;
        if (self->now - file->read_at[side] < decision->waited ||
            (decision->below != NULL && i > strtoull(decision->below, NULL, 10)))
            break;
        if (file->at[!side])
            ck_abort_msg("day %.1f: a file that has a partner was set aside",
                         self->now / (double)DAY);
        leave_unpaired(self, side, i);
        count++;
    }
    ck_assert_uint_gt(count, 0);
    reader->set_aside += count;
}

static void run_block(world *self, uint64_t symbols)
{
    const double error_rate = self->waiting_errors / (double)self->waiting;
    const double key = key_of(self, symbols, error_rate);
    const bool hopeless = key == 0 && key_of(self, self->config.block_symbols, error_rate) == 0;
    const block_record record = {.outcome = key > 0    ? OUTCOME_OK
                                            : hopeless ? OUTCOME_ERROR_RATE
                                                       : OUTCOME_TOO_SHORT,
                                 .symbols = symbols,
                                 .decoded_symbols = symbols,
                                 .symbol_errors = (uint64_t)llround(error_rate * (double)symbols),
                                 .key_bits = (uint64_t)key};
    outlook_learn(&self->outlook, 2, &record, NULL);
    self->waiting -= symbols;
    self->waiting_errors = error_rate * (double)self->waiting;
    self->waiting_since = self->pace.last_arrival;
    self->blocks++;
    self->spent += symbols;
    self->first_key_at = self->key_bits == 0 ? self->now : self->first_key_at;
    self->key_bits += key;
    self->stored_bits = self->drawing ? 0 : self->stored_bits + record.key_bits;
}

static flow_facts facts_of(world *self)
{
    const node_config *config = &self->config;
    return (flow_facts){.config = config,
                        .alice = backlog_of(self, ALICE),
                        .bob = backlog_of(self, BOB),
                        .backlogs_are_current = true,
                        .waiting = self->waiting,
                        .waited = self->now - self->waiting_since,
                        .quiet = self->now - self->pace.last_arrival,
                        .patience = pace_patience(&self->pace),
                        .backed_up = is_backed_up(self),
                        .full_block = config->block_symbols,
                        .sizes = outlook_sizes(&self->outlook, &self->setup, config->block_symbols),
                        .key_bits_stored = self->stored_bits,
                        .room_bytes = config->store_bytes - self->stored_bits / 8,
                        .auth_keys = AUTH_POOL_KEYS};
}

static void check_reason(world *self, const flow_facts *facts, wait_reason reason)
{
    const bool is_true = reason == WAIT_INPUT        ? self->waiting == 0
                         : reason == WAIT_MORE_INPUT ? self->waiting < self->config.block_symbols
                         : reason == WAIT_READING
                             ? facts->alice.catching_up || facts->bob.catching_up
                         : reason == WAIT_PARTNER ? facts->alice.unpaired + facts->bob.unpaired > 0
                                                  : reason == WAIT_STORE && !self->drawing;
    error_msg sentence = {.text = "as before"};
    if (reason != self->reason)
        flow_explain(facts, &(flow_decision){.reason = reason}, &sentence);
    if (!is_true || sentence.text[0] == '\0')
        ck_abort_msg("day %.1f: waits for %s", self->now / (double)DAY, wait_reason_names[reason]);
    self->reason = reason;
    self->waits[reason]++;
}

static void take_turn(world *self, double seconds)
{
    read_files(self, ALICE, seconds);
    read_files(self, BOB, seconds);
    for (;;) {
        const flow_facts facts = facts_of(self);
        const flow_decision decision = flow_decide(&facts);
        if (decision.action == FLOW_WAIT) {
            check_reason(self, &facts, decision.reason);
            return;
        }
        if (decision.action == FLOW_START)
            run_block(self, decision.count);
        else
            set_aside(self, &decision);
    }
}

/* In steps that grow while nothing happens. */
static void run_until(world *self, double end)
{
    for (const double start = self->now; self->now < end;) {
        const bool reading = self->nodes[ALICE].may_read < 0 || self->nodes[BOB].may_read < 0;
        const double step = fmin(reading ? 1 : fmax(1, (self->now - start) / 2), end - self->now);
        self->now = step < end - self->now ? self->now + step : end;
        take_turn(self, step);
    }
}

static double gap_after(world *self, const season *spell, size_t index)
{
    const double uniform = (prng_below(&self->chance, 1 << 30) + 0.5) / (1 << 30);
    switch (spell->rhythm) {
    case RANDOM:
        return -spell->period * log(uniform);
    case BUNCHED:
        return index % 10 < 9 ? 1 : 10 * spell->period - 9;
    case STAGGERED:
        return index % 21 < 20 ? spell->period / 4 : 16 * spell->period;
    default:
        return spell->period;
    }
}

/* Returns the bits that both nodes got. */
static double play(world *self, const season *spell)
{
    const double end = self->now + spell->seconds;
    self->drawing = spell->fault != NOTHING_DRAWN;
    self->stored_bits = 0;
    double bits = 0;
    for (size_t i = 0; spell->bits > 0 && self->now < end; i++) {
        const uint32_t missed = spell->rhythm == GAPPY ? prng_below(&self->chance, 50) : NODES;
        REQUIRE(self->file_count < FILES_MAX);
        raw_file *file = &self->files[self->file_count++];
        *file = (raw_file){.bits = spell->bits,
                           .error_rate = (float)spell->error_rate,
                           .at = {spell->fault != NO_DEVICE_AT_ALICE && missed != ALICE,
                                  spell->fault != NO_DEVICE_AT_BOB && missed != BOB}};
        bits += file->at[ALICE] && file->at[BOB] ? file->bits : 0;
        const double next = fmin(self->now + gap_after(self, spell, i), end);
        if (spell->fault == DAEMONS_DOWN) {
            self->now = next;
        } else {
            take_turn(self, 1);
            run_until(self, next);
        }
    }
    run_until(self, end);
    return bits;
}

static const season year[] = {
    {10 * HOUR, 12000, 6, 0.06, EVEN, SOUND},
    {4 * HOUR, 12000, 6, 0.02, EVEN, SOUND},
    {4 * HOUR, 2000, 1, 0.02, EVEN, SOUND},
    {36 * HOUR, 500, 1, 0.08, EVEN, SOUND},
    {10 * DAY, 0, 0, 0, EVEN, SOUND},
    {20 * DAY, 30000, 60, 0.08, EVEN, SOUND},
    {10 * DAY, 30000, 60, 0.08, RANDOM, SOUND},
    {2 * DAY, 30000, 60, 0.15, EVEN, SOUND},
    {5 * DAY, 30000, 60, 0.01, EVEN, SOUND},
    {2 * DAY, 5000, 10, 0.05, RANDOM, SOUND},
    {2 * DAY, 6000, 12, 0.07, BUNCHED, SOUND},
    {4 * DAY, 15000, 30, 0.08, STAGGERED, SOUND},
    {5 * DAY, 15000, 30, 0.04, GAPPY, SOUND},
    {DAY, 500, 0.864, 0.03, EVEN, DAEMONS_DOWN},
    {2 * DAY, 30000, 60, 0.03, EVEN, SOUND},
    {20 * HOUR, 1000, 1, 0.03, EVEN, NO_DEVICE_AT_BOB},
    {2 * DAY, 30000, 60, 0.03, EVEN, SOUND},
    {3 * DAY, 30000, 60, 0.03, EVEN, NO_DEVICE_AT_ALICE},
    {40 * DAY, 300000, 600, 0.08, EVEN, SOUND},
    {40 * DAY, 300000, 600, 0.06, RANDOM, SOUND},
    {2 * HOUR, 300000, 1, 0.02, EVEN, NOTHING_DRAWN},
    {2 * DAY, 0, 0, 0, EVEN, SOUND},
    {2 * DAY, 60000, 3, 0.095, EVEN, SOUND},
    {DAY, 60000, 30, 0.02, EVEN, NOTHING_DRAWN},
    {90 * DAY, 1800000, HOUR, 0.05, EVEN, SOUND},
    {110 * DAY, 43200000, DAY, 0.08, EVEN, SOUND},
    {10 * DAY, 0, 0, 0, EVEN, SOUND},
};

START_TEST(a_year_of_feeds_keeps_making_key)
{
    world link;
    create(&link, "security = \"bb84\";");
    const uint64_t full = link.config.block_symbols;
    double fed = 0;
    size_t feeds = 0, judged = 0;
    for (const season *spell = year; spell < year + ARRAY_LENGTH(year); spell++) {
        const double key_before = link.key_bits;
        const bool starts_clear = fed - (double)link.spent < (double)full;
        const double bits = play(&link, spell);
        fed += bits;
        const double possible = bits * key_of(&link, full, spell->error_rate) / (double)full;
        const double share = (link.key_bits - key_before) / possible;
        if (getenv("POLICY_LOG") != NULL)
            printf("season %d: %.3f\n", (int)(spell - year), share);
        feeds += spell->fault == SOUND && possible > 0;
        if (spell->fault == SOUND && starts_clear && possible > 0) {
            judged++;
            ck_assert_msg(share >= 0.85, "season %d gave %.3f", (int)(spell - year), share);
        }
        /* What a silence leaves behind could not have given key. */
        if (spell->bits == 0 && link.waiting > 0)
            ck_assert(key_of(&link, link.waiting, link.waiting_errors / (double)link.waiting) < 8);
    }
    /* Only a feed that starts on a backlog goes unjudged: after the outage, and the full store. */
    ck_assert_uint_ge(judged, feeds - 2);
    ck_assert(link.now >= 365 * (double)DAY);
    ck_assert(fed == (double)(link.spent + link.waiting));
    for (size_t side = 0; side < NODES; side++) {
        ck_assert_uint_eq(link.nodes[side].unpaired, 0);
        ck_assert_uint_gt(link.nodes[side].set_aside, 4000);
    }
    static const wait_reason seen[] = {WAIT_INPUT, WAIT_READING, WAIT_PARTNER, WAIT_MORE_INPUT,
                                       WAIT_STORE};
    for (size_t i = 0; i < ARRAY_LENGTH(seen); i++)
        ck_assert_msg(link.waits[seen[i]] > 0, "never %s", wait_reason_names[seen[i]]);
    destroy(&link);
}
END_TEST

START_TEST(the_first_key_comes_within_a_minute)
{
    static const season feeds[] = {{MINUTE, 2000, 1, 0.02, EVEN, NOTHING_DRAWN},
                                   {MINUTE, 200, 0.1, 0.02, EVEN, NOTHING_DRAWN},
                                   {MINUTE, 12000, 6, 0.02, EVEN, NOTHING_DRAWN},
                                   {MINUTE, 6000, 3, 0.02, RANDOM, NOTHING_DRAWN}};
    world link;
    create(&link, "security = \"bb84\";");
    play(&link, &feeds[_i]);
    ck_assert(link.key_bits > 0 && link.first_key_at < (double)(MINUTE - 10));
    destroy(&link);
}
END_TEST

START_TEST(a_lone_file_waits_only_for_the_idle_time)
{
    world link;
    create(&link, "security = \"bb84\";");
    /* At first, soon after another, and some minutes after a steady feed has stopped. */
    for (int round = 0; round < 3; round++) {
        if (round == 2) {
            play(&link, &(season){HOUR, 12000, 6, 0.02, EVEN, SOUND});
            play(&link, &(season){.seconds = 5 * MINUTE});
        }
        play(&link, &(season){4.9, 20000, HOUR, 0.02, EVEN, SOUND});
        ck_assert_uint_eq(link.waiting, 20000);
        play(&link, &(season){.seconds = 0.2});
        ck_assert_uint_eq(link.waiting, 0);
    }
    destroy(&link);
}
END_TEST

START_TEST(a_fast_feed_gets_full_blocks)
{
    world link;
    create(&link, "security = \"bb84\";");
    play(&link, &(season){HOUR, (uint32_t)link.config.block_symbols / 32, 1, 0.02, EVEN, SOUND});
    ck_assert_uint_eq(link.spent, link.blocks * link.config.block_symbols);
    ck_assert_uint_eq(link.blocks, HOUR / 32);
    destroy(&link);
}
END_TEST

START_TEST(max_wait_forces_a_block_that_can_give_key)
{
    world link;
    create(&link, "security = \"bb84\"; max_wait_seconds = 20;");
    play(&link, &(season){10 * MINUTE, 2000, 1, 0.04, EVEN, SOUND});
    ck_assert_uint_ge(link.blocks, 10 * MINUTE / 21);
    const uint64_t blocks = link.blocks;
    play(&link, &(season){.seconds = MINUTE});
    play(&link, &(season){2 * MINUTE, 10, 1, 0.04, EVEN, SOUND});
    ck_assert_uint_le(link.blocks, blocks + 1);
    ck_assert_uint_ge(link.waiting, 1200);
    destroy(&link);
}
END_TEST

/* As when one device was started a day before the other, or the other way round, or both. */
START_TEST(a_full_table_of_strays_makes_room)
{
    world link;
    create(&link, "security = \"bb84\";");
    const size_t strays = INPUT_WAITING_MAX + 5000, pairs = 100000;
    for (; link.file_count < 2 * strays + pairs; link.file_count++) {
        const size_t stage = link.file_count / strays;
        const bool both = stage >= 2;
        link.files[link.file_count] = (raw_file){
            .bits = 500,
            .error_rate = 0.02F,
            .at = {both || (stage == 0 && _i != BOB), both || (stage == 1 && _i != ALICE)}};
    }
    run_until(&link, 20 * MINUTE);
    for (int i = 0; i < 2000; i++)
        run_until(&link, link.now + 1);
    ck_assert_uint_eq(link.spent + link.waiting, 500 * pairs);
    destroy(&link);
}
END_TEST

/* The rest asks for single decisions. Nothing here stands in the way of a block. */
static const node_config plain = {.model.alphabet = 2,
                                  .block_symbols = 1000,
                                  .blocks_in_flight = 16,
                                  .store_bytes = 1 << 20,
                                  .unpaired_seconds = 3600,
                                  .unrelated_limit = 3};

static flow_facts plain_facts(void)
{
    return (flow_facts){.config = &plain,
                        .backlogs_are_current = true,
                        .full_block = plain.block_symbols,
                        .room_bytes = plain.store_bytes,
                        .all_spent = true,
                        .has_news = true};
}

static void learn(flow_facts *facts, bool related)
{
    const block_record record = {.outcome = related ? OUTCOME_OK : OUTCOME_UNRELATED_INPUT,
                                 .key_bits = related ? 8 : 0};
    alignment_learn(&facts->step, facts->config, &record, facts->now);
}

static flow_facts facts_out_of_step(void)
{
    flow_facts facts = plain_facts();
    for (uint64_t i = 0; i < plain.unrelated_limit; i++) {
        ck_assert_int_eq(flow_decide(&facts).reason, WAIT_INPUT);
        learn(&facts, false);
    }
    ck_assert_int_eq(flow_decide(&facts).reason, WAIT_ALIGNMENT);
    return facts;
}

static flow_decision expect(const flow_facts *facts, flow_action action)
{
    const flow_decision decision = flow_decide(facts);
    ck_assert_int_eq(decision.action, action);
    return decision;
}

START_TEST(no_more_blocks_are_risked_than_the_limit_has_left)
{
    static const struct {
        alignment step;
        uint64_t limit;
        bool look_related;
        uint64_t risked;
    } cases[] = {
        {{.unrelated = 0}, 3, false, 3},
        {{.unrelated = 2}, 3, false, 1},
        {{.unrelated = 0}, 3, true, 16},
        {{.unrelated = 1}, 3, true, 2},
        {{.confirmed = true}, 3, false, 16},
        {{.unrelated = 4}, 3, true, 1},
        {{.out_of_step = true, .allowance = 1000, .next_probe = 1}, 3, true, 1},
        {{.unrelated = 9}, 0, false, 16},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        node_config config = plain;
        config.unrelated_limit = cases[i].limit;
        flow_facts facts = plain_facts();
        facts.config = &config;
        facts.step = cases[i].step;
        facts.flights_look_related = cases[i].look_related;
        facts.waiting = 100000;
        while (facts.blocks_in_flight < 100 && flow_decide(&facts).action == FLOW_START)
            facts.blocks_in_flight++;
        ck_assert_uint_eq(facts.blocks_in_flight, cases[i].risked);
    }
}
END_TEST

START_TEST(probes_come_ever_more_rarely_and_spend_ever_more)
{
    static const double gaps[] = {10, 20, 40, 80, 160, 320, 600, 600};
    flow_facts facts = facts_out_of_step();
    facts.waiting = 100000;
    facts.all_spent = false;
    for (size_t i = 0; i < ARRAY_LENGTH(gaps); i++) {
        facts.now += gaps[i] - 0.5;
        ck_assert_int_eq(expect(&facts, FLOW_WAIT).reason, WAIT_ALIGNMENT);
        facts.now += 0.5;
        const uint64_t allowed = expect(&facts, FLOW_ALLOW_PROBE).count;
        ck_assert_uint_eq(allowed, UINT64_C(8192) << 2 * i);
        alignment_allow(&facts.step, allowed, facts.now);
        alignment_spend(&facts.step, allowed - 300);
        ck_assert_uint_eq(expect(&facts, FLOW_START).count, 300);
        alignment_spend(&facts.step, 300);
    }
    alignment_resume(&facts.step);
    ck_assert_uint_gt(expect(&facts, FLOW_ALLOW_PROBE).count, UINT64_C(1) << 50);
}
END_TEST

START_TEST(a_probe_pairs_held_input_only_for_a_block_of_its_own)
{
    flow_facts due = facts_out_of_step();
    alignment_allow(&due.step, 8192, due.now);
    const flow_decision probe = expect(&due, FLOW_PROBE);
    ck_assert(probe.count == 8192 && probe.held.first == 1 && probe.held.last == INT64_MAX);

    flow_facts not_due[] = {due, due, due, due, due};
    not_due[0].all_spent = false;
    not_due[1].blocks_in_flight = 1;
    not_due[2].has_news = false;
    not_due[3].took_held = true;
    alignment_note_probe(&not_due[4].step, probe.held, (id_range){7, 9});
    for (size_t i = 0; i < ARRAY_LENGTH(not_due); i++)
        expect(&not_due[i], FLOW_WAIT);
}
END_TEST

/* Of 100 held pairs those before `_i` are unrelated, and every seventh id is no pair. */
START_TEST(probes_find_the_place_where_the_inputs_agree_again)
{
    const uint64_t first_related = (uint64_t)_i;
    flow_facts facts = facts_out_of_step();
    alignment_allow(&facts.step, 8192, facts.now);
    facts.holds_unrelated = true;
    flow_decision next;
    for (int probes = 0; (next = flow_decide(&facts)).action == FLOW_PROBE; probes++) {
        ck_assert_int_lt(probes, 9);
        uint64_t id = next.held.last < 100 ? next.held.last : 100;
        id -= id % 7 == 0;
        id = id >= next.held.first ? id : 0;
        alignment_note_probe(&facts.step, next.held, (id_range){id, id});
        if (id != 0)
            learn(&facts, id >= first_related);
    }
    ck_assert_int_eq(next.action, FLOW_SET_ASIDE_HELD);
    ck_assert(next.held.first == 1 && next.count == SET_ASIDE_MAX);
    ck_assert_uint_eq(next.held.last, first_related - (first_related % 7 != 0));

    facts.took_held = true;
    ck_assert_int_eq(expect(&facts, FLOW_WAIT).reason, WAIT_ALIGNMENT);
    facts.holds_unrelated = false;
    expect(&facts, FLOW_RESUME);
}
END_TEST

START_TEST(only_a_higher_number_from_the_peers_device_overtakes)
{
    flow_facts ahead = plain_facts();
    ahead.alice = (flow_backlog){.unpaired = 1,
                                 .oldest = "chunk-3",
                                 .newest = "chunk-3",
                                 .lowest = "chunk-3",
                                 .lowest_waited = 5};
    ahead.bob =
        (flow_backlog){.unpaired = 1, .oldest = "chunk-4", .newest = "chunk-4", .has_socket = true};
    flow_facts paired = ahead;
    paired.bob.unpaired = 0;
    paired.last_paired = "chunk-4";
    paired.since_last_paired = 4;
    const flow_facts *const overtaken[] = {&ahead, &paired};
    for (size_t i = 0; i < ARRAY_LENGTH(overtaken); i++) {
        const flow_decision aside = expect(overtaken[i], FLOW_SET_ASIDE);
        ck_assert(aside.cause == ASIDE_OVERTAKEN && !aside.at_bob && aside.waited == 5);
        ck_assert_str_eq(aside.below, "chunk-4");
    }

    flow_facts kept[] = {ahead, ahead, ahead, ahead, ahead, ahead, paired};
    kept[0].bob.has_socket = false;
    kept[1].bob.newest = "chunk-2";
    kept[2].bob.newest = "named";
    kept[3].bob.passed_over = true;
    kept[4].alice.lowest_waited = 4.9;
    kept[5].step = facts_out_of_step().step;
    kept[6].since_last_paired = 6; /* so the device may have begun to count afresh */
    for (size_t i = 0; i < ARRAY_LENGTH(kept); i++)
        expect(&kept[i], FLOW_WAIT);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, a_year_of_feeds_keeps_making_key);
    tcase_add_loop_test(tests, the_first_key_comes_within_a_minute, 0, 4);
    tcase_add_test(tests, a_lone_file_waits_only_for_the_idle_time);
    tcase_add_test(tests, a_fast_feed_gets_full_blocks);
    tcase_add_test(tests, max_wait_forces_a_block_that_can_give_key);
    tcase_add_loop_test(tests, a_full_table_of_strays_makes_room, 0, NODES + 1);
    tcase_add_test(tests, no_more_blocks_are_risked_than_the_limit_has_left);
    tcase_add_test(tests, probes_come_ever_more_rarely_and_spend_ever_more);
    tcase_add_test(tests, a_probe_pairs_held_input_only_for_a_block_of_its_own);
    tcase_add_loop_test(tests, probes_find_the_place_where_the_inputs_agree_again, 1, 101);
    tcase_add_test(tests, only_a_higher_number_from_the_peers_device_overtakes);
}
