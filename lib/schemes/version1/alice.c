/* Alice's half of protocol version 1's scheme. */
#include "lib/schemes/version1/version1.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/schemes/version1/version1_block.h"

enum {
    USUAL_SAMPLE = 256,
    /* With nothing learnt, the sample must also find the peaks among many differences. */
    FIRST_WIDE_SAMPLE = 1024,
    WIDE_ALPHABET = 64,
    SYMBOLS_PER_SAMPLED = 48,
    /* Requests, digest and a share of the report. */
    TALK_BITS_PER_PLANE = 100
};

/* A check says most about the error rate when it covers about this many errors. */
static const double errors_per_probe_check = 0.5;
/* So many such checks say as much about it as one error in the sample. */
static const double probe_checks_per_error = 7;
/* Above this rate in the lowest plane a check says no more than a sampled symbol. */
static const double highest_probed_rate = 0.25;

static size_t wanted_sample(reconciler *self, size_t block_symbols)
{
    version1_link *link = (version1_link *)self;
    const bool searching = link->alphabet >= WIDE_ALPHABET && channel_history_empty(&link->history);
    const size_t wanted = searching ? FIRST_WIDE_SAMPLE : USUAL_SAMPLE;
    const size_t affordable = block_symbols / SYMBOLS_PER_SAMPLED;
    return wanted < affordable ? wanted : affordable;
}

/* Takes the errors to be spread evenly, which is the dearest case. */
static double expected_leak(reconciler *self, size_t kept_symbols, double error_rate)
{
    const version1_link *link = (const version1_link *)self;
    if (kept_symbols == 0)
        return 0;
    const double planes = bit_width(link->alphabet - 1);
    const double frames = (double)version1_frame_count(kept_symbols);
    const double bits = (double)kept_symbols / frames;
    const double entropy = channel_bit_entropy(error_rate) + error_rate * log2(link->alphabet - 1);
    const double syndrome = family_syndrome_bits(link->effort, entropy / planes, 0, bits);
    return frames * planes * (fmin(syndrome, bits) + (double)TALK_BITS_PER_PLANE);
}

/*
 * The probe is a few extra checks on the lowest plane, from which Bob estimates the error rate
 * before he chooses a code. They help to decode as well, though less than the code's own.
 */
static void plan_probe(const version1_block *block, plane_plan *plane)
{
    const channel_forecast *forecast = &block->forecast;
    const double sample = (double)forecast->sample, odd = (double)forecast->odd;
    const double predicted = exp(forecast->odd_rate.mean);
    const bool as_predicted =
        forecast->from_history &&
        fabs(sqrt(odd + 0.25) - sqrt(predicted * sample + 0.25)) < 1.5; /* three deviations */
    double rate = (odd + 1) / (sample + 32);
    if (as_predicted) {
        const double worth = 1 / forecast->odd_rate.variance;
        rate = (odd + worth) / (sample + worth / predicted);
    }
    const double syndrome = (double)plane->bits * channel_bit_entropy(rate);
    /* The code must share the probe's lift, and suffers more from one too large than too small. */
    const double least = as_predicted ? rate : (fmax(odd - sqrt(odd), 0) + 0.1) / (sample + 32);
    plane->lift = family_lift((double)plane->bits * channel_bit_entropy(least));

    /* The size that balances what a probe wastes against what a misjudged code would. */
    const double useful = pow(1.5 * syndrome, 2.0 / 3);
    const double known = odd + (as_predicted ? 1 / forecast->odd_rate.variance : 0);
    const double guard = odd * probe_checks_per_error < useful ? useful / 4 : 0;
    const double checks = fmax(useful - known * probe_checks_per_error, guard);
    const double degree = fmin(errors_per_probe_check / rate, plane_plan_columns(plane));
    if (rate <= highest_probed_rate)
        plane_plan_add(plane, (check_set){.kind = SET_EXTRA,
                                          .rows = (uint32_t)lround(checks / plane->lift),
                                          .shape = (uint32_t)lround(degree)});
}

static void pack_plane(void *context, size_t index)
{
    version1_block *block = context;
    version1_frame *frame = &block->frames[index / block->plane_count];
    const unsigned level = (unsigned)(index % block->plane_count);
    bitplane_pack(frame->planes[level].word, frame->symbols, frame->count, level);
}

static void open_block(version1_block *block, parcel *out)
{
    workers_for(block->pool, block->frame_count * block->plane_count, pack_plane, block);
    for (size_t f = 0; f < block->frame_count; f++) {
        version1_frame *frame = &block->frames[f];
        plan_probe(block, &frame->planes[0]);
        plane_plan_write_request(&frame->planes[0], &out->open);
        for (unsigned p = 0; p < block->plane_count; p++)
            bitvec_put(&out->disclosed, plane_digest(frame->planes[p].word, frame->count),
                       plane_digest_bits(frame->count));
    }
}

static plane_plan *plane_at(version1_block *block, size_t index)
{
    return &block->frames[index / block->plane_count].planes[index % block->plane_count];
}

static void encode_pending(void *context, size_t index)
{
    plane_plan *plane = plane_at(context, index);
    if (!plane->pending || plane->raw)
        return;
    binary_code code = plane_plan_code(plane, plane->set_count - 1);
    uint64_t *syndrome = secret_alloc(words_for_bits(binary_code_checks(&code)), sizeof *syndrome);
    binary_code_add_syndrome(&code, plane->word, syndrome);
    plane->sets[plane->set_count - 1].syndrome = syndrome;
    binary_code_free(&code);
}

static void send_pending(version1_block *block, bitvec *out)
{
    const size_t planes = block->frame_count * block->plane_count;
    workers_for(block->pool, planes, encode_pending, block);
    for (size_t i = 0; i < planes; i++) {
        plane_plan *plane = plane_at(block, i);
        if (!plane->pending)
            continue;
        const size_t last = plane->set_count - 1;
        bitvec_append(out, plane->raw ? plane->word : plane->sets[last].syndrome, 0,
                      plane_plan_set_bits(plane, last));
        plane_plan_drop_syndromes(plane);
        plane->pending = false;
    }
}

static reconcile_step step(reconcile_session *self, const parcel *in, parcel *out, error_msg *err)
{
    version1_block *block = (version1_block *)self;
    REQUIRE((in == NULL) == (block->rounds == 0));
    if (in == NULL) {
        open_block(block, out);
    } else if (in->open.bits != 0 || !version1_block_read_reply(block, &in->disclosed)) {
        error_set(err, "Bob's reply %zu is damaged, or asks for a code that cannot be built",
                  block->rounds);
        return RECONCILE_MALFORMED;
    } else if (version1_block_finished(block)) {
        channel_history_record(&block->link->history, &block->report);
        return RECONCILE_FINISHED;
    }
    if (++block->rounds > RECONCILE_MAX_ROUNDS) {
        error_set(err, "Bob still asks for syndrome after %d rounds", RECONCILE_MAX_ROUNDS);
        return RECONCILE_MALFORMED;
    }
    send_pending(block, &out->disclosed);
    return RECONCILE_CONTINUE;
}

static void close_session(reconcile_session *self)
{
    version1_block_destroy((version1_block *)self);
    free(self);
}

static reconcile_session *open_session(reconciler *self, const reconcile_input *input)
{
    version1_block *block = xcalloc(1, sizeof *block);
    version1_block_init(block, self, input);
    block->base.step = step;
    block->base.close = close_session;
    return &block->base;
}

reconciler *version1_encoder_new(uint32_t alphabet, adaptive_effort effort)
{
    version1_link *link = version1_link_new(alphabet, effort);
    link->base.wanted_sample = wanted_sample;
    link->base.expected_leak = expected_leak;
    link->base.open = open_session;
    return &link->base;
}
