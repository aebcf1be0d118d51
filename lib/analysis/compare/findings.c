/* Names the faults that a comparison shows, each with its remedy. */
#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/analysis/compare/steps.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

enum {
    CHANGES_NAMED = 4,
    LABELS_NAMED = 8,
    /* Fewer symbols say little about a source or an error rate. */
    EVIDENCE_SYMBOLS = 128,
    EVIDENCE_IN_BASIS = 64
};

/* As shares of the error rate of unrelated data. Two bases give a half, and three two thirds. */
static const double UNSIFTED_LEAST = 0.42, UNSIFTED_MOST = 0.72, NEAR_UNRELATED = 0.8;
/* Errors from the wrong basis fall on all other symbols alike: they have this much of the entropy.
 */
static const double EVEN_ERRORS = 0.85;

/* Shares of the error rate of unrelated data: below the first, symbols belong together. */
static const double RELATED = 0.4, UNRELATED = 0.7;
/* Bits that differ this often are inverted. */
static const double INVERTED = 0.8;

typedef struct {
    const comparison *files;
    const track *path;
    const tally *aligned;
    findings found;
} inquiry;

PRINTF_LIKE(3, 4) static void note(inquiry *self, bool is_cause, const char *format, ...)
{
    char sentence[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(sentence, sizeof sentence, format, arguments);
    va_end(arguments);
    REQUIRE(self->found.count < FINDINGS_MAX);
    self->found.sentences[self->found.count++] = text_printable(sentence);
    self->found.causes += is_cause;
}

static const char *plural(int64_t count)
{
    return count == 1 ? "" : "s";
}

static double percent(error_count count)
{
    return 100 * error_rate_of(count);
}

static double unrelated_rate(const inquiry *self)
{
    return 1 - 1.0 / self->files->alphabet;
}

/* Returns whether either side is stuck. */
static bool note_range(inquiry *self)
{
    const compared_file *alice = &self->files->alice, *bob = &self->files->bob;
    const bool alice_stuck = alice->smallest == alice->largest;
    const bool bob_stuck = bob->smallest == bob->largest;
    const uint32_t given = alice->options.alphabet, used = self->files->alphabet;
    const unsigned largest = alice->largest > bob->largest ? alice->largest : bob->largest;
    if (self->aligned->total.symbols < EVIDENCE_SYMBOLS)
        return false;
    if (alice_stuck || bob_stuck)
        note(self, true, "%s stuck at one symbol: check the device and the column.",
             !bob_stuck     ? "Alice's file is"
             : !alice_stuck ? "Bob's file is"
                            : "Both files are");
    else if (given > used || (given > 2 && largest == 1))
        note(self, true,
             "Only the symbols 0 %s %u occur, but the alphabet is %u: check --alphabet, which "
             "may have to be %u.",
             largest == 1 ? "and" : "to", largest, given, largest + 1);
    return alice_stuck || bob_stuck;
}

static source_format other_packing(source_format format)
{
    return format == SOURCE_PACKED_MSB   ? SOURCE_PACKED_LSB
           : format == SOURCE_PACKED_LSB ? SOURCE_PACKED_MSB
                                         : format;
}

static void note_order(inquiry *self)
{
    const alignment *fit = &self->files->fit;
    if (fit->order == NULL)
        return;
    const source_format alice = self->files->alice.options.format;
    const source_format bob = self->files->bob.options.format;
    /* While the bytes of both sides stay in step, it does not matter whose are turned. */
    bool either = true;
    for (size_t i = 0; i < self->path->count; i++)
        either = either && self->path->pieces[i].offset % 8 == 0;
    const bool at_alice = fit->alice_reordered || (either && other_packing(bob) == bob);
    const source_format better[] = {at_alice ? other_packing(alice) : alice,
                                    at_alice ? bob : other_packing(bob)};
    const char *whose = fit->alice_reordered ? "Alice's" : "Bob's";
    if (fit->order->mask == 7 && (better[0] != alice || better[1] != bob))
        note(self, true, "The bit order is swapped within each byte: give --format %s,%s.",
             source_format_names[better[0]], source_format_names[better[1]]);
    else
        note(self, true,
             "The bit order is swapped: %s are in the opposite order on the two sides. Reverse "
             "them in %s file%s.",
             fit->order->what, whose,
             fit->order->mask == 7 ? ", or unpack it the other way (packed-msb, packed-lsb)" : "");
}

static void note_inversion(inquiry *self)
{
    const comparison *files = self->files;
    const char *what = files->alphabet == 2 ? "bits" : "symbols";
    if (!self->path->pieces[0].inverted)
        return;
    if (files->bob.options.inverted)
        note(self, true, "Bob's %s are inverted only by --invert-bob: leave it out.", what);
    else if (files->alphabet == 2 && percent(files->standing.total) > 100 * NEAR_UNRELATED)
        note(self, true, "Bob's bits are inverted (%.0f%% differ): give --invert-bob.",
             percent(files->standing.total));
    else
        note(self, true, "Bob's %s are inverted (%u for 0, 0 for %u): give --invert-bob.", what,
             files->alphabet - 1, files->alphabet - 1);
}

static void note_shift(inquiry *self)
{
    const comparison *files = self->files;
    const int shift = signed_difference(self->path->pieces[0].shift, files->alphabet);
    self->found.shifted = shift != 0;
    if (shift != 0)
        note(self, true,
             "There is a constant shift of %d time bin%s: Bob's symbols are that much %s than "
             "Alice's%s. Correct the delay, or %s %d %s his, modulo %u. Only sampling and external "
             "give key as it is.",
             abs(shift), plural(abs(shift)), shift > 0 ? "higher" : "lower",
             self->path->pieces[0].inverted ? " once inverted" : "", shift > 0 ? "subtract" : "add",
             abs(shift), shift > 0 ? "from" : "to", files->alphabet);
}

static void note_labels(inquiry *self)
{
    if (!self->files->relabelled)
        return;
    char list[256] = "";
    for (uint32_t y = 0, named = 0; y < self->files->alphabet && named <= LABELS_NAMED; y++) {
        const int x = tally_best_guess(self->aligned, y);
        const size_t length = strlen(list);
        if (x < 0 || x == (int)y)
            continue;
        if (named++ == LABELS_NAMED)
            snprintf(list + length, sizeof list - length, " and more");
        else
            snprintf(list + length, sizeof list - length, "%s%u as %d", length ? ", " : "", y, x);
    }
    note(self, true, "The sides label the symbols differently: relabel Bob's %s.", list);
}

static void note_offset(inquiry *self)
{
    const int64_t offset = self->path->pieces[0].offset, size = imaxabs(offset);
    if (offset != 0)
        note(self, true,
             "There is an offset: Bob is %" PRId64 " symbol%s %s. Drop the first %" PRId64
             " from %s file.",
             size, plural(size), offset > 0 ? "behind" : "ahead", size,
             offset > 0 ? "Bob's" : "Alice's");
}

/* Bits agree by chance on both sides of a change, which blurs its place. */
static int64_t place_of_change(const inquiry *self, const piece *before)
{
    const int64_t end = before->places.end;
    return self->files->alphabet == 2 ? (end + 5) / 10 * 10 : end + 1;
}

static void note_change(inquiry *self, const piece *before, const piece *after, bool first)
{
    const uint32_t alphabet = self->files->alphabet;
    const int64_t place = place_of_change(self, before), slip = after->offset - before->offset;
    char effect[64] = "";
    if (first && before->offset == 0 && !before->inverted && before->shift == 0 &&
        self->files->fit.order == NULL)
        snprintf(effect, sizeof effect, ", where errors jump to about %.0f%%",
                 100 * unrelated_rate(self));
    if (slip != 0)
        note(self, true,
             "There is a slip near symbol %" PRId64 " of Alice's file%s: %s has %" PRId64
             " symbol%s too many there. Drop %s, or cut both files at that place.",
             place, effect, slip > 0 ? "Bob" : "Alice", imaxabs(slip), plural(imaxabs(slip)),
             imaxabs(slip) == 1 ? "it" : "them");
    if (after->inverted != before->inverted)
        note(self, true,
             "Near symbol %" PRId64 " of Alice's file, Bob's symbols %s inverted: cut both "
             "files there, and give --invert-bob for one section.",
             place, after->inverted ? "become" : "cease to be");
    else if (after->shift != before->shift)
        note(self, true,
             "Near symbol %" PRId64 " of Alice's file, the shift of Bob's time bins changes from "
             "%d to %d: cut both files there, and check the delay.",
             place, signed_difference(before->shift, alphabet),
             signed_difference(after->shift, alphabet));
}

static void note_changes(inquiry *self)
{
    const size_t changes = self->path->count - 1;
    for (size_t i = 0; i < changes && i < CHANGES_NAMED; i++)
        note_change(self, &self->path->pieces[i], &self->path->pieces[i + 1], i == 0);
    if (changes > CHANGES_NAMED)
        note(self, true, "There are %s%zu such changes in all: check how the device counts events.",
             self->path->count == TRACK_PIECES_MAX ? "at least " : "", changes);
}

static void note_lengths(inquiry *self)
{
    const uint64_t alice = self->files->alice.symbols, bob = self->files->bob.symbols;
    const int64_t surplus =
        (int64_t)bob - (int64_t)alice - self->path->pieces[self->path->count - 1].offset;
    if (surplus != 0 && self->files->fit.related)
        note(self, true, "%s file ends with %" PRId64 " symbol%s that the other lacks: drop %s.",
             surplus > 0 ? "Bob's" : "Alice's", imaxabs(surplus), plural(imaxabs(surplus)),
             imaxabs(surplus) == 1 ? "it" : "them");
    else if (surplus != 0)
        note(self, true,
             "Alice's file has %" PRIu64 " symbols and Bob's %" PRIu64
             ", but they must be equally long.",
             alice, bob);
}

/* Returns whether there is one. */
static bool note_jump(inquiry *self)
{
    error_jump jump;
    if (!jump_find(self->aligned, &jump))
        return false;
    const bool ruinous = error_rate_of(jump.inside) > NEAR_UNRELATED * unrelated_rate(self);
    const char *remedy =
        ruinous ? "cut that section from both files" : "check the link at that time";
    if (jump.to_the_end)
        note(self, ruinous, "Errors jump from %.1f%% to %.1f%% near symbol %" PRIu64 ": %s.",
             percent(jump.outside), percent(jump.inside), jump.first, remedy);
    else
        note(self, ruinous,
             "Errors are %.1f%% from about symbol %" PRIu64 " to %" PRIu64
             ", and %.1f%% elsewhere: "
             "%s.",
             percent(jump.inside), jump.first + (jump.first == 0), jump.end, percent(jump.outside),
             remedy);
    return true;
}

static bool errors_are_even(const tally *counts)
{
    const double p = error_rate_of(counts->total);
    const double even = -p * log2(p / (counts->alphabet - 1)) - (1 - p) * log2(1 - p);
    const double seen = fmin(1, log2((double)counts->total.errors) / log2(counts->alphabet));
    return tally_difference_entropy(counts) >= EVEN_ERRORS * seen * even;
}

static void note_sifting(inquiry *self, bool steady)
{
    const error_count total = self->aligned->total;
    const double share = error_rate_of(total) / unrelated_rate(self);
    basis_columns bases;
    if (basis_columns_find(self->files, &bases))
        note(self, true,
             "%.0f%% errors suggest unsifted data, for only %.1f%% are wrong where the columns %s "
             "and %s agree. Instead of --column, give pair --alice-events symbol=%s,basis=%s "
             "--bob-events symbol=%s,basis=%s --bases %s,%s",
             percent(total), percent(bases.sifted), bases.basis[0], bases.basis[1], bases.symbol[0],
             bases.basis[0], bases.symbol[1], bases.basis[1], bases.labels[0], bases.labels[1]);
    else if (steady && total.symbols >= EVIDENCE_SYMBOLS && share > UNSIFTED_LEAST &&
             share < UNSIFTED_MOST && errors_are_even(self->aligned))
        note(self, false,
             "%.0f%% errors suggest unsifted data. Keep only the events with equal bases, or have "
             "pair do so with --alice-events, --bob-events and --bases.",
             percent(total));
}

static void note_relation(inquiry *self, bool steady)
{
    const error_count total = self->aligned->total;
    if (total.symbols >= EVIDENCE_SYMBOLS && !self->files->fit.related)
        note(self, true,
             "The files look unrelated (%.0f%% differ), and no offset, inversion or bit order "
             "makes them agree: check that they come from the same run, and the format and the "
             "column of each.",
             percent(total));
    else if (steady && self->files->alphabet == 2 && total.symbols >= EVIDENCE_SYMBOLS &&
             error_rate_of(total) >= UNSIFTED_MOST * unrelated_rate(self))
        note(self, false, "With %.0f%% errors, the files are barely related: check the link.",
             percent(total));
}

static bool is_related(error_count count, uint32_t alphabet)
{
    return count.symbols >= EVIDENCE_IN_BASIS &&
           error_rate_of(count) < RELATED * (1 - 1.0 / alphabet);
}

static bool is_unrelated(error_count count, uint32_t alphabet)
{
    return count.symbols >= EVIDENCE_IN_BASIS &&
           error_rate_of(count) > UNRELATED * (1 - 1.0 / alphabet);
}

static error_count sum_of(error_count a, error_count b)
{
    return (error_count){a.symbols + b.symbols, a.errors + b.errors};
}

static char *offset_finding(const event_join *join, uint32_t alphabet)
{
    const int64_t slip = join->slip;
    char *remedy =
        join->listed[1]   ? xasprintf("give --bob-offset %" PRId64, join->offsets[1] + slip)
        : join->listed[0] ? xasprintf("give --alice-offset %" PRId64, join->offsets[0] - slip)
                          : xasprintf("drop the first %" PRId64 " rows from %s file", imaxabs(slip),
                                      slip > 0 ? "Bob's" : "Alice's");
    const double rate = error_rate_of(join->after_slip);
    const bool inverted = alphabet == 2 && rate > INVERTED;
    char *sentence = xasprintf(
        "There is an offset: Bob's number for a pulse is %" PRId64 " %s than Alice's. If you %s%s, "
        "his first clicks have %.1f%% errors.",
        imaxabs(slip), slip > 0 ? "higher" : "lower", remedy,
        inverted ? " and turn --invert-bob on or off" : "", 100 * (inverted ? 1 - rate : rate));
    free(remedy);
    return sentence;
}

char *event_finding(const event_join *join, uint32_t alphabet)
{
    static const char *const names[BASES] = {[BASIS_KEY] = "key", [BASIS_TEST] = "test"};
    const error_count equal = sum_of(join->by_bases[0][0], join->by_bases[1][1]);
    const error_count unequal = sum_of(join->by_bases[0][1], join->by_bases[1][0]);
    if (join->slip != 0)
        return offset_finding(join, alphabet);
    if (is_related(unequal, alphabet) && !is_related(equal, alphabet))
        return xasprintf(
            "The sides name their bases the other way round, for only %.1f%% are wrong "
            "where they differ: give --bases or --states Alice's labels and then Bob's.",
            100 * error_rate_of(unequal));
    for (size_t bad = 0; bad < BASES; bad++) {
        const error_count wrong = join->by_bases[bad][bad], right = join->by_bases[!bad][!bad];
        if (is_related(right, alphabet) && is_unrelated(wrong, alphabet))
            return xasprintf("Errors are %.1f%% in the %s basis but %.1f%% in the %s basis: %s.",
                             100 * error_rate_of(right), names[!bad], 100 * error_rate_of(wrong),
                             names[bad],
                             alphabet == 2 && error_rate_of(wrong) > INVERTED
                                 ? "Bob's bits are inverted in that one alone. Exchange its two "
                                   "labels in his --states, or flip those bits in his file"
                                 : "check the labels of that basis, and its optics");
    }
    return NULL;
}

/* Returns whether there is a fault that leaves the symbols nothing more to tell. */
static bool note_sources(inquiry *self)
{
    const comparison *files = self->files;
    char *sentence = files->events != NULL ? event_finding(files->events, files->alphabet) : NULL;
    if (sentence != NULL)
        note(self, true, "%s", sentence);
    else if (files->same_data)
        note(self, true,
             "Both sides are the same data: name two files, or two columns as in --column a,b.");
    free(sentence);
    return self->found.count > 0;
}

findings findings_of(const comparison *files)
{
    inquiry self = {files, &files->fit.path, .aligned = comparison_aligned(files)};
    if (note_sources(&self))
        return self.found;
    const bool stuck = note_range(&self);
    note_order(&self);
    note_inversion(&self);
    note_shift(&self);
    note_labels(&self);
    note_offset(&self);
    note_changes(&self);
    note_lengths(&self);
    if (alignment_mends(&files->fit) && !files->relabelled)
        note(&self, false, "Once aligned, the files have %.1f%% errors.",
             percent(self.aligned->total));
    if (!stuck && !files->relabelled) {
        const bool steady = !note_jump(&self);
        if (files->events == NULL)
            note_sifting(&self, steady);
        note_relation(&self, steady);
    }
    if (files->alice.symbols > COMPARISON_ALIGNED_MAX && self.found.count > 0)
        note(&self, false, "Only the first %d symbols were aligned.", COMPARISON_ALIGNED_MAX);
    return self.found;
}

void findings_free(findings *found)
{
    while (found->count > 0)
        free(found->sentences[--found->count]);
}
