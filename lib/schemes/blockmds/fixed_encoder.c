#include "lib/schemes/blockmds/fixed.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/blockmds/fixed_session.h"

enum {
    /* So many syndromes fill whole words, so that batches never write to the same one. */
    BATCH_FRAMES = 64,
    /* The rate is fixed, so the sample only has to give Bob rough priors. */
    SYMBOLS_PER_SAMPLE = 200,
    MAX_SAMPLE = 4096
};

typedef struct {
    reconciler interface;
    fixed_framing framing;
} fixed_encoder;

typedef struct {
    fixed_session shared;
    unsigned turns;
} encoder_session;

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

static reconcile_step step(reconcile_session *self, const parcel *in, parcel *out, error_msg *err)
{
    encoder_session *session = (encoder_session *)self;
    fixed_session *shared = &session->shared;
    if (session->turns++ != (in == NULL ? 0 : 1)) {
        error_set(err, "Bob's verdict on the frames came out of turn");
        return RECONCILE_MALFORMED;
    }
    if (in != NULL)
        return fixed_verdict_read(shared, in, err) ? RECONCILE_FINISHED : RECONCILE_MALFORMED;
    bitvec_resize(&out->disclosed, shared->frames * fixed_syndrome_bits(shared->framing));
    workers_for(shared->input.pool, (shared->frames + BATCH_FRAMES - 1) / BATCH_FRAMES,
                encode_batch, &(encoding){shared, &out->disclosed});
    return RECONCILE_CONTINUE;
}

static void append_subset(const reconcile_session *self, size_t index, bitvec *out)
{
    const fixed_session *session = (const fixed_session *)self;
    REQUIRE(index < session->frames);
    uint8_t *word = secret_alloc(qc_length(session->framing->code), 1);
    fixed_pack_frame(session->framing, word, session->input.symbols, index);
    fixed_append_subset(session->framing, out, word);
    secret_free(word);
}

static void close_session(reconcile_session *self)
{
    fixed_session_free((fixed_session *)self);
    free(self);
}

static reconcile_session *open_session(reconciler *self, const reconcile_input *input)
{
    encoder_session *session = xcalloc(1, sizeof *session);
    fixed_session_init(&session->shared, &((fixed_encoder *)self)->framing, input);
    reconcile_session *interface = &session->shared.interface;
    interface->step = step;
    interface->append_subset = append_subset;
    interface->close = close_session;
    return interface;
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
    const fixed_framing *framing = &((fixed_encoder *)self)->framing;
    const double verdict_bits = 1 + bit_width(kept_symbols);
    return (double)kept_symbols * framing->digit_bits * (1 - qc_rate(framing->code)) + verdict_bits;
}

static void free_encoder(reconciler *self)
{
    fixed_framing_free(&((fixed_encoder *)self)->framing);
    free(self);
}

reconciler *fixed_encoder_new(const qc_code *code, uint32_t alphabet, error_msg *err)
{
    fixed_framing framing;
    if (!fixed_framing_init(&framing, code, alphabet, err))
        return NULL;
    fixed_encoder *encoder = xcalloc(1, sizeof *encoder);
    encoder->framing = framing;
    encoder->interface = (reconciler){
        .granule = fixed_frame_symbols(&framing),
        .wanted_sample = wanted_sample,
        .expected_leak = expected_leak,
        .open = open_session,
        .free = free_encoder,
    };
    return &encoder->interface;
}
