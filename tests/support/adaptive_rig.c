#include "tests/support/adaptive_rig.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/schemes/tree/tree.h"
#include "lib/schemes/version1/version1.h"

static const double upward_share = 1.6 / 2.6;

static double information(double chance)
{
    return chance > 0 ? -chance * log2(chance) : 0;
}

double rig_entropy(const rig_channel *channel)
{
    const double p = channel->error_rate, q = channel->alphabet;
    if (channel->noise == RIG_LOPSIDED) {
        const double up = 2 * p / 3, down = p / 3, one = 0.5 + up - down;
        return information(up) + information(down) + information(0.5 - up) +
               information(0.5 - down) - information(one) - information(1 - one);
    }
    double entropy = 0;
    for (uint32_t d = 0; d < channel->alphabet; d++) {
        double chance = d == 0 ? 1 - p : p / (q - 1);
        if (channel->noise == RIG_TIME_BINS && d > 0)
            chance = p * ((d == 1) * upward_share + (d + 1 == q) * (1 - upward_share));
        entropy += information((1 - channel->floor) * chance + channel->floor / q);
    }
    return entropy;
}

static uint32_t transmit(const rig_channel *channel, uint32_t x, prng *random)
{
    const uint32_t q = channel->alphabet;
    if (channel->floor > 0 && prng_unit(random) < channel->floor)
        return prng_below(random, q);
    const double lean = channel->noise == RIG_LOPSIDED ? (x == 0 ? 4.0 / 3 : 2.0 / 3) : 1;
    if (prng_unit(random) >= channel->error_rate * lean)
        return x;
    if (channel->noise == RIG_TIME_BINS)
        return (x + (prng_unit(random) < upward_share ? 1 : q - 1)) % q;
    return (x + 1 + prng_below(random, q - 1)) % q;
}

rig_link rig_link_new(uint32_t alphabet, adaptive_effort effort, uint64_t seed)
{
    return (rig_link){.alice = tree_encoder_new(alphabet, effort),
                      .bob = tree_decoder_new(alphabet, effort),
                      .random = prng_seeded(seed, alphabet)};
}

rig_link rig_link_of_version1(uint32_t alphabet, adaptive_effort effort, uint64_t seed)
{
    return (rig_link){.alice = version1_encoder_new(alphabet, effort),
                      .bob = version1_decoder_new(alphabet, effort),
                      .random = prng_seeded(seed, alphabet)};
}

void rig_link_free(rig_link *link)
{
    link->alice->free(link->alice);
    link->bob->free(link->bob);
}

void rig_block_start(rig_link *link, rig_block *block)
{
    block->watched = link->watched;
    block->timer = xcalloc(1, sizeof *block->timer);
    block->timer->clock = clock_monotonic;
    reconcile_input input = {.count = block->symbols - block->sample,
                             .alice_sample = block->x,
                             .bob_sample = block->y,
                             .sample_count = block->sample,
                             .pool = link->pool,
                             .timer = block->timer};
    if (link->alice->packed)
        input.shuffle_seed = prng_next(&link->random);
    for (int side = 0; side < 2; side++) {
        reconciler *scheme = side == 0 ? link->alice : link->bob;
        input.symbols = (side == 0 ? block->x : block->y) + block->sample;
        if (scheme->packed) {
            input.bits = block->bits[side] = xcalloc(words_for_bits(input.count), sizeof(uint64_t));
            bitplane_pack(block->bits[side], input.symbols, input.count, 0);
            input.symbols = NULL;
        }
        *(side == 0 ? &block->alice : &block->bob) = scheme->open(scheme, &input);
    }
}

rig_block rig_block_draw(rig_link *link, const rig_channel *channel, size_t symbols)
{
    rig_block block = {.x = xcalloc(symbols, sizeof(uint16_t)),
                       .y = xcalloc(symbols, sizeof(uint16_t)),
                       .symbols = symbols};
    for (size_t i = 0; i < symbols; i++) {
        block.x[i] = (uint16_t)prng_below(&link->random, channel->alphabet);
        block.y[i] = (uint16_t)transmit(channel, block.x[i], &link->random);
    }
    return block;
}

rig_block rig_block_open(rig_link *link, const rig_channel *channel, size_t symbols)
{
    rig_block block = rig_block_draw(link, channel, symbols);
    block.sample = link->alice->wanted_sample(link->alice, symbols);
    rig_block_start(link, &block);
    return block;
}

void rig_block_close(rig_block *block)
{
    block->alice->close(block->alice);
    block->bob->close(block->bob);
    free(block->timer);
    free(block->x);
    free(block->y);
    free(block->bits[0]);
    free(block->bits[1]);
}

/* Replaces the parcel by the session's answer to it. */
static reconcile_step take_turn(reconcile_session *side, parcel *carried, bool first,
                                double *seconds)
{
    parcel answer = {0};
    error_msg err;
    const double start = clock_process_cpu();
    const reconcile_step outcome = side->step(side, first ? NULL : carried, &answer, &err);
    *seconds += clock_process_cpu() - start;
    REQUIRE(outcome != RECONCILE_MALFORMED);
    parcel_free(carried);
    *carried = answer;
    return outcome;
}

static void digest(uint64_t *sum, const bitvec *bits)
{
    *sum = prng_rotate(*sum, 7) * 5 + bits->bits;
    for (size_t w = 0; w < words_for_bits(bits->bits); w++)
        *sum = prng_rotate(*sum, 7) * 5 + bits->words[w];
}

static void compare_frame(const rig_block *block, size_t index, rig_totals *totals)
{
    const reconcile_frame frame = block->alice->frame(block->alice, index);
    const reconcile_frame bobs = block->bob->frame(block->bob, index);
    REQUIRE(frame.decoded == bobs.decoded && frame.subset_bits == bobs.subset_bits);
    totals->frames++;
    if (!frame.decoded) {
        totals->failed_frames++;
        totals->lost_bits += frame.subset_bits;
        return;
    }
    bitvec a = {0}, b = {0};
    block->alice->append_subset(block->alice, index, &a);
    block->bob->append_subset(block->bob, index, &b);
    REQUIRE(a.bits == frame.subset_bits && b.bits == frame.subset_bits);
    totals->wrong_frames += a.bits > 0 && memcmp(a.words, b.words, (a.bits + 7) / 8) != 0;
    digest(&totals->subsets, &a);
    bitvec_free(&a);
    bitvec_free(&b);
}

static void count_parcel(const parcel *carried, rig_totals *totals)
{
    totals->disclosed += carried->disclosed.bits;
    digest(&totals->transcript, &carried->open);
    digest(&totals->transcript, &carried->disclosed);
}

void rig_block_run(rig_block *block, rig_totals *totals)
{
    parcel carried = {0};
    reconcile_step at_bob = RECONCILE_CONTINUE;
    const double start = clock_monotonic();
    for (bool first = true;
         take_turn(block->alice, &carried, first, &totals->alice_seconds) == RECONCILE_CONTINUE;
         first = false) {
        totals->rounds++;
        count_parcel(&carried, totals);
        turn_timer_start(block->timer, block->watched);
        at_bob = take_turn(block->bob, &carried, false, &totals->bob_seconds);
        turn_timer_stop(block->timer);
        count_parcel(&carried, totals);
    }
    totals->wall_seconds += clock_monotonic() - start;
    REQUIRE(at_bob == RECONCILE_FINISHED);
    parcel_free(&carried);

    const reconcile_summary summary = block->bob->summary(block->bob);
    const size_t spoilt = totals->failed_frames + totals->wrong_frames;
    for (size_t f = 0; f < summary.frames; f++)
        compare_frame(block, f, totals);
    size_t errors = 0;
    for (size_t i = block->sample; i < block->symbols; i++)
        errors += block->x[i] != block->y[i];
    REQUIRE(summary.symbol_errors == block->alice->summary(block->alice).symbol_errors);
    REQUIRE(summary.symbol_errors == errors ||
            totals->failed_frames + totals->wrong_frames > spoilt);
    totals->blocks++;
    totals->symbols += block->symbols;
    totals->sample += block->sample;
    totals->msc_finishes += summary.msc_finishes;
}

/* Returns whether it must be refused: its length has changed, and an empty reply is valid. */
static bool damage(parcel *carried, prng *random)
{
    bitvec *half =
        carried->open.bits > 0 && prng_below(random, 2) == 0 ? &carried->open : &carried->disclosed;
    const size_t at = half->bits > 0 ? prng_below(random, (uint32_t)half->bits) : 0;
    const uint32_t how = half->bits > 0 ? prng_below(random, 6) : 1;
    if (how < 2)
        bitvec_resize(half, how == 0 ? at : half->bits + 1 + at % 70);
    else
        half->words[at / 64] ^= UINT64_C(1) << at % 64;
    return how < 2 && carried->open.bits + carried->disclosed.bits > 0;
}

bool rig_block_run_damaged(rig_block *block, uint32_t damaged_turn, prng *random)
{
    reconcile_session *sides[2] = {block->alice, block->bob};
    reconcile_step outcome = RECONCILE_CONTINUE;
    parcel carried = {0};
    bool must_refuse = false;
    for (uint32_t turn = 0; outcome != RECONCILE_MALFORMED; turn++) {
        REQUIRE(turn <= 2 * RECONCILE_MAX_ROUNDS);
        parcel answer = {0};
        error_msg err;
        outcome =
            sides[turn % 2]->step(sides[turn % 2], turn == 0 ? NULL : &carried, &answer, &err);
        REQUIRE(!must_refuse || outcome == RECONCILE_MALFORMED);
        parcel_free(&carried);
        carried = answer;
        if (outcome == RECONCILE_FINISHED && turn % 2 == 0)
            break;
        if (turn == damaged_turn && outcome != RECONCILE_MALFORMED)
            must_refuse = damage(&carried, random);
    }
    parcel_free(&carried);
    return outcome == RECONCILE_MALFORMED;
}

rig_totals rig_run(rig_link *link, const rig_channel *channel, size_t symbols, size_t blocks,
                   size_t in_flight)
{
    rig_totals totals = {0};
    REQUIRE(in_flight > 0);
    rig_block *ring = xcalloc(in_flight, sizeof *ring);
    for (size_t opened = 0; totals.blocks < blocks;) {
        for (; opened < blocks && opened < totals.blocks + in_flight; opened++)
            ring[opened % in_flight] = rig_block_open(link, channel, symbols);
        rig_block *oldest = &ring[totals.blocks % in_flight];
        rig_block_run(oldest, &totals);
        rig_block_close(oldest);
    }
    free(ring);
    return totals;
}

double rig_efficiency(const rig_totals *totals, const rig_channel *channel)
{
    const double kept = (double)(totals->symbols - totals->sample);
    return (double)totals->disclosed / (kept * rig_entropy(channel));
}

double rig_all_in_efficiency(const rig_totals *totals, const rig_channel *channel)
{
    const double spent = (double)(totals->disclosed + totals->lost_bits) +
                         (double)totals->sample * log2(channel->alphabet);
    return spent / ((double)totals->symbols * rig_entropy(channel));
}
