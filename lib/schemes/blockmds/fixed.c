/*
 * Alice sends every frame's syndrome in one parcel, and Bob answers with a verdict. Both are wholly
 * in `disclosed`. The verdict is:
 *
 *   1 bit    whether any frame failed; if so,
 *            the number of failed frames, in the width of the number of frames, and then
 *            their rising indices in that width or, unless that is shorter, one bit for each frame
 *   the symbol errors in the decoded frames, in the width of the number of symbols in them
 */
#include "lib/schemes/blockmds/fixed.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "lib/base/maths.h"
#include "lib/base/memory.h"
#include "lib/schemes/blockmds/fixed_frames.h"
#include "lib/schemes/blockmds/msc_finish.h"

enum {
    /* So many syndromes fill whole words, so that batches never write to the same one. */
    BATCH_FRAMES = 64,
    /* The rate is fixed, so the sample only has to give Bob rough priors. */
    SYMBOLS_PER_SAMPLE = 200,
    MAX_SAMPLE = 4096
};

typedef struct {
    reconciler interface;
    reconcile_session side; /* the functions of Alice's sessions, or of Bob's */
    fixed_framing framing;
    /* Bob's only. */
    msc_finisher *finisher;
    uint32_t iterations;
    bool flooding;
} fixed_scheme;

typedef struct {
    reconcile_session interface;
    const fixed_scheme *scheme;
    const fixed_framing *framing; /* the scheme's */
    reconcile_input input;
    size_t frames;
    bool *failed; /* for each frame */
    size_t symbol_errors, msc_finishes;
    unsigned turns; /* Alice's only */
    uint8_t *words; /* Bob's only: of all frames, once her parcel has come */
} fixed_session;

static size_t count_failed(const fixed_session *session)
{
    size_t failed = 0;
    for (size_t i = 0; i < session->frames; i++)
        failed += session->failed[i];
    return failed;
}

static size_t decoded_symbols(const fixed_session *session)
{
    return (session->frames - count_failed(session)) * fixed_frame_symbols(session->framing);
}

static reconcile_summary summarise(const reconcile_session *self)
{
    const fixed_session *session = (const fixed_session *)self;
    const size_t decoded = decoded_symbols(session);
    const fixed_agreement sample =
        fixed_sample_agreement(&session->input, session->framing->alphabet);
    /* Under a shift, Bob's count of the symbols that differ says nothing about the noise. */
    const size_t seen = session->input.sample_count + (sample.shift == 0 ? decoded : 0);
    const size_t errors = sample.errors + (sample.shift == 0 ? session->symbol_errors : 0);
    const double error_rate = seen > 0 ? (double)errors / (double)seen : 1;
    return (reconcile_summary){
        .frames = session->frames,
        .decoded_symbols = decoded,
        .symbol_errors = session->symbol_errors,
        .channel_entropy = entropy_symmetric(error_rate, session->framing->alphabet),
        .msc_finishes = session->msc_finishes,
    };
}

static reconcile_frame describe_frame(const reconcile_session *self, size_t index)
{
    const fixed_session *session = (const fixed_session *)self;
    const qc_code *code = session->framing->code;
    REQUIRE(index < session->frames);
    return (reconcile_frame){
        .decoded = !session->failed[index],
        .subset_bits = (qc_length(code) - qc_checks(code)) * code->field->bits,
    };
}

static void close_session(reconcile_session *self)
{
    fixed_session *session = (fixed_session *)self;
    secret_free(session->words);
    free(session->failed);
    free(session);
}

static reconcile_session *open_session(reconciler *self, const reconcile_input *input)
{
    const fixed_scheme *scheme = (const fixed_scheme *)self;
    const size_t frames = input->count / self->granule;
    REQUIRE(frames > 0 && frames * self->granule == input->count);
    fixed_session *session = xcalloc(1, sizeof *session);
    *session = (fixed_session){
        .interface = scheme->side,
        .scheme = scheme,
        .framing = &scheme->framing,
        .input = *input,
        .frames = frames,
        .failed = xcalloc(frames, sizeof(bool)),
    };
    return &session->interface;
}

static void free_scheme(reconciler *self)
{
    fixed_scheme *scheme = (fixed_scheme *)self;
    msc_finisher_free(scheme->finisher);
    fixed_framing_free(&scheme->framing);
    free(scheme);
}

/* What both sides have. Each adds its `step` and `append_subset`. */
static fixed_scheme *scheme_new(const qc_code *code, uint32_t alphabet, error_msg *err)
{
    fixed_framing framing;
    if (!fixed_framing_init(&framing, code, alphabet, err))
        return NULL;
    fixed_scheme *scheme = xcalloc(1, sizeof *scheme);
    *scheme = (fixed_scheme){
        .interface = {.granule = fixed_frame_symbols(&framing),
                      .open = open_session,
                      .free = free_scheme},
        .side = {.summary = summarise, .frame = describe_frame, .close = close_session},
        .framing = framing,
    };
    return scheme;
}

static bool listed_by_index(size_t failed, size_t frames)
{
    return failed * bit_width(frames) < frames;
}

static void write_verdict(const fixed_session *session, bitvec *out)
{
    const size_t failed = count_failed(session);
    const unsigned width = bit_width(session->frames);
    bitvec_put(out, failed > 0, 1);
    if (failed > 0)
        bitvec_put(out, failed, width);
    for (size_t i = 0; i < session->frames; i++) {
        if (!listed_by_index(failed, session->frames))
            bitvec_put(out, session->failed[i], 1);
        else if (session->failed[i])
            bitvec_put(out, i, width);
    }
    bitvec_put(out, session->symbol_errors, bit_width(decoded_symbols(session)));
}

static bool read_failures(fixed_session *session, bit_reader *reader)
{
    if (bit_reader_get(reader, 1) == 0)
        return true;
    const unsigned width = bit_width(session->frames);
    const size_t failed = bit_reader_get(reader, width);
    if (listed_by_index(failed, session->frames)) {
        for (size_t i = 0, least = 0; i < failed; i++) {
            const size_t index = bit_reader_get(reader, width);
            if (index < least || index >= session->frames)
                return false;
            session->failed[index] = true;
            least = index + 1;
        }
    } else {
        for (size_t i = 0; i < session->frames; i++)
            session->failed[i] = bit_reader_get(reader, 1);
    }
    return failed > 0 && failed == count_failed(session);
}

static bool read_verdict(fixed_session *session, const parcel *in, error_msg *err)
{
    bit_reader reader = {.source = &in->disclosed};
    if (!read_failures(session, &reader))
        return FAIL(err, "Bob's list of failed frames does not fit a block of %zu frames",
                    session->frames);
    const size_t decoded = decoded_symbols(session);
    session->symbol_errors = bit_reader_get(&reader, bit_width(decoded));
    if (in->open.bits > 0 || !bit_reader_done(&reader))
        return FAIL(err, "Bob's verdict on the frames has the wrong length");
    return session->symbol_errors <= decoded ||
           FAIL(err, "Bob reports more symbol errors than decoded symbols");
}

typedef struct {
    const fixed_session *session;
    bitvec *syndromes;
} encoding;

static void encode_batch(void *context, size_t batch)
{
    const encoding *work = context;
    const fixed_framing *framing = work->session->framing;
    uint8_t *word = secret_alloc(qc_length(framing->code) + qc_checks(framing->code), 1);
    uint8_t *syndrome = word + qc_length(framing->code);
    const size_t first = batch * BATCH_FRAMES;
    bitvec packed = {0};
    for (size_t i = first; i < first + BATCH_FRAMES && i < work->session->frames; i++) {
        fixed_pack_frame(framing, word, work->session->input.symbols, i);
        qc_syndrome(framing->code, syndrome, word);
        fixed_append_syndrome(framing, &packed, syndrome);
    }
    bit_reader reader = {.source = &packed};
    bit_reader_copy(&reader, work->syndromes->words + first * fixed_syndrome_bits(framing) / 64,
                    packed.bits);
    bitvec_free(&packed);
    secret_free(word);
}

static reconcile_step alice_step(reconcile_session *self, const parcel *in, parcel *out,
                                 error_msg *err)
{
    fixed_session *session = (fixed_session *)self;
    if (session->turns++ != (in == NULL ? 0 : 1)) {
        error_set(err, "Bob's verdict on the frames came out of turn");
        return RECONCILE_MALFORMED;
    }
    if (in != NULL)
        return read_verdict(session, in, err) ? RECONCILE_FINISHED : RECONCILE_MALFORMED;
    bitvec_resize(&out->disclosed, session->frames * fixed_syndrome_bits(session->framing));
    workers_for(session->input.pool, (session->frames + BATCH_FRAMES - 1) / BATCH_FRAMES,
                encode_batch, &(encoding){session, &out->disclosed});
    return RECONCILE_CONTINUE;
}

static void append_alice_subset(const reconcile_session *self, size_t index, bitvec *out)
{
    const fixed_session *session = (const fixed_session *)self;
    REQUIRE(index < session->frames);
    uint8_t *word = secret_alloc(qc_length(session->framing->code), 1);
    fixed_pack_frame(session->framing, word, session->input.symbols, index);
    fixed_append_subset(session->framing, out, word);
    secret_free(word);
}

static size_t wanted_sample(reconciler *self, size_t block_symbols)
{
    (void)self;
    const size_t share = block_symbols / SYMBOLS_PER_SAMPLE;
    return share < MAX_SAMPLE ? share : MAX_SAMPLE;
}

static double expected_leak(reconciler *self, size_t kept_symbols, double error_rate)
{
    (void)error_rate;
    const fixed_framing *framing = &((const fixed_scheme *)self)->framing;
    const double verdict_bits = 1 + bit_width(kept_symbols);
    return (double)kept_symbols * framing->digit_bits * (1 - qc_rate(framing->code)) + verdict_bits;
}

reconciler *fixed_encoder_new(const qc_code *code, uint32_t alphabet, error_msg *err)
{
    fixed_scheme *scheme = scheme_new(code, alphabet, err);
    if (scheme == NULL)
        return NULL;
    scheme->interface.wanted_sample = wanted_sample;
    scheme->interface.expected_leak = expected_leak;
    scheme->side.step = alice_step;
    scheme->side.append_subset = append_alice_subset;
    return &scheme->interface;
}

typedef struct {
    fixed_session *session;
    const bitvec *syndromes;
    float *priors;
    atomic_size_t next_frame, symbol_errors, msc_finishes;
} decoding;

typedef struct {
    gf_decoder *decoder;
    uint8_t *received, *syndrome;
    double *reliability;
} workspace;

static void decode_frame(decoding *work, const workspace *space, size_t index)
{
    fixed_session *session = work->session;
    const fixed_scheme *scheme = session->scheme;
    uint8_t *word = session->words + index * qc_length(scheme->framing.code);
    fixed_pack_frame(&scheme->framing, space->received, session->input.symbols, index);
    fixed_read_syndrome(&scheme->framing, space->syndrome, work->syndromes, index);
    const gf_frame frame = {space->received, space->syndrome, work->priors};

    bool decoded = gf_decode(space->decoder, &frame, scheme->iterations, word);
    if (!decoded) {
        gf_decoder_reliability(space->decoder, space->reliability);
        decoded = msc_finish(scheme->finisher, &frame, space->reliability, word);
        work->msc_finishes += decoded;
    }
    session->failed[index] = !decoded;
    if (decoded)
        work->symbol_errors += fixed_count_errors(&scheme->framing, word, space->received);
}

/* Each thread that joins in takes frames until none is left, so it sets up a decoder only once. */
static void decode_frames(void *context, size_t thread)
{
    (void)thread;
    decoding *work = context;
    const fixed_scheme *scheme = work->session->scheme;
    const size_t frames = work->session->frames;
    size_t index = work->next_frame++;
    if (index >= frames)
        return;
    const qc_code *code = scheme->framing.code;
    const workspace space = {
        .decoder = gf_decoder_new(code, scheme->flooding),
        .received = secret_alloc(qc_length(code), 1),
        .syndrome = secret_alloc(qc_checks(code), 1),
        .reliability = secret_alloc(code->columns, sizeof(double)),
    };
    for (; index < frames; index = work->next_frame++)
        decode_frame(work, &space, index);
    secret_free(space.reliability);
    secret_free(space.syndrome);
    secret_free(space.received);
    gf_decoder_free(space.decoder);
}

static bool check_parcel(const fixed_session *session, const parcel *in, error_msg *err)
{
    const size_t expected = session->frames * fixed_syndrome_bits(session->framing);
    if (in == NULL || session->words != NULL)
        return FAIL(err, "Alice's syndromes came out of turn");
    return (in->open.bits == 0 && in->disclosed.bits == expected) ||
           FAIL(err, "Alice sent %zu syndrome bits and %zu others, not %zu and none",
                in->disclosed.bits, in->open.bits, expected);
}

static reconcile_step bob_step(reconcile_session *self, const parcel *in, parcel *out,
                               error_msg *err)
{
    fixed_session *session = (fixed_session *)self;
    if (!check_parcel(session, in, err))
        return RECONCILE_MALFORMED;
    session->words = secret_alloc(session->frames, qc_length(session->framing->code));
    decoding work = {
        .session = session,
        .syndromes = &in->disclosed,
        .priors = fixed_priors_from_sample(session->framing, &session->input),
    };
    workers_for(session->input.pool, session->frames < WORKERS_MAX ? session->frames : WORKERS_MAX,
                decode_frames, &work);
    free(work.priors);
    session->symbol_errors = work.symbol_errors;
    session->msc_finishes = work.msc_finishes;
    write_verdict(session, &out->disclosed);
    return RECONCILE_FINISHED;
}

static void append_bob_subset(const reconcile_session *self, size_t index, bitvec *out)
{
    const fixed_session *session = (const fixed_session *)self;
    const fixed_framing *framing = session->framing;
    REQUIRE(session->words != NULL && index < session->frames);
    fixed_append_subset(framing, out, session->words + index * qc_length(framing->code));
}

reconciler *fixed_decoder_new(const qc_code *code, uint32_t alphabet, uint32_t iterations,
                              bool flooding, error_msg *err)
{
    REQUIRE(iterations > 0);
    fixed_scheme *scheme = scheme_new(code, alphabet, err);
    if (scheme == NULL)
        return NULL;
    scheme->side.step = bob_step;
    scheme->side.append_subset = append_bob_subset;
    scheme->finisher = msc_finisher_new(code);
    scheme->iterations = iterations;
    scheme->flooding = flooding;
    return &scheme->interface;
}
