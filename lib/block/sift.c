#include "lib/block/sifting.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/bounds/sample.h"
#include "lib/sifting/event_packing.h"

enum {
    /* If so many sifted events leave one basis nearly empty, more of them will hardly help. */
    LEAST_TO_MISS_A_BASIS = 1000
};

/* A splitter that is sold as even is this close to it. The second is ln 10^9, for chance. */
static const double EVEN_WITHIN = 0.02, SURPRISE = 20.7;

/* Alice's reply, but for her word on each basis. */
typedef struct {
    bitvec kept;                 /* for each click: whether her basis was Bob's */
    bitvec levels[LEVEL_PLANES]; /* for each kept one: the bits of its intensity's number */
} sift_terms;

static bool has_parts(const block_state *self)
{
    return bound_has_parts(self->setup->model, self->setup->scheme->granule);
}

static bool rests_on_bases(const security_model *model)
{
    return model->kind == SECURITY_BB84 || model->kind == SECURITY_DECOY;
}

static bool discloses_test_basis(const block_state *self)
{
    return rests_on_bases(self->setup->model) && !has_parts(self);
}

bool sifting_gave_sample(const block_state *self)
{
    return self->sifting.feed != NULL && self->setup->model->kind == SECURITY_BB84 &&
           !has_parts(self);
}

static unsigned level_planes(const security_model *model)
{
    return model->kind == SECURITY_DECOY ? bit_width(model->decoy.levels - 1) : 0;
}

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

static void free_terms(sift_terms *terms)
{
    bitvec_free(&terms->kept);
    for (size_t i = 0; i < LEVEL_PLANES; i++)
        bitvec_free(&terms->levels[i]);
}

static void terms_format(const block_state *self, codec *io, sift_terms *terms)
{
    codec_bits(io, &terms->kept, self->sifting.clicks.count);
    bitvec_resize(&terms->kept, self->sifting.clicks.count);
    const size_t sifted = bitvec_ones(&terms->kept);
    for (unsigned i = 0; i < LEVEL_PLANES && self->setup->model->kind == SECURITY_DECOY; i++) {
        if (i < level_planes(self->setup->model))
            codec_bits(io, &terms->levels[i], sifted);
        bitvec_resize(&terms->levels[i], sifted);
    }
}

static void symbols_format(codec *io, symbol_array *symbols, uint32_t alphabet)
{
    if (alphabet == 2) {
        codec_bits(io, &symbols->bits, symbols->count);
        bitvec_resize(&symbols->bits, symbols->count);
        return;
    }
    if (symbols->wide == NULL)
        symbols->wide = secret_alloc(symbols->count, sizeof *symbols->wide);
    sample_values_format(io, symbols->wide, symbols->count, alphabet);
}

/* Leaves the block with the symbols and bases of the kept clicks. */
static void keep(block_state *self, const bitvec *kept)
{
    click_list *clicks = &self->sifting.clicks;
    self->sifting.bases = kept_plane_of(clicks, 0, kept);
    if (self->setup->model->alphabet == 2) {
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
    self->evidence.stated_bits = self->setup->model->min_entropy * (double)self->symbols.count;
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

static bool count_detections(block_state *self, const sift_terms *terms)
{
    block_sifting *sifting = &self->sifting;
    bitvec key_levels[LEVEL_PLANES] = {{0}};
    for (size_t i = 0; i < LEVEL_PLANES; i++) {
        bitvec_select(&key_levels[i], &terms->levels[i], &sifting->bases, BASIS_KEY);
        bitvec_select(&sifting->test_levels[i], &terms->levels[i], &sifting->bases, BASIS_TEST);
    }
    decoy_counts *counts = &self->evidence.counts;
    const bool valid = count_levels(counts->key_detections, key_levels, NULL) &&
                       count_levels(counts->test_detections, sifting->test_levels, NULL);
    sifting->at_decoy = key_levels[0];
    bitvec_free(&key_levels[1]);
    return valid;
}

/* Takes the test basis out of the block. */
static void set_test_basis_apart(block_state *self)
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

static void weigh_test_basis(block_state *self, bool at_alice)
{
    block_sifting *sifting = &self->sifting;
    const symbol_array *own = &sifting->own_test, *peer = &sifting->peer_test;
    if (sifting_gave_sample(self)) {
        self->sample.count = own->count;
        self->sample.values = sample_of(at_alice ? own : peer);
        self->bob_sample = sample_of(at_alice ? peer : own);
        block_weigh_sample(self);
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
 * A click in both bases gets one of them by a coin. If the receiver favours one basis, Eve could so
 * move bright pulses to the other, and neither would be a fair sample any more.
 */
static bool can_be_steered(const security_model *model, const click_list *clicks)
{
    if (!rests_on_bases(model) ||
        (events_survey(clicks->codes, clicks->count).marks >> MARK_BOTH_BASES & 1) == 0)
        return false;
    double counts[BASES] = {0};
    for (size_t i = 0; i < clicks->count; i++)
        counts[event_basis(clicks->codes[i])] += event_mark(clicks->codes[i]) == 0;
    const double single = fmax(counts[BASIS_KEY] + counts[BASIS_TEST], 1);
    return fabs(counts[BASIS_KEY] / single - 0.5) > EVEN_WITHIN + sqrt(SURPRISE / (2 * single));
}

turn_result sifting_announce(block_state *self, block_message *out)
{
    click_list *clicks = &self->sifting.clicks;
    if (clicks_announce(clicks, self->sifting.feed, &out->body.open) != CLICKS_DONE)
        return block_give_up(self, OUTCOME_UNREADABLE_INPUT, out);
    self->record.events = clicks->count;
    if (can_be_steered(self->setup->model, clicks))
        return block_give_up(self, OUTCOME_CROSSED_CLICKS, out);
    self->expected = STEP_SIFT;
    return TURN_CONTINUES;
}

/* Returns how many clicks have no event of Alice's. */
static size_t compare_bases(const click_list *clicks, bitvec *kept)
{
    bitvec nothing = plane_of(clicks, EVENT_MARK_SHIFT);
    bitvec high_marks = plane_of(clicks, EVENT_MARK_SHIFT + 1);
    *kept = plane_of(clicks, 0);
    for (size_t i = 0; i < words_for_bits(clicks->count); i++) {
        nothing.words[i] &= high_marks.words[i];
        kept->words[i] = ~((kept->words[i] ^ clicks->bob_bases.words[i]) | nothing.words[i]);
    }
    if (clicks->count % 64 != 0)
        kept->words[clicks->count / 64] &= (UINT64_C(1) << clicks->count % 64) - 1;
    const size_t unmatched = bitvec_ones(&nothing);
    bitvec_free(&nothing);
    bitvec_free(&high_marks);
    return unmatched;
}

/* It depends on her symbols, so the ledger charges it: to each part for its own basis. */
static void say_if_states_are_missing(block_state *self, block_message *out)
{
    symbol_array by_basis[BASES];
    bool missing[BASES];
    symbols_split(by_basis, &self->symbols, &self->sifting.bases);
    for (size_t basis = 0; basis < BASES; basis++) {
        missing[basis] = health_lacks_states(self->setup->model->alphabet, &by_basis[basis]);
        symbols_free(&by_basis[basis]);
    }
    self->sifting.lacks_states = missing[BASIS_KEY] || missing[BASIS_TEST];
    out->has_second = has_parts(self);
    bitvec_put(&out->body.disclosed,
               out->has_second ? missing[BASIS_KEY] : self->sifting.lacks_states, 1);
    bitvec_put(&out->second.disclosed, missing[BASIS_TEST], out->has_second);
}

turn_result sifting_reply(block_state *self, const block_message *in, block_message *out,
                          error_msg *err)
{
    const security_model *model = self->setup->model;
    click_list *clicks = &self->sifting.clicks;
    const clicks_result read = clicks_match(clicks, self->sifting.feed, &in->body.open);
    if (read != CLICKS_DONE)
        return read == CLICKS_UNREADABLE ? block_give_up(self, OUTCOME_UNREADABLE_INPUT, out)
                                         : block_malformed(in, err);
    self->record.events = clicks->count;
    /* With an entangled source she has a receiver too. With decoys, her marks are intensities. */
    if (model->kind != SECURITY_DECOY && can_be_steered(model, clicks))
        return block_give_up(self, OUTCOME_CROSSED_CLICKS, out);
    sift_terms terms = {0};
    /* Without the clicks of some intensity, the counts would show a better channel than there is.
     */
    if (compare_bases(clicks, &terms.kept) > 0 && model->kind == SECURITY_DECOY) {
        free_terms(&terms);
        return block_give_up(self, OUTCOME_UNMATCHED_CLICKS, out);
    }
    for (unsigned i = 0; i < level_planes(model); i++)
        terms.levels[i] = kept_plane_of(clicks, EVENT_MARK_SHIFT + i, &terms.kept);
    codec io = codec_writing(&out->body.open);
    terms_format(self, &io, &terms);
    keep(self, &terms.kept);
    if (model->kind == SECURITY_DECOY)
        count_detections(self, &terms);
    free_terms(&terms);
    if (rests_on_bases(model))
        say_if_states_are_missing(self, out);
    if (discloses_test_basis(self)) {
        set_test_basis_apart(self);
        symbols_format(&io, &self->sifting.own_test, model->alphabet);
    }
    out->step = self->expected = STEP_SIFT;
    return TURN_CONTINUES;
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

/* Both sides come to the same end, and neither relies on the other to. */
static turn_result conclude(block_state *self, block_message *out)
{
    const size_t sifted = self->sifting.bases.bits, tested = bitvec_ones(&self->sifting.bases);
    if (self->sifting.lacks_states)
        return block_give_up(self, OUTCOME_THREE_STATE, out);
    if (rests_on_bases(self->setup->model) && can_be_guessed(self->setup->model, sifted, tested))
        return block_give_up(
            self, sifted >= LEAST_TO_MISS_A_BASIS ? OUTCOME_SINGLE_BASIS : OUTCOME_TOO_SHORT, out);
    return sifted > 0 ? TURN_CONTINUES : block_give_up(self, OUTCOME_TOO_SHORT, out);
}

static bool take_word_on_states(block_state *self, const block_message *in)
{
    const bitvec *first = &in->body.disclosed, *second = &in->second.disclosed;
    self->sifting.lacks_states = bitvec_ones(first) + bitvec_ones(second) > 0;
    return first->bits == rests_on_bases(self->setup->model) && in->has_second == has_parts(self) &&
           second->bits == in->has_second;
}

turn_result sifting_follow(block_state *self, const block_message *in, block_message *out,
                           error_msg *err)
{
    const security_model *model = self->setup->model;
    sift_terms terms = {0};
    codec io = codec_reading(&in->body.open);
    terms_format(self, &io, &terms);
    keep(self, &terms.kept);
    const bool counted = model->kind != SECURITY_DECOY || count_detections(self, &terms);
    free_terms(&terms);
    if (discloses_test_basis(self)) {
        set_test_basis_apart(self);
        symbols_format(&io, &self->sifting.peer_test, model->alphabet);
    }
    if (!counted || !codec_finished(&io) || !take_word_on_states(self, in))
        return block_malformed(in, err);
    if (discloses_test_basis(self) && !self->sifting.lacks_states) {
        io = codec_writing(&out->body.open);
        symbols_format(&io, &self->sifting.own_test, model->alphabet);
        weigh_test_basis(self, false);
    }
    self->sifting.counts_errors = sifting_owes_tally(self);
    return conclude(self, out);
}

turn_result sifting_close(block_state *self, const block_message *in, block_message *out,
                          error_msg *err)
{
    codec io = codec_reading(&in->body.open);
    if (discloses_test_basis(self))
        symbols_format(&io, &self->sifting.peer_test, self->setup->model->alphabet);
    if (!codec_finished(&io))
        return block_malformed(in, err);
    if (discloses_test_basis(self))
        weigh_test_basis(self, true);
    return conclude(self, out);
}

bool sifting_owes_tally(const block_state *self)
{
    const security_model *model = self->setup->model;
    return self->sifting.feed != NULL && model->kind == SECURITY_DECOY &&
           model->decoy.levels == DECOY_LEAST_LEVELS && self->setup->scheme->packed &&
           !self->sifting.tallied;
}

void sifting_tally(block_state *self, const reconcile_session *session)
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

void sifting_tally_format(block_state *self, codec *io)
{
    const uint64_t most = self->evidence.counts.key_detections[1];
    self->sifting.errors_at_decoy =
        codec_value(io, self->sifting.errors_at_decoy, bit_width(most), most);
    self->sifting.tallied = true;
}
