#include "cli/compare/compare_report.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/output/output.h"
#include "cli/output/plot.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

enum {
    TABLE_SHOWN = 8, /* the largest alphabet whose confusions are printed in full */
    TABLE_IN_JSON = 256,
    DIFFERENCES_SHOWN = 6,
    COURSE_SHOWN = 10,
    POINTS_LEAST = 20,
    ERRORS_A_POINT = 12,
    MARKERS_MOST = 50,
    /* With fewer pairs than this for each of Bob's symbols, H(X|Y) comes out well too low. */
    PAIRS_A_SYMBOL = 1000
};

static void write_position(void *out, uint64_t place)
{
    fprintf(out, "%" PRIu64 "\n", place);
}

static void show_progress(void *unused, double share)
{
    (void)unused;
    if (share < 1)
        progress_show("comparing", share);
    else
        progress_clear();
}

comparison_observer compare_observer(FILE *positions)
{
    return (comparison_observer){positions != NULL ? write_position : NULL, show_progress,
                                 positions};
}

static void print_file(const char *side, const compared_file *file)
{
    char *path = text_printable(file->path);
    printf("%-12s %s, %" PRIu64 " symbols, as %s\n", side, path, file->symbols, file->reading);
    free(path);
}

static error_count sum_course(const tally *counts, size_t first, size_t end)
{
    error_count sum = {0};
    for (size_t i = first; i < end && i < counts->stretch_count; i++) {
        sum.symbols += counts->course[i].symbols;
        sum.errors += counts->course[i].errors;
    }
    return sum;
}

/* Each figure covers whole stretches, so the tenths are equal to within one of those. */
static void print_course(const tally *counts)
{
    const size_t used =
        (counts->total.symbols + counts->stretch_symbols - 1) / counts->stretch_symbols;
    if (used < COURSE_SHOWN)
        return;
    printf("by tenths   ");
    for (size_t i = 0; i < COURSE_SHOWN; i++)
        printf(" %.1f%%", 100 * error_rate_of(sum_course(counts, used * i / COURSE_SHOWN,
                                                         used * (i + 1) / COURSE_SHOWN)));
    putchar('\n');
}

static void print_entropy(const tally *counts)
{
    printf("%.4f bits a symbol", tally_conditional_entropy(counts));
    if (counts->alphabet > 2 && counts->total.symbols < (uint64_t)PAIRS_A_SYMBOL * counts->alphabet)
        printf(", which so few symbols understate; H(Y-X) is %.4f",
               tally_difference_entropy(counts));
    putchar('\n');
}

static void print_table(const tally *counts)
{
    const int width = snprintf(NULL, 0, "%" PRIu64, counts->total.symbols) + 2;
    printf("confusions   Bob    ");
    for (uint32_t y = 0; y < counts->alphabet; y++)
        printf("%*u", width, y);
    for (uint32_t x = 0; x < counts->alphabet; x++) {
        printf("\n%12s Alice %u", "", x);
        for (size_t y = 0; y < counts->alphabet; y++)
            printf("%*" PRIu64, width, counts->confusions[y * counts->alphabet + x]);
    }
    putchar('\n');
}

static void print_differences(const tally *counts)
{
    bool shown[ALPHABET_MAX] = {false};
    uint64_t left = counts->total.symbols;
    printf("confusions   Bob less Alice is");
    for (size_t rank = 0; rank < DIFFERENCES_SHOWN && left > 0; rank++) {
        uint32_t best = 0;
        for (uint32_t d = 0; d < counts->alphabet; d++)
            if (!shown[d] && (shown[best] || counts->differences[d] > counts->differences[best]))
                best = d;
        shown[best] = true;
        left -= counts->differences[best];
        printf("%s %s%d in %.2f%%", rank > 0 ? "," : "",
               signed_difference(best, counts->alphabet) > 0 ? "+" : "",
               signed_difference(best, counts->alphabet),
               100 * (double)counts->differences[best] / (double)counts->total.symbols);
    }
    if (left > 0)
        printf(", other in %.2f%%", 100 * (double)left / (double)counts->total.symbols);
    putchar('\n');
}

static void print_errors(const char *label, error_count count)
{
    printf("%-12s %" PRIu64 " of %" PRIu64 " (%.3f%%)\n", label, count.errors, count.symbols,
           count.symbols > 0 ? 100 * error_rate_of(count) : 0);
}

void compare_print_text(const comparison *files, const findings *found)
{
    const tally *counts = &files->standing;
    print_file("alice", &files->alice);
    print_file("bob", &files->bob);
    if (files->alphabet > 2 && files->bob.options.alphabet == 0)
        printf("alphabet     %u, judging by the largest symbol\n", files->alphabet);
    print_errors("errors", counts->total);
    if (files->events != NULL) {
        print_errors("  key basis", files->events->by_bases[BASIS_KEY][BASIS_KEY]);
        print_errors("  test basis", files->events->by_bases[BASIS_TEST][BASIS_TEST]);
    }
    print_course(counts);
    printf("H(X|Y)       ");
    print_entropy(counts);
    (counts->alphabet <= TABLE_SHOWN ? print_table : print_differences)(counts);
    if (alignment_mends(&files->fit)) {
        print_errors("aligned", files->mended.total);
        printf("%12s H(X|Y) ", "");
        print_entropy(&files->mended);
    }
    putchar('\n');
    for (size_t i = 0; i < found->count; i++)
        puts(found->sentences[i]);
    if (found->count == 0)
        puts(counts->total.errors == 0 ? "No symbol differs."
             : files->fit.related      ? "The files match, apart from noise."
                                       : "The files are too short to tell whether they match.");
}

static json_t *confusions_to_json(const tally *counts)
{
    if (counts->alphabet > TABLE_IN_JSON)
        return json_null();
    json_t *table = json_array();
    for (size_t x = 0; x < counts->alphabet; x++) {
        json_t *row = json_array();
        for (size_t y = 0; y < counts->alphabet; y++)
            json_array_append_new(
                row, json_integer((json_int_t)counts->confusions[y * counts->alphabet + x]));
        json_array_append_new(table, row);
    }
    return table;
}

static json_t *tally_to_json(const tally *counts)
{
    json_t *course = json_array(), *differences = json_array();
    for (size_t i = 0; i < counts->stretch_count; i++)
        if (counts->course[i].symbols > 0)
            json_array_append_new(course,
                                  json_pack("{sI sI sI}", "start",
                                            (json_int_t)i * (json_int_t)counts->stretch_symbols,
                                            "symbols", (json_int_t)counts->course[i].symbols,
                                            "errors", (json_int_t)counts->course[i].errors));
    for (size_t d = 0; d < counts->alphabet; d++)
        json_array_append_new(differences, json_integer((json_int_t)counts->differences[d]));
    return json_pack("{sI sI sf sf sf so so so}", "symbols", (json_int_t)counts->total.symbols,
                     "errors", (json_int_t)counts->total.errors, "qber",
                     error_rate_of(counts->total), "conditional_entropy",
                     tally_conditional_entropy(counts), "difference_entropy",
                     tally_difference_entropy(counts), "confusions", confusions_to_json(counts),
                     "differences", differences, "course", course);
}

static json_t *pieces_to_json(const track *path)
{
    json_t *list = json_array();
    for (const piece *line = path->pieces; line < path->pieces + path->count; line++)
        json_array_append_new(list,
                              json_pack("{sI sI sI sb si}", "start", (json_int_t)line->places.first,
                                        "symbols", (json_int_t)range_length(line->places), "offset",
                                        (json_int_t)line->offset, "inverted", line->inverted,
                                        "shift", signed_difference(line->shift, path->alphabet)));
    return list;
}

static json_t *file_to_json(const compared_file *file)
{
    return json_pack("{sI ss}", "symbols", (json_int_t)file->symbols, "read_as", file->reading);
}

json_t *findings_to_json(const findings *found)
{
    json_t *list = json_array();
    for (size_t i = 0; i < found->count; i++)
        json_array_append_new(list, json_string(found->sentences[i]));
    return list;
}

void compare_print_json(const comparison *files, const findings *found)
{
    const alignment *fit = &files->fit;
    const piece *first = &fit->path.pieces[0];
    json_t *report = tally_to_json(&files->standing);
    json_object_update_new(
        report, json_pack("{si so so sb sI si ss? so so so}", "alphabet", (int)files->alphabet,
                          "alice", file_to_json(&files->alice), "bob", file_to_json(&files->bob),
                          "inverted", first->inverted, "offset", (json_int_t)first->offset, "shift",
                          signed_difference(first->shift, files->alphabet), "swapped",
                          fit->order != NULL ? fit->order->what : NULL, "pieces",
                          pieces_to_json(&fit->path), "aligned",
                          alignment_mends(fit) ? tally_to_json(&files->mended) : json_null(),
                          "findings", findings_to_json(found)));
    output_json_line(report);
}

/* How many stretches make a point: enough for some errors in each, while enough points remain. */
static size_t stretches_a_point(const tally *counts)
{
    static const size_t groups[] = {1, 2, 5, 10};
    size_t i = 0;
    while (i + 1 < ARRAY_LENGTH(groups) && counts->stretch_count >= POINTS_LEAST * groups[i + 1] &&
           counts->total.errors * groups[i] < ERRORS_A_POINT * counts->stretch_count)
        i++;
    return groups[i];
}

/* A point for which few symbols are left would be noisy, and leaves a gap. */
static plot_series trace(const tally *counts, size_t group, plot_point *points, double *highest)
{
    const uint64_t width = group * counts->stretch_symbols;
    size_t count = 0;
    for (; count * group < counts->stretch_count; count++) {
        const error_count sum = sum_course(counts, count * group, (count + 1) * group);
        const bool enough = 4 * sum.symbols >= width || sum.symbols == counts->total.symbols;
        points[count] = (plot_point){.x = (double)(count * width) + (double)sum.symbols / 2,
                                     .y = enough ? 100 * error_rate_of(sum) : NAN};
        *highest = fmax(*highest, points[count].y);
    }
    return (plot_series){.points = points, .count = count, .no_markers = count > MARKERS_MOST};
}

bool compare_save_plot(const comparison *files, const char *path, error_msg *err)
{
    static const double HEADROOM = 1.1;
    const size_t group = stretches_a_point(comparison_aligned(files));
    plot_point points[2][TALLY_STRETCHES_MAX];
    plot_series series[2];
    char labels[2][64];
    double highest = 1;
    size_t shown = 0;
    /* The files as they stand come last, and so lie on top where both lines are the same. */
    for (int standing = !alignment_mends(&files->fit); standing < 2; standing++, shown++) {
        const tally *counts = standing ? &files->standing : &files->mended;
        snprintf(labels[shown], sizeof labels[shown], "%s: %.2f%%",
                 standing ? "as they stand" : "once aligned", 100 * error_rate_of(counts->total));
        series[shown] = trace(counts, group, points[shown], &highest);
        series[shown].label = labels[shown];
        series[shown].colour = standing ? 1 : 2;
    }
    char *subtitle =
        xasprintf("%s against %s, in stretches of %" PRIu64 " symbols", basename(files->alice.path),
                  basename(files->bob.path), group * files->standing.stretch_symbols);
    const plot figure = {.title = "Error rate along the files",
                         .subtitle = subtitle,
                         .x = {"Symbol of Alice's file", .max = (double)files->alice.symbols},
                         .y = {"Symbols that differ (%)", .max = fmin(100, HEADROOM * highest)},
                         .series = series,
                         .series_count = shown};
    const bool ok = plot_save(&figure, path, err);
    free(subtitle);
    return ok;
}

void compare_write_confusions(const comparison *files, FILE *out)
{
    const tally *counts = &files->standing;
    fputs("alice,bob,count\n", out);
    for (size_t y = 0; y < counts->alphabet; y++)
        for (size_t x = 0; x < counts->alphabet; x++)
            if (counts->confusions[y * counts->alphabet + x] > 0)
                fprintf(out, "%zu,%zu,%" PRIu64 "\n", x, y,
                        counts->confusions[y * counts->alphabet + x]);
}

void compare_write_aligned(const comparison *files, FILE *out)
{
    fputs("alice,bob\n", out);
    for (aligned_batch batch = {.fit = &files->fit}; alignment_next(&batch);)
        for (size_t i = 0; i < batch.count; i++)
            fprintf(out, "%u,%u\n", batch.alice[i], batch.bob[i]);
}
