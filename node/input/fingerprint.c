/*
 * A fingerprint is a salted digest of the window that ends at a chosen place:
 *   - anchors, where a rolling hash of the last 64 symbols is small, so that the same content is
 *     chosen wherever it lies;
 *   - probes, at fixed distances from the start, and the next place with a probe's rolling hash,
 *     which together catch cycles too short to hold an anchor;
 *   - the end.
 */
#include "node/input/fingerprint.h"

#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/base/prng.h"

enum {
    SALT_BYTES = 16,
    /*
     * A window reaches back until it holds this many disjoint pairs of unequal symbols. However
     * biased a memoryless source is, it gives a particular such pair with probability 1/4 at
     * most. So windows do not recur by chance, and a stuck source has none.
     */
    WINDOW_PAIRS = 64,
    TINY_INPUT_PAIRS = 36,
    WINDOW_MAX = 2048,

    SPARSE_LOG2 = 13,
    /* Anchors are denser near the start, for the sake of short inputs. */
    DENSE_LOG2 = 9,
    DENSE_SPAN = 1 << 15,
    /* The greatest distance between probes, and between anchors that are kept. */
    STRIDE_MAX = 1 << 17,
};

static const uint64_t SPARSE_BELOW = UINT64_C(1) << (64 - SPARSE_LOG2);
static const uint64_t DENSE_BELOW = UINT64_C(1) << (64 - DENSE_LOG2);
static const size_t NONE = SIZE_MAX;

typedef uint16_t lanes __attribute__((vector_size(16)));

/*
 * Takes the rolling hash over eight bits at once. After j of them it is (hash << j) plus an addend
 * that depends on the bits alone, so lane j - 1 can have its top 16 bits but for a carry.
 */
typedef struct {
    lanes addend_tops[256]; /* plus one for the carry */
    lanes shifted_in[256];  /* from the hash's third byte */
    uint64_t addends[256];  /* after all eight */
} byte_steps;

struct fingerprinter {
    uint8_t salt[SALT_BYTES];
    EVP_MD *sha256;
    EVP_MD_CTX *digest;

    uint64_t position;
    uint64_t hash;
    uint64_t watched_hash; /* the latest probe's, or 0 */
    uint64_t next_probe, next_keep;
    uint64_t anchors_tried;
    bool head_kept;

    fingerprint *list;
    size_t count, capacity;
    uint64_t listed_at;
    size_t last_anchor, last_sparse_anchor;

    byte_steps *steps; /* made once the input is long enough to repay it */

    /* The symbols before the current batch, then a copy of its first ones. */
    uint16_t seam[2 * WINDOW_MAX];
    uint64_t gear[];
};

static uint64_t digest(fingerprinter *marker, const void *data, size_t bytes)
{
    uint64_t words[EVP_MAX_MD_SIZE / sizeof(uint64_t)];
    REQUIRE(EVP_DigestInit_ex(marker->digest, marker->sha256, NULL) &&
            EVP_DigestUpdate(marker->digest, marker->salt, SALT_BYTES) &&
            EVP_DigestUpdate(marker->digest, data, bytes) &&
            EVP_DigestFinal_ex(marker->digest, (uint8_t *)words, NULL));
    const uint64_t value = words[0];
    secret_wipe(words, sizeof words);
    return value;
}

fingerprinter *fingerprinter_new(const uint8_t salt[16], uint32_t alphabet)
{
    fingerprinter *marker = secret_alloc(1, sizeof *marker + alphabet * sizeof *marker->gear);
    memcpy(marker->salt, salt, SALT_BYTES);
    marker->sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
    marker->digest = EVP_MD_CTX_new();
    REQUIRE(marker->sha256 != NULL && marker->digest != NULL);
    prng generator = prng_seeded(digest(marker, "", 0), 0);
    for (uint32_t symbol = 0; symbol < alphabet; symbol++)
        marker->gear[symbol] = prng_next(&generator);
    marker->next_probe = 2 * WINDOW_PAIRS;
    marker->last_anchor = marker->last_sparse_anchor = NONE;
    return marker;
}

static uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

/* Lists the window that ends at the current position. Gives its index, or NONE if it is dull. */
static size_t list_window(fingerprinter *marker, const uint16_t *end, unsigned least_pairs)
{
    if (marker->count > 0 && marker->listed_at == marker->position)
        return marker->count - 1;
    const uint16_t *earliest = end - smaller(marker->position, WINDOW_MAX);
    const uint16_t *start = end;
    unsigned pairs = 0;
    for (; pairs < WINDOW_PAIRS && start - earliest >= 2; start -= 2)
        pairs += start[-1] != start[-2];
    if (pairs < least_pairs)
        return NONE;
    if (marker->count == marker->capacity) {
        marker->capacity = marker->capacity > 0 ? 2 * marker->capacity : 256;
        marker->list = xrealloc(marker->list, marker->capacity, sizeof *marker->list);
    }
    const uint64_t value = digest(marker, start, (size_t)(end - start) * sizeof *start);
    marker->list[marker->count] = (fingerprint){value, false};
    marker->listed_at = marker->position;
    return marker->count++;
}

static void keep(fingerprinter *marker, size_t index)
{
    if (index != NONE)
        marker->list[index].keep = true;
}

static void at_anchor(fingerprinter *marker, const uint16_t *end)
{
    /* Degenerate input can have anchors everywhere. Allow half as many again as are expected. */
    const uint64_t expected = (DENSE_SPAN >> DENSE_LOG2) + (marker->position >> SPARSE_LOG2);
    if (marker->anchors_tried > expected + expected / 2 + 64)
        return;
    marker->anchors_tried++;
    const size_t index = list_window(marker, end, WINDOW_PAIRS);
    if (index == NONE)
        return;
    const bool sparse = marker->hash < SPARSE_BELOW;
    if (marker->position >= marker->next_keep || (sparse && marker->last_sparse_anchor == NONE)) {
        keep(marker, index);
        marker->next_keep = marker->position + smaller(marker->position / 2, STRIDE_MAX);
    }
    marker->last_anchor = index;
    if (sparse)
        marker->last_sparse_anchor = index;
}

static void at_probe(fingerprinter *marker, const uint16_t *end)
{
    marker->next_probe += smaller(marker->position, STRIDE_MAX);
    const size_t index = list_window(marker, end, WINDOW_PAIRS);
    if (index == NONE)
        return;
    marker->watched_hash = marker->hash;
    if (!marker->head_kept)
        keep(marker, index);
    marker->head_kept = true;
}

/* The hot loop. Takes at least one symbol, and stops after one whose hash is of interest. */
static size_t roll(fingerprinter *marker, const uint16_t *symbols, size_t count, uint64_t below)
{
    const uint64_t watched = marker->watched_hash;
    uint64_t hash = marker->hash;
    size_t taken = 0;
#pragma GCC unroll 8
    while (taken < count) {
        hash = 2 * hash + marker->gear[symbols[taken++]];
        if (__builtin_expect(hash < below, 0) || __builtin_expect(hash == watched, 0))
            break;
    }
    marker->hash = hash;
    marker->position += taken;
    return taken;
}

void fingerprinter_update(fingerprinter *marker, const uint16_t *symbols, size_t count)
{
    if (count == 0)
        return;
    uint16_t *copy = marker->seam + WINDOW_MAX;
    memcpy(copy, symbols, smaller(count, WINDOW_MAX) * sizeof *copy);
    const uint16_t *end = copy;
    for (size_t done = 0; done < count;) {
        /* DENSE_SPAN is the place of a probe, so no run straddles it. */
        const uint64_t below = marker->position < DENSE_SPAN ? DENSE_BELOW : SPARSE_BELOW;
        done += roll(marker, symbols + done,
                     smaller(count - done, marker->next_probe - marker->position), below);
        end = (done <= WINDOW_MAX ? copy : symbols) + done;
        if (marker->hash < below)
            at_anchor(marker, end);
        if (marker->hash == marker->watched_hash && marker->hash != 0) {
            marker->watched_hash = 0;
            list_window(marker, end, WINDOW_PAIRS);
        }
        if (marker->position == marker->next_probe)
            at_probe(marker, end);
    }
    memmove(marker->seam, end - WINDOW_MAX, WINDOW_MAX * sizeof *end);
}

static byte_steps *make_steps(const uint64_t gear[2])
{
    byte_steps *steps = secret_alloc_unset(1, sizeof *steps);
    for (unsigned byte = 0; byte < 256; byte++) {
        uint64_t addend = 0;
        for (unsigned j = 0; j < 8; j++) {
            addend = 2 * addend + gear[byte >> j & 1];
            steps->addend_tops[byte][j] = (uint16_t)((addend >> 48) + 1);
            steps->shifted_in[byte][j] = (uint16_t)(byte >> (7 - j));
        }
        steps->addends[byte] = addend;
    }
    return steps;
}

/* Rolls over words, and stops before one in which the hash could be of interest. */
static size_t roll_dull_words(fingerprinter *marker, const uint64_t *words, size_t count)
{
    const byte_steps *steps = marker->steps;
    const lanes powers = {2, 4, 8, 16, 32, 64, 128, 256};
    const uint16_t below =
        (uint16_t)((marker->position < DENSE_SPAN ? DENSE_BELOW : SPARSE_BELOW) >> 48);
    const uint16_t watched = (uint16_t)(marker->watched_hash >> 48);
    size_t done = 0;
    for (; done < count; done++) {
        const uint8_t *bytes = (const uint8_t *)&words[done];
        uint64_t hash = marker->hash, hits[2];
        lanes hit = {0};
#pragma GCC unroll 8
        for (size_t i = 0; i < 8; i++) {
            /* The true top, or one more. */
            const lanes top = powers * (uint16_t)(hash >> 48) +
                              steps->shifted_in[hash >> 40 & 255] + steps->addend_tops[bytes[i]];
            hit |= (lanes)(top <= below) | (lanes)(top - watched <= 1);
            hash = (hash << 8) + steps->addends[bytes[i]];
        }
        memcpy(hits, &hit, sizeof hits);
        if (hits[0] | hits[1])
            break;
        marker->hash = hash;
    }
    marker->position += 64 * done;
    return done;
}

/* Most words only move the hash on. The others are unpacked, with the window before them. */
void fingerprinter_update_bits(fingerprinter *marker, const uint64_t *words, size_t count)
{
    if (marker->steps == NULL && marker->position + count > 2 * WINDOW_MAX)
        marker->steps = make_steps(marker->gear);
    uint16_t unpacked[WINDOW_MAX];
    const size_t most = marker->steps != NULL ? 64 : WINDOW_MAX;
    for (size_t done = 0, step; done < count; done += step) {
        const size_t room = smaller(count - done, marker->next_probe - marker->position - 1);
        const size_t dull =
            marker->steps != NULL ? 64 * roll_dull_words(marker, words + done / 64, room / 64) : 0;
        const size_t fresh = smaller(dull, WINDOW_MAX);
        done += dull;
        memmove(marker->seam, marker->seam + fresh, (WINDOW_MAX - fresh) * sizeof *marker->seam);
        bitplane_unpack(marker->seam + WINDOW_MAX - fresh, fresh, words, done - fresh);
        step = smaller(count - done, most);
        bitplane_unpack(unpacked, step, words, done);
        fingerprinter_update(marker, unpacked, step);
    }
    secret_wipe(unpacked, most * sizeof *unpacked);
}

static int by_value(const void *a, const void *b)
{
    const uint64_t left = ((const fingerprint *)a)->value;
    const uint64_t right = ((const fingerprint *)b)->value;
    return (left > right) - (left < right);
}

static bool sort_distinct(fingerprint *list, size_t count)
{
    if (count > 1)
        qsort(list, count, sizeof *list, by_value);
    for (size_t i = 1; i < count; i++)
        if (list[i].value == list[i - 1].value)
            return false;
    return true;
}

bool fingerprinter_finish(fingerprinter *marker, fingerprint **list, size_t *count)
{
    keep(marker, marker->last_anchor);
    keep(marker, marker->last_sparse_anchor);
    keep(marker, list_window(marker, marker->seam + WINDOW_MAX,
                             marker->position < WINDOW_MAX ? TINY_INPUT_PAIRS : WINDOW_PAIRS));
    const bool distinct = sort_distinct(marker->list, marker->count);
    *list = distinct ? marker->list : NULL;
    *count = distinct ? marker->count : 0;
    if (!distinct)
        free(marker->list);
    EVP_MD_CTX_free(marker->digest);
    EVP_MD_free(marker->sha256);
    secret_free(marker->steps);
    secret_free(marker);
    return distinct;
}
