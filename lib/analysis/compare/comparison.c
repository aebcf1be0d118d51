#include "lib/analysis/compare/comparison.h"

#include <stdlib.h>
#include <string.h>

#include "lib/analysis/compare/steps.h"
#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

enum {
    BATCH_SYMBOLS = 1 << 14,
    /* If an even source would give so many symbols above the largest seen, there are none. */
    MISSED_SYMBOLS = 20,
    /* With fewer pairs than this for each symbol, any table seems to tell Alice's from Bob's. */
    PAIRS_A_LABEL = 20
};

/* Other labels must mend this share of all symbols, and of the errors. */
static const double RELABELLED_SYMBOLS = 0.05, RELABELLED_ERRORS = 0.4;

static bool blame(const compared_file *file, error_msg *err)
{
    error_prefix(err, "%s", file->path);
    return false;
}

static source_reader *open_symbols(const compared_file *file, const source_options *options,
                                   error_msg *err)
{
    if (file->sifted == NULL)
        return source_open(file->path, options, err);
    return source_open_memory(file->sifted, file->sifted_count * sizeof *file->sifted, options,
                              err);
}

/* The first reading finds the length and the range, on which the size of the counts depends. */
static bool survey(compared_file *file, uint16_t *batch, error_msg *err)
{
    source_options upright = file->options;
    upright.inverted = false;
    source_reader *reader = open_symbols(file, &upright, err);
    if (reader == NULL)
        return blame(file, err);
    file->options.format = source_detected_format(reader);
    uint16_t smallest = UINT16_MAX, largest = 0;
    size_t count = 0;
    bool ok = true;
    while ((ok = source_read(reader, batch, BATCH_SYMBOLS, &count, err)) && count > 0) {
        for (size_t i = 0; i < count; i++) {
            smallest = batch[i] < smallest ? batch[i] : smallest;
            largest = batch[i] > largest ? batch[i] : largest;
        }
        file->symbols += count;
    }
    source_close(reader);
    file->smallest = smallest;
    file->largest = largest;
    return (ok && (file->symbols > 0 || FAIL(err, "it holds no symbols"))) || blame(file, err);
}

/* The given alphabet, or else the next power of two, unless the symbols rule that out. */
static uint32_t settle_alphabet(const comparison *self)
{
    const compared_file *alice = &self->alice, *bob = &self->bob;
    const uint32_t largest = alice->largest > bob->largest ? alice->largest : bob->largest;
    const uint32_t needed = largest > 0 ? largest + 1 : 2, given = bob->options.alphabet;
    const uint32_t likely = given > 0 ? given : 1U << bit_width(needed - 1);
    const bool ruled_out = (likely - needed) * alice->symbols > MISSED_SYMBOLS * (uint64_t)likely;
    return ruled_out && !(given > 0 && bob->options.inverted) ? needed : likely;
}

static size_t head_length(const compared_file *file)
{
    return file->symbols < COMPARISON_ALIGNED_MAX ? (size_t)file->symbols : COMPARISON_ALIGNED_MAX;
}

static source_reader *reopen(compared_file *file, uint32_t alphabet, error_msg *err)
{
    source_options options = file->options;
    options.alphabet = options.inverted ? alphabet : options.alphabet;
    source_reader *reader = open_symbols(file, &options, err);
    if (reader == NULL) {
        blame(file, err);
        return NULL;
    }
    if (file->reading == NULL)
        file->reading = source_describe(reader);
    file->column = source_column(reader);
    file->head = secret_alloc_unset(head_length(file), sizeof *file->head);
    return reader;
}

static bool take_batch(compared_file *file, source_reader *reader, uint32_t alphabet,
                       uint64_t place, uint16_t *batch, size_t *count, error_msg *err)
{
    const uint64_t left = file->symbols > place ? file->symbols - place : 0;
    if (!source_fill(reader, batch, BATCH_SYMBOLS, count, err))
        return blame(file, err);
    bool changed = *count != (left < BATCH_SYMBOLS ? left : BATCH_SYMBOLS);
    for (size_t i = 0; i < *count; i++)
        changed |= batch[i] >= alphabet;
    if (changed)
        return FAIL(err, "%s changed while it was read; try again", file->path);
    if (place < head_length(file))
        memcpy(file->head + place, batch, *count * sizeof *batch);
    return true;
}

static bool count_standing(comparison *self, uint16_t *batches, const comparison_observer *observer,
                           error_msg *err)
{
    _Static_assert(COMPARISON_ALIGNED_MAX % BATCH_SYMBOLS == 0, "a head holds whole batches");
    uint16_t *x = batches, *y = batches + BATCH_SYMBOLS;
    source_reader *alice = reopen(&self->alice, self->alphabet, err);
    source_reader *bob = alice != NULL ? reopen(&self->bob, self->alphabet, err) : NULL;
    tally_start(&self->standing, self->alphabet, self->alice.symbols);
    bool ok = bob != NULL;
    self->same_data = ok && source_same_data(alice, bob);
    const uint64_t longer =
        self->alice.symbols > self->bob.symbols ? self->alice.symbols : self->bob.symbols;
    for (uint64_t place = 0; ok && place < longer; place += BATCH_SYMBOLS) {
        size_t xs = 0, ys = 0;
        ok = take_batch(&self->alice, alice, self->alphabet, place, x, &xs, err) &&
             take_batch(&self->bob, bob, self->alphabet, place, y, &ys, err);
        const size_t pairs = !ok ? 0 : xs < ys ? xs : ys;
        tally_add(&self->standing, place, x, y, pairs);
        for (size_t i = 0; observer->differs != NULL && i < pairs; i++)
            if (x[i] != y[i])
                observer->differs(observer->context, place + i);
        if (observer->progress != NULL)
            observer->progress(observer->context, (double)place / (double)longer);
    }
    if (observer->progress != NULL)
        observer->progress(observer->context, 1);
    source_close(bob);
    source_close(alice);
    return ok;
}

static void count_mended(comparison *self)
{
    tally_free(&self->mended);
    if (!alignment_mends(&self->fit))
        return;
    tally_start(&self->mended, self->alphabet, self->alice.symbols);
    for (aligned_batch batch = {.fit = &self->fit}; alignment_next(&batch);)
        tally_add(&self->mended, (uint64_t)batch.place, batch.alice, batch.bob, batch.count);
}

/* Whether each of Bob's symbols stands for another of Alice's, which would mend many errors. */
static bool is_relabelled(const tally *counts)
{
    bool taken[ALPHABET_MAX] = {false};
    uint64_t mended = 0;
    for (uint32_t y = 0; y < counts->alphabet; y++) {
        const int x = tally_best_guess(counts, y);
        if (x < 0)
            continue;
        if (taken[x])
            return false;
        taken[x] = true;
        const uint64_t *row = counts->confusions + (size_t)y * counts->alphabet;
        mended += row[x] - row[y];
    }
    return counts->alphabet > 2 && counts->total.symbols >= PAIRS_A_LABEL * counts->alphabet &&
           (double)mended > RELABELLED_SYMBOLS * (double)counts->total.symbols &&
           (double)mended > RELABELLED_ERRORS * (double)counts->total.errors;
}

static void align(comparison *self)
{
    alignment *fit = &self->fit;
    alignment_find(fit, self->alphabet,
                   (symbol_view){self->alice.head, .count = (int64_t)head_length(&self->alice)},
                   (symbol_view){self->bob.head, .count = (int64_t)head_length(&self->bob)});
    count_mended(self);
    self->relabelled = is_relabelled(comparison_aligned(self));
    if (!self->relabelled)
        return;
    /* A shift, an inversion or a reversal then fitted only some of the labels. */
    for (size_t i = 0; i < fit->path.count; i++)
        fit->path.pieces[i] =
            (piece){fit->path.pieces[i].places, .offset = fit->path.pieces[i].offset};
    if (fit->order != NULL && fit->order->mask == 0) {
        fit->path.alice.labels = fit->path.bob.labels = NULL;
        fit->order = NULL;
    }
    track_merge(&fit->path);
    count_mended(self);
}

static comparison *compare(comparison *self, const comparison_observer *observer, error_msg *err)
{
    uint16_t *batches = secret_alloc(2 * (size_t)BATCH_SYMBOLS, sizeof *batches);
    bool ok = survey(&self->alice, batches, err) && survey(&self->bob, batches, err);
    self->alphabet = settle_alphabet(self);
    ok = ok && count_standing(self, batches,
                              observer != NULL ? observer : &(comparison_observer){0}, err);
    secret_free(batches);
    if (!ok) {
        comparison_free(self);
        return NULL;
    }
    align(self);
    return self;
}

comparison *comparison_new(const char *const paths[2], const source_options options[2],
                           const comparison_observer *observer, error_msg *err)
{
    comparison *self = xcalloc(1, sizeof *self);
    self->alice = (compared_file){paths[0], .options = options[0]};
    self->bob = (compared_file){paths[1], .options = options[1]};
    return compare(self, observer, err);
}

static bool refuse_empty(const event_join *join, uint32_t alphabet, error_msg *err)
{
    char *finding = event_finding(join, alphabet);
    error_set(err, "No pulse is in both files with equal bases. %s",
              finding != NULL ? finding : "Check the columns, the labels and the offsets.");
    free(finding);
    return false;
}

comparison *comparison_of_events(const char *const paths[2], const event_settings sides[2],
                                 const comparison_observer *observer, bool *nothing_left,
                                 error_msg *err)
{
    comparison *self = xcalloc(1, sizeof *self);
    event_join *join = self->events = xcalloc(1, sizeof *join);
    if (!event_join_read(join, paths, sides, COMPARISON_ALIGNED_MAX, err) ||
        ((*nothing_left = join->count == 0) && !refuse_empty(join, sides[0].alphabet, err))) {
        comparison_free(self);
        return NULL;
    }
    for (size_t side = 0; side < 2; side++)
        *(side == 0 ? &self->alice : &self->bob) =
            (compared_file){paths[side],
                            {SOURCE_U16LE, sides[side].alphabet, .inverted = sides[side].inverted},
                            xasprintf("%s%s; sifted", join->readings[side],
                                      sides[side].inverted ? ", inverted" : ""),
                            .sifted = join->symbols[side],
                            .sifted_count = join->count};
    return compare(self, observer, err);
}

void comparison_free(comparison *self)
{
    if (self == NULL)
        return;
    if (self->events != NULL)
        event_join_free(self->events);
    free(self->events);
    tally_free(&self->mended);
    tally_free(&self->standing);
    secret_free(self->bob.head);
    secret_free(self->alice.head);
    free(self->bob.reading);
    free(self->alice.reading);
    free(self);
}

const tally *comparison_aligned(const comparison *self)
{
    return alignment_mends(&self->fit) ? &self->mended : &self->standing;
}
