#include "lib/block/messages.h"

#include <openssl/evp.h>

#include "lib/base/memory.h"
#include "lib/block/inputs.h"

/* A flag in the step's byte. */
enum {
    HAS_SECOND = 0x80
};

void block_message_clear(block_message *contents)
{
    bitvec_free(&contents->layout);
    parcel_free(&contents->body);
    parcel_free(&contents->second);
    contents->has_second = false;
}

static bool says_equal(const parcel *verdict)
{
    return verdict->disclosed.bits > 0 && bit_at(verdict->disclosed.words, 0);
}

bool block_message_accepts(const block_message *contents)
{
    return contents->step == STEP_VERIFY && says_equal(&contents->body) &&
           (!contents->has_second || says_equal(&contents->second));
}

static void parcel_format(codec *io, parcel *contents)
{
    codec_bit_string(io, &contents->open);
    codec_bit_string(io, &contents->disclosed);
}

void block_message_format_sealed_part(codec *io, block_message *contents)
{
    const uint64_t first =
        codec_value(io, contents->step | (contents->has_second ? HAS_SECOND : 0), 8, UINT8_MAX);
    contents->has_second = (first & HAS_SECOND) != 0;
    io->invalid |= first % HAS_SECOND >= STEP_COUNT;
    contents->step = io->invalid ? STEP_NONE : (block_step)(first % HAS_SECOND);
    contents->id = codec_value(io, contents->id, 64, UINT64_C(1) << 62);
    if (contents->step == STEP_START)
        codec_bit_string(io, &contents->layout);
    parcel_format(io, &contents->body);
    if (contents->has_second)
        parcel_format(io, &contents->second);
}

void block_message_format(codec *io, block_message *contents)
{
    block_message_format_sealed_part(io, contents);
    codec_flag(io, &contents->sealed);
    if (contents->sealed) {
        codec_u64(io, &contents->seal_key);
        codec_bytes(io, contents->seal, sizeof contents->seal);
    }
}

void offer_format(codec *io, offer_terms *offer)
{
    codec_u64(io, &offer->position);
    offer->symbols = codec_value(io, offer->symbols, 32, BLOCK_SYMBOLS_MAX);
}

void layout_format(codec *io, uint64_t *shuffle_seed, bitvec *mask, size_t mask_bits)
{
    codec_u64(io, shuffle_seed);
    codec_bits(io, mask, mask_bits);
}

void sample_values_format(codec *io, uint16_t *values, size_t count, uint32_t alphabet)
{
    const unsigned width = bit_width(alphabet - 1);
    for (size_t i = 0; i < count; i++)
        values[i] = (uint16_t)codec_value(io, values[i], width, alphabet - 1);
}

void sample_format(codec *io, sample_terms *sample, uint64_t symbols, uint32_t alphabet)
{
    codec_u64(io, &sample->shuffle_seed);
    sample->count = codec_value(io, sample->count, 32, symbols - 1);
    if (io->out == NULL) {
        sample->positions = xcalloc(sample->count, sizeof *sample->positions);
        sample->values = xcalloc(sample->count, sizeof *sample->values);
    }
    uint32_t *positions = sample->positions;
    for (size_t i = 0; i < sample->count; i++) {
        positions[i] = (uint32_t)codec_value(io, positions[i], bit_width(symbols - 1), symbols - 1);
        io->invalid |= i > 0 && positions[i] <= positions[i - 1];
    }
    sample_values_format(io, sample->values, sample->count, alphabet);
}

void verify_format(codec *io, verify_terms *seeds, size_t tag_seed_bits, size_t hash_seed_bits)
{
    codec_bits(io, &seeds->tag_seed, tag_seed_bits);
    codec_bits(io, &seeds->hash_seed, hash_seed_bits);
}

void commit_format(codec *io, commit_terms *commit)
{
    codec_u64(io, &commit->key_position);
    codec_u64(io, &commit->key_bytes);
    commit->refill_keys = codec_value(io, commit->refill_keys, 16, UINT16_MAX);
}

void abort_format(codec *io, block_outcome *reason, uint64_t *smallest_block)
{
    *reason = (block_outcome)codec_value(io, *reason, 8, OUTCOME_COUNT - 1);
    io->invalid |= *reason < OUTCOME_INTERRUPTED;
    if (*reason == OUTCOME_TOO_SHORT && smallest_block != NULL)
        *smallest_block = codec_value(io, *smallest_block, 32, UINT32_MAX);
}

void seal_compute(uint8_t tag[SEAL_TAG_BYTES], const bitvec *transcript,
                  const uint8_t key[SEAL_KEY_BYTES])
{
    REQUIRE(transcript->bits % 8 == 0);
    REQUIRE(EVP_Q_mac(NULL, "POLY1305", NULL, NULL, NULL, key, SEAL_KEY_BYTES,
                      (const uint8_t *)transcript->words, transcript->bits / 8, tag, SEAL_TAG_BYTES,
                      NULL) != NULL);
}

bool seal_is_valid(const uint8_t tag[SEAL_TAG_BYTES], const bitvec *transcript,
                   const uint8_t key[SEAL_KEY_BYTES])
{
    uint8_t expected[SEAL_TAG_BYTES];
    seal_compute(expected, transcript, key);
    const bool valid = secret_equal(expected, tag, sizeof expected);
    secret_wipe(expected, sizeof expected);
    return valid;
}
