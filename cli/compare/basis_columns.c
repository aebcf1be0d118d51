#include "cli/compare/basis_columns.h"

#include <string.h>

#include "lib/base/memory.h"

enum {
    ROWS_LEAST = 32 /* with equal bases, and with unequal ones */
};

/* Unequal bases give the errors of unrelated data, within this share, and equal ones far fewer. */
static const double UNRELATED_WITHIN = 0.25, SIFTED_MOST = 0.4;

typedef struct {
    error_count equal, unequal;
    uint64_t second_label; /* of Alice's, where they are equal */
} basis_split;

static basis_split split_rows(const track *path, const table_preview tables[2],
                              const preview_column *alice, const preview_column *bob, bool crossed)
{
    basis_split split = {0};
    const piece *line = &path->pieces[0];
    const place_range rows =
        range_within(range_within(line->places, (place_range){0, (int64_t)tables[0].rows}),
                     range_moved((place_range){0, (int64_t)tables[1].rows}, -line->offset));
    for (int64_t row = rows.first; row < rows.end; row++) {
        const bool equal = alice->is_second[row] == (bob->is_second[row + line->offset] != crossed);
        error_count *count = equal ? &split.equal : &split.unequal;
        count->symbols++;
        count->errors += view_at(&path->alice, row) != track_partner(path, line, row);
        split.second_label += equal && alice->is_second[row];
    }
    return split;
}

static bool are_bases(const basis_split *split, uint32_t alphabet)
{
    const double unrelated = 1 - 1.0 / alphabet, unequal = error_rate_of(split->unequal);
    return split->equal.symbols >= ROWS_LEAST && split->unequal.symbols >= ROWS_LEAST &&
           unequal > (1 - UNRELATED_WITHIN) * unrelated &&
           unequal < (1 + UNRELATED_WITHIN) * unrelated &&
           error_rate_of(split->equal) < SIFTED_MOST * unrelated;
}

static bool try_columns(const comparison *files, const table_preview tables[2],
                        const preview_column *alice, const preview_column *bob,
                        basis_columns *found)
{
    const bool crossed = strcmp(alice->labels[0], bob->labels[0]) != 0;
    if (strcmp(alice->labels[0], bob->labels[crossed]) != 0 ||
        strcmp(alice->labels[1], bob->labels[!crossed]) != 0)
        return false;
    const basis_split split = split_rows(&files->fit.path, tables, alice, bob, crossed);
    if (!are_bases(&split, files->alphabet))
        return false;
    const bool second_is_commoner = 2 * split.second_label > split.equal.symbols;
    found->sifted = split.equal;
    for (size_t i = 0; i < 2; i++) {
        memcpy(found->symbol[i], tables[i].chosen, sizeof(preview_word));
        memcpy(found->basis[i], (i == 0 ? alice : bob)->name, sizeof(preview_word));
        memcpy(found->labels[i], alice->labels[i != second_is_commoner], sizeof(preview_word));
    }
    return true;
}

static bool preview(table_preview *table, const compared_file *file)
{
    return file->options.format == SOURCE_TEXT && file->column > 0 &&
           table_preview_load(table, file->path, file->column);
}

/* Of two columns in one table, which is whose? Each basis stands nearer to its own symbols. */
static uint64_t distance(const compared_file *file, const preview_column *column)
{
    return column->number > file->column ? column->number - file->column
                                         : file->column - column->number;
}

bool basis_columns_find(const comparison *files, basis_columns *found)
{
    table_preview *tables = secret_alloc(2, sizeof *tables);
    const bool loaded = preview(&tables[0], &files->alice) && preview(&tables[1], &files->bob);
    uint64_t nearest = UINT64_MAX;
    for (size_t a = 0; loaded && a < tables[0].count; a++) {
        for (size_t b = 0; b < tables[1].count; b++) {
            const preview_column *alice = &tables[0].columns[a], *bob = &tables[1].columns[b];
            const uint64_t apart = distance(&files->alice, alice) + distance(&files->bob, bob);
            if (apart < nearest && try_columns(files, tables, alice, bob, found))
                nearest = apart;
        }
    }
    secret_free(tables);
    return nearest != UINT64_MAX;
}
