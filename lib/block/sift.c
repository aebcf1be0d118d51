/* What both sides do to sift events. The model's rules say which of it a block needs. */
#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/block/internal.h"
#include "lib/bounds/sample.h"
#include "lib/sifting/event_packing.h"

enum {
    /* If so many sifted events leave one basis nearly empty, more of them will hardly help. */
    LEAST_TO_MISS_A_BASIS = 1000
};

/* A splitter that is sold as even is this close to it. The second is ln 10^9, for chance. */
static const double EVEN_WITHIN = 0.02, SURPRISE = 20.7;

static bitvec plane_of(const click_list *clicks, unsigned bit)
{
    bitvec plane = {0};
    bitvec_resize(&plane, clicks->count);
    bitplane_pack(plane.words, clicks->codes, clicks->count, bit);
    return plane;
}

static bitvec kept_plane_of(const click_list *clicks, unsigned bit, const bitvec *kept)
{
    bitvec plane = plane_of(clicks, bit), selected = {0};
    bitvec_select(&selected, &plane, kept, true);
    bitvec_free(&plane);
    return selected;
}

/*
 * A click in both bases gets one of them by a coin. If the receiver favours one basis, Eve could so
 * move bright pulses to the other, and neither would be a fair sample any more.
 */
bool sift_can_be_steered(const block_engine *self)
{
    const click_list *clicks = &self->sifting.clicks;
    if (!self->rules->rests_on_bases ||
        (events_survey(clicks->codes, clicks->count).marks >> MARK_BOTH_BASES & 1) == 0)
        return false;
    double counts[BASES] = {0};
    for (size_t i = 0; i < clicks->count; i++)
        counts[event_basis(clicks->codes[i])] += event_mark(clicks->codes[i]) == 0;
    const double single = fmax(counts[BASIS_KEY] + counts[BASIS_TEST], 1);
    return fabs(counts[BASIS_KEY] / single - 0.5) > EVEN_WITHIN + sqrt(SURPRISE / (2 * single));
}

size_t sift_compare_bases(const block_engine *self, sift_reply *reply)
{
    const click_list *clicks = &self->sifting.clicks;
    bitvec *kept = &reply->kept;
    bitvec nothing = plane_of(clicks, EVENT_MARK_SHIFT);
    bitvec high_marks = plane_of(clicks, EVENT_MARK_SHIFT + 1);
    *kept = plane_of(clicks, 0);
    for (size_t i = 0; i < words_for_bits(clicks->count); i++) {
        nothing.words[i] &= high_marks.words[i];
        kept->words[i] = ~((kept->words[i] ^ clicks->bob_bases.words[i]) | nothing.words[i]);
    }
    if (clicks->count % 64 != 0)
        kept->words[clicks->count / 64] &= (UINT64_C(1) << clicks->count % 64) - 1;
    for (unsigned i = 0; i < self->rules->level_planes; i++)
        reply->levels[i] = kept_plane_of(clicks, EVENT_MARK_SHIFT + i, kept);
    const size_t unmatched = bitvec_ones(&nothing);
    bitvec_free(&nothing);
    bitvec_free(&high_marks);
    return unmatched;
}

/* Adds up how many bits of `among`, or of all if that is NULL, have each level. */
static bool count_levels(uint64_t counts[DECOY_LEVELS], const bitvec planes[LEVEL_PLANES],
                         const bitvec *among)
{
    bitvec chosen[LEVEL_PLANES] = {{0}}, both = {0};
    for (size_t i = 0; among != NULL && i < LEVEL_PLANES; i++)
        bitvec_select(&chosen[i], &planes[i], among, true);
    planes = among != NULL ? chosen : planes;
    bitvec_select(&both, &planes[0], &planes[1], true);
    const bool valid = bitvec_ones(&both) == 0;
    counts[1] = bitvec_ones(&planes[0]);
    counts[2] = both.bits;
    counts[0] = planes[0].bits - counts[1] - counts[2];
    bitvec_free(&both);
    for (size_t i = 0; i < LEVEL_PLANES; i++)
        bitvec_free(&chosen[i]);
    return valid;
}

static bool count_detections(block_engine *self, const sift_reply *reply)
{
    block_sifting *sifting = &self->sifting;
    bitvec key_levels[LEVEL_PLANES] = {{0}};
    for (size_t i = 0; i < LEVEL_PLANES; i++) {
        bitvec_select(&key_levels[i], &reply->levels[i], &sifting->bases, BASIS_KEY);
        bitvec_select(&sifting->test_levels[i], &reply->levels[i], &sifting->bases, BASIS_TEST);
    }
    decoy_counts *counts = &self->evidence.counts;
    const bool valid = count_levels(counts->key_detections, key_levels, NULL) &&
                       count_levels(counts->test_detections, sifting->test_levels, NULL);
    sifting->at_decoy = key_levels[0];
    bitvec_free(&key_levels[1]);
    return valid;
}

bool sift_keep(block_engine *self, const sift_reply *reply)
{
    const bitvec *kept = &reply->kept;
    click_list *clicks = &self->sifting.clicks;
    self->sifting.bases = kept_plane_of(clicks, 0, kept);
    if (self->model->alphabet == 2) {
        self->symbols = (symbol_array){.count = self->sifting.bases.bits,
                                       .bits = kept_plane_of(clicks, EVENT_SYMBOL_SHIFT, kept)};
    } else {
        size_t count = 0;
        for (size_t i = 0; i < clicks->count; i++) {
            clicks->codes[count] = event_symbol(clicks->codes[i]);
            count += bit_at(kept->words, i);
        }
        self->symbols = (symbol_array){.count = count, .wide = clicks->codes};
        clicks->codes = NULL;
    }
    clicks_free(clicks);
    self->record.symbols = self->evidence.symbols = self->symbols.count;
    self->evidence.stated_bits = self->model->min_entropy * (double)self->symbols.count;
    return !self->rules->counts_decoys || count_detections(self, reply);
}

void sift_find_missing_states(const block_engine *self, bool missing[BASES])
{
    symbol_array by_basis[BASES];
    symbols_split(by_basis, &self->symbols, &self->sifting.bases);
    for (size_t basis = 0; basis < BASES; basis++) {
        missing[basis] = health_lacks_states(self->model->alphabet, &by_basis[basis]);
        symbols_free(&by_basis[basis]);
    }
}

void sift_set_test_basis_apart(block_engine *self)
{
    symbol_array by_basis[BASES];
    symbols_split(by_basis, &self->symbols, &self->sifting.bases);
    symbols_free(&self->symbols);
    self->symbols = by_basis[BASIS_KEY];
    self->sifting.own_test = by_basis[BASIS_TEST];
    self->sifting.peer_test.count = by_basis[BASIS_TEST].count;
}

static uint16_t *sample_of(const symbol_array *symbols)
{
    uint16_t *values = xcalloc(symbols->count, sizeof *values);
    for (size_t i = 0; i < symbols->count; i++)
        values[i] = symbols_at(symbols, i);
    return values;
}

void sift_weigh_test_basis(block_engine *self)
{
    block_sifting *sifting = &self->sifting;
    const symbol_array *own = &sifting->own_test, *peer = &sifting->peer_test;
    if (self->rules->test_basis == TEST_BASIS_SAMPLED) {
        self->sample.count = own->count;
        self->sample.values = sample_of(self->is_alice ? own : peer);
        self->bob_sample = sample_of(self->is_alice ? peer : own);
        parts_weigh_sample(self);
        return;
    }
    /* The decoy bound is about the key basis alone. */
    bitvec *errors = &sifting->peer_test.bits;
    for (size_t i = 0; i < words_for_bits(errors->bits); i++)
        errors->words[i] ^= own->bits.words[i];
    count_levels(self->evidence.counts.test_errors, sifting->test_levels, errors);
    self->evidence.symbols = self->symbols.count;
    self->record.sample_symbols = own->count;
    self->record.sample_errors = bitvec_ones(errors);
}

/*
 * Eve could learn Alice's bases early, by announcing Bob's before he has chosen them. However
 * unevenly he chooses, she is right with a chance of at most 1 / C(sifted, tested).
 */
static bool can_be_guessed(const security_model *model, size_t sifted, size_t tested)
{
    const size_t fewer = tested < sifted - tested ? tested : sifted - tested;
    double chance = 1;
    const double allowed = model->eps_sec * model->eps_sec / 16;
    for (size_t i = 0; i < fewer && chance > allowed; i++)
        chance *= (double)(i + 1) / (double)(sifted - i);
    return chance > allowed;
}

block_outcome sift_judge(const block_engine *self)
{
    const size_t sifted = self->sifting.bases.bits, tested = bitvec_ones(&self->sifting.bases);
    if (self->sifting.lacks_states)
        return OUTCOME_THREE_STATE;
    if (self->rules->rests_on_bases && can_be_guessed(self->model, sifted, tested))
        return sifted >= LEAST_TO_MISS_A_BASIS ? OUTCOME_SINGLE_BASIS : OUTCOME_TOO_SHORT;
    return sifted > 0 ? OUTCOME_IN_FLIGHT : OUTCOME_TOO_SHORT;
}

void sift_tally(block_engine *self, const reconcile_session *session)
{
    block_sifting *sifting = &self->sifting;
    symbol_array at_decoy = {.count = sifting->at_decoy.bits, .bits = sifting->at_decoy};
    sifting->at_decoy = (bitvec){0};
    uint16_t *sampled = xcalloc(self->sample.count, sizeof *sampled);
    if (self->sample.count > 0)
        sample_remove(&at_decoy, self->sample.positions, self->sample.count, sampled);
    free(sampled);

    bitvec errors = {0}, chosen = {0};
    bitvec_resize(&errors, at_decoy.count);
    session->mark_errors(session, errors.words);
    bitvec_select(&chosen, &errors, &at_decoy.bits, true);
    sifting->errors_at_decoy = bitvec_ones(&chosen);
    bitvec_free(&chosen);
    bitvec_free(&errors);
    symbols_free(&at_decoy);
}
