#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/formats/codes/code_file.h"
#include "lib/schemes/blockmds/fixed.h"
#include "lib/schemes/blockmds/fixed_frames.h"
#include "lib/schemes/blockmds/gf_decoder.h"
#include "tests/support/qc_dense.h"
#include "tests/unit/unit.h"

typedef struct {
    const char *code; /* a built-in name, or the text of a file */
    uint32_t alphabet;
    double error_rate;
    size_t frames, sample;
    uint32_t flooding_iterations; /* 0 for the daemons' default */
    bool one_bin_up;              /* errors add one, instead of being uniform */
    size_t ruined_every;          /* so many frames apart, Bob's symbols are unrelated */
} scenario;

typedef struct {
    qc_code *code;
    reconciler *encoder, *decoder;
    uint16_t *x, *y;
    reconcile_input alice_input, bob_input;
    reconcile_session *alice, *bob;
    parcel syndromes, verdict;
} block;

static error_msg err;

static qc_code *load(const char *code)
{
    qc_code *loaded =
        code_is_builtin(code) ? code_load(code, &err) : code_parse("t", code, strlen(code), &err);
    ck_assert_msg(loaded != NULL, "%s", err.text);
    return loaded;
}

static void draw_symbols(block *b, const scenario *s, size_t count)
{
    prng random = prng_seeded(1, 0);
    b->x = xcalloc(count + s->sample, sizeof *b->x);
    b->y = xcalloc(count + s->sample, sizeof *b->y);
    for (size_t i = 0; i < count + s->sample; i++) {
        const size_t frame = i / b->encoder->granule;
        uint32_t step = s->one_bin_up ? 1 : 1 + prng_below(&random, s->alphabet - 1);
        step = prng_unit(&random) < s->error_rate ? step : 0;
        if (i < count && s->ruined_every > 0 && frame % s->ruined_every == 0)
            step = prng_below(&random, s->alphabet);
        b->x[i] = (uint16_t)prng_below(&random, s->alphabet);
        b->y[i] = (uint16_t)((b->x[i] + step) % s->alphabet);
    }
}

/* Runs a block up to Bob's verdict. */
static block start(const scenario *s, workers *pool)
{
    block b = {.code = load(s->code)};
    const bool flooding = s->flooding_iterations > 0;
    b.encoder = fixed_encoder_new(b.code, s->alphabet, &err);
    b.decoder = fixed_decoder_new(b.code, s->alphabet, flooding ? s->flooding_iterations : 100,
                                  flooding, &err);
    ck_assert_msg(b.encoder != NULL && b.decoder != NULL, "%s", err.text);
    const size_t count = s->frames * b.encoder->granule;
    draw_symbols(&b, s, count);
    b.alice_input = (reconcile_input){.symbols = b.x,
                                      .count = count,
                                      .alice_sample = b.x + count,
                                      .bob_sample = b.y + count,
                                      .sample_count = s->sample,
                                      .pool = pool};
    b.bob_input = b.alice_input;
    b.bob_input.symbols = b.y;
    b.alice = b.encoder->open(b.encoder, &b.alice_input);
    b.bob = b.decoder->open(b.decoder, &b.bob_input);
    ck_assert_int_eq(b.alice->step(b.alice, NULL, &b.syndromes, &err), RECONCILE_CONTINUE);
    ck_assert_int_eq(b.bob->step(b.bob, &b.syndromes, &b.verdict, &err), RECONCILE_FINISHED);
    return b;
}

static void end(block *b)
{
    parcel_free(&b->syndromes);
    parcel_free(&b->verdict);
    b->alice->close(b->alice);
    b->bob->close(b->bob);
    b->encoder->free(b->encoder);
    b->decoder->free(b->decoder);
    qc_code_free(b->code);
    free(b->x);
    free(b->y);
}

static void check_equal_subsets(const block *b, size_t frame)
{
    bitvec at_alice = {0}, at_bob = {0};
    b->alice->append_subset(b->alice, frame, &at_alice);
    b->bob->append_subset(b->bob, frame, &at_bob);
    ck_assert_uint_eq(at_alice.bits, b->alice->frame(b->alice, frame).subset_bits);
    ck_assert_uint_eq(at_bob.bits, at_alice.bits);
    ck_assert_mem_eq(at_alice.words, at_bob.words, words_for_bits(at_bob.bits) * 8);
    bitvec_free(&at_alice);
    bitvec_free(&at_bob);
}

/* Checks all that the two sides must agree on, and returns how many frames were decoded. */
static size_t reconcile(const scenario *s, workers *pool, size_t *msc_finishes)
{
    block b = start(s, pool);
    parcel nothing = {0};
    ck_assert_int_eq(b.alice->step(b.alice, &b.verdict, &nothing, &err), RECONCILE_FINISHED);
    const size_t granule = b.encoder->granule;
    ck_assert_uint_eq(b.syndromes.disclosed.bits + s->frames * b.bob->frame(b.bob, 0).subset_bits,
                      s->frames * granule * bit_width(s->alphabet - 1));

    size_t decoded = 0, errors = 0;
    for (size_t frame = 0; frame < s->frames; frame++) {
        ck_assert(b.alice->frame(b.alice, frame).decoded == b.bob->frame(b.bob, frame).decoded);
        if (s->ruined_every > 0)
            ck_assert(b.alice->frame(b.alice, frame).decoded == (frame % s->ruined_every != 0));
        if (!b.bob->frame(b.bob, frame).decoded)
            continue;
        check_equal_subsets(&b, frame);
        decoded++;
        for (size_t i = frame * granule; i < (frame + 1) * granule; i++)
            errors += b.x[i] != b.y[i];
    }
    const reconcile_summary at_alice = b.alice->summary(b.alice), at_bob = b.bob->summary(b.bob);
    ck_assert_uint_eq(at_alice.symbol_errors, errors);
    ck_assert_uint_eq(at_alice.decoded_symbols, decoded * granule);
    ck_assert(at_alice.channel_entropy == at_bob.channel_entropy);
    if (msc_finishes != NULL)
        *msc_finishes = at_bob.msc_finishes;
    end(&b);
    return decoded;
}

static const char GF16[] = "field=16; lift=101; powers=([0,0,0,0],[0,1,11,26],[0,18,4,6]);"
                           "scales=([1,1,1,1],[1,2,3,4],[1,4,5,3]);";
static const char GF256[] = "field=256; lift=37; powers=([0,0,0,0],[0,1,3,7]);"
                            "scales=([1,1,1,1],[1,9,77,200]);";
static const char BINARY[] = "field=2; lift=128; powers=([3,70,9,1,0,-1],[88,5,41,0,0,0],"
                             "[19,101,66,1,-1,0]);";

static const scenario decodable[] = {
    {"C1", 8, 0.275, .frames = 8, .sample = 100},
    {"C1", 8, 0.25, .frames = 2, .sample = 0},
    {"C2", 2, 0.07, .frames = 3, .sample = 50},
    {"C3", 8, 0, .frames = 70, .sample = 1000},
    /* Too many errors for a symmetric channel, so the priors must have learnt their kind. */
    {"C2", 8, 0.4, .frames = 2, .sample = 1000, .one_bin_up = true},
    {GF16, 4, 0.1, .frames = 3, .sample = 30},
    {GF256, 256, 0.05, .frames = 2, .sample = 30},
    {GF256, 2, 0.02, .frames = 2, .sample = 30},
    {BINARY, 2, 0.02, .frames = 5, .sample = 30},
};

START_TEST(both_sides_get_the_same_subset)
{
    workers *pool = workers_start(2);
    ck_assert_uint_eq(reconcile(&decodable[_i], pool, NULL), decodable[_i].frames);
    workers_stop(pool);
}
END_TEST

/* Both sides would agree on a wrong subset too. The last code's set cuts through block columns. */
static const scenario small_frames[] = {
    {GF16, 16, .frames = 2},
    {BINARY, 2, .frames = 2},
    {"field=4; lift=3; powers=([0,0,0],[0,1,2]); scales=([1,1,1],[1,1,2]);", 4, .frames = 2},
};

START_TEST(the_subset_is_alices_frame_without_an_invertible_set)
{
    block b = start(&small_frames[_i], NULL);
    fixed_framing framing;
    ck_assert(fixed_framing_init(&framing, b.code, small_frames[_i].alphabet, &err));
    ck_assert_uint_eq(dense_rank(b.code, framing.dropped), qc_checks(b.code));
    bitvec subset = {0};
    b.alice->append_subset(b.alice, 1, &subset);
    bit_reader reader = {.source = &subset};
    const uint16_t *frame = b.x + qc_length(b.code);
    bool cut = false;
    for (size_t j = 0; j < b.code->columns; j++) {
        cut |= framing.dropped[j] % b.code->lift != 0;
        for (size_t r = framing.dropped[j]; r < b.code->lift; r++)
            ck_assert_uint_eq(bit_reader_get(&reader, b.code->field->bits),
                              frame[j * b.code->lift + r]);
    }
    ck_assert(bit_reader_done(&reader));
    ck_assert(cut == (_i == 2));
    bitvec_free(&subset);
    fixed_framing_free(&framing);
    end(&b);
}
END_TEST

START_TEST(the_verdict_names_the_failed_frames)
{
    const size_t apart[] = {1, 2, 19}, decoded[] = {0, 20, 37};
    const scenario s = {GF16,
                        16,
                        0.1,
                        .frames = 40,
                        .sample = 100,
                        .flooding_iterations = 8,
                        .ruined_every = apart[_i]};
    ck_assert_uint_eq(reconcile(&s, NULL, NULL), decoded[_i]);
}
END_TEST

static size_t decoded_without_the_finish(const scenario *s)
{
    block b = start(s, NULL);
    fixed_framing framing;
    ck_assert(fixed_framing_init(&framing, b.code, s->alphabet, &err));
    float *priors = fixed_priors_from_sample(&framing, &b.bob_input);
    gf_decoder *decoder = gf_decoder_new(b.code, true);
    uint8_t *received = xcalloc(3, qc_length(b.code));
    uint8_t *word = received + qc_length(b.code), *syndrome = word + qc_length(b.code);
    size_t decoded = 0;
    for (size_t frame = 0; frame < s->frames; frame++) {
        fixed_pack_frame(&framing, received, b.y, frame);
        fixed_read_syndrome(&framing, syndrome, &b.syndromes.disclosed, frame);
        decoded += gf_decode(decoder, &(gf_frame){received, syndrome, priors},
                             s->flooding_iterations, word);
    }
    free(received);
    gf_decoder_free(decoder);
    free(priors);
    fixed_framing_free(&framing);
    end(&b);
    return decoded;
}

START_TEST(finished_frames_count_as_decoded)
{
    const scenario s = {"C1", 8, 0.275, .frames = 40, .sample = 4000, .flooding_iterations = 10};
    size_t finished = 0;
    const size_t decoded = reconcile(&s, NULL, &finished);
    ck_assert_uint_ge(finished, 3);
    ck_assert_uint_eq(decoded, decoded_without_the_finish(&s) + finished);
    ck_assert_uint_lt(decoded, s.frames);
}
END_TEST

static reconcile_step deliver(reconciler *side, const reconcile_input *input, bool alice,
                              const parcel *in)
{
    reconcile_session *session = side->open(side, input);
    parcel first = {0}, out = {0};
    if (alice)
        session->step(session, NULL, &first, &err);
    const reconcile_step result = session->step(session, in, &out, &err);
    ck_assert_int_eq(session->step(session, in, &out, &err), RECONCILE_MALFORMED);
    parcel_free(&first);
    parcel_free(&out);
    session->close(session);
    return result;
}

START_TEST(parcels_of_the_wrong_length_are_refused)
{
    block b = start(&(scenario){GF16, 16, 0.05, .frames = 3}, NULL);
    const bool alice = _i == 0;
    reconciler *side = alice ? b.encoder : b.decoder;
    const reconcile_input *input = alice ? &b.alice_input : &b.bob_input;
    parcel *in = alice ? &b.verdict : &b.syndromes;
    ck_assert_int_eq(deliver(side, input, alice, in), RECONCILE_FINISHED);
    bitvec_put(&in->open, 0, 1);
    ck_assert_int_eq(deliver(side, input, alice, in), RECONCILE_MALFORMED);
    bitvec_free(&in->open);
    const size_t right = in->disclosed.bits, wrong[] = {right + 1, right - 1, 0};
    for (size_t i = 0; i < ARRAY_LENGTH(wrong); i++) {
        bitvec_resize(&in->disclosed, wrong[i]);
        ck_assert_int_eq(deliver(side, input, alice, in), RECONCILE_MALFORMED);
    }
    end(&b);
}
END_TEST

/* Five frames of three bits: each set of k decoded frames goes with 3k + 1 error counts. */
START_TEST(each_outcome_has_exactly_one_verdict)
{
    block b = start(&(scenario){"field=2; lift=1; powers=([0,0,0]);", 2, 0, .frames = 5}, NULL);
    size_t accepted = 0;
    for (unsigned length = 0; length <= 13; length++) {
        for (uint64_t bits = 0; bits < UINT64_C(1) << length; bits++) {
            parcel verdict = {0};
            bitvec_put(&verdict.disclosed, bits, length);
            accepted += deliver(b.encoder, &b.alice_input, true, &verdict) == RECONCILE_FINISHED;
            parcel_free(&verdict);
        }
    }
    ck_assert_uint_eq(accepted, 3 * (5 * 32 / 2) + 32);
    end(&b);
}
END_TEST

START_TEST(unfit_codes_and_alphabets_are_refused)
{
    qc_code *code = load("C1");
    ck_assert_ptr_null(fixed_encoder_new(code, 4, &err));
    ck_assert_ptr_nonnull(strstr(err.text, "2 or 8 symbols, not 4"));
    qc_code_free(code);
    code = load("field=2; lift=31; powers=([0,0,0],[0,1,3]);");
    ck_assert_ptr_null(fixed_decoder_new(code, 2, 10, false, &err));
    ck_assert_ptr_nonnull(strstr(err.text, "no sampling set"));
    qc_code_free(code);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, both_sides_get_the_same_subset, 0, ARRAY_LENGTH(decodable));
    tcase_add_loop_test(tests, the_subset_is_alices_frame_without_an_invertible_set, 0,
                        ARRAY_LENGTH(small_frames));
    tcase_add_loop_test(tests, the_verdict_names_the_failed_frames, 0, 3);
    tcase_add_test(tests, finished_frames_count_as_decoded);
    tcase_add_loop_test(tests, parcels_of_the_wrong_length_are_refused, 0, 2);
    tcase_add_test(tests, each_outcome_has_exactly_one_verdict);
    tcase_add_test(tests, unfit_codes_and_alphabets_are_refused);
}
