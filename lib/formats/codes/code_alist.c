#include "lib/formats/codes/code_formats.h"

/* The matrix by block columns or by block rows. */
typedef struct {
    const qc_code *code;
    bool by_columns;
    size_t lines, across; /* in blocks */
} orientation;

static const qc_block *block_in(const orientation *view, size_t line, size_t k)
{
    return view->by_columns ? qc_block_at(view->code, k, line) : qc_block_at(view->code, line, k);
}

static size_t weight_of(const orientation *view, size_t line)
{
    size_t weight = 0;
    for (size_t k = 0; k < view->across; k++)
        weight += block_in(view, line, k)->scale != 0;
    return weight;
}

static size_t largest_weight(const orientation *view)
{
    size_t largest = 0;
    for (size_t line = 0; line < view->lines; line++)
        largest = weight_of(view, line) > largest ? weight_of(view, line) : largest;
    return largest;
}

static void write_weights(FILE *out, const orientation *view)
{
    for (size_t line = 0; line < view->lines; line++) {
        const size_t weight = weight_of(view, line);
        for (size_t r = 0; r < view->code->lift; r++)
            fprintf(out, "%s%zu", line + r > 0 ? " " : "", weight);
    }
    fputc('\n', out);
}

static void write_entry(FILE *out, alist_style style, size_t place, size_t index, unsigned value)
{
    fprintf(out, "%s%zu", place > 0 ? " " : "", index);
    if (style != ALIST_PATTERN)
        fprintf(out, " %u", value);
}

static void write_lists(FILE *out, const orientation *view, alist_style style)
{
    const size_t lift = view->code->lift, width = largest_weight(view);
    for (size_t i = 0; i < view->lines * lift; i++) {
        size_t written = 0;
        for (size_t k = 0; k < view->across; k++) {
            const qc_block *block = block_in(view, i / lift, k);
            if (block->scale == 0)
                continue;
            const size_t ahead = view->by_columns ? block->power : lift - block->power;
            write_entry(out, style, written++, k * lift + (i + ahead) % lift + 1,
                        style == ALIST_EXPONENTS ? view->code->field->log[block->scale]
                                                 : block->scale);
        }
        while (written < width)
            write_entry(out, style, written++, 0, 0);
        fputc('\n', out);
    }
}

void code_alist_write(FILE *out, const qc_code *code, alist_style style)
{
    const orientation columns = {code, true, code->columns, code->rows};
    const orientation rows = {code, false, code->rows, code->columns};
    fprintf(out, "%zu %zu", qc_length(code), qc_checks(code));
    if (style != ALIST_PATTERN)
        fprintf(out, " %u", code->field->order);
    fprintf(out, "\n%zu %zu\n", largest_weight(&columns), largest_weight(&rows));
    write_weights(out, &columns);
    write_weights(out, &rows);
    write_lists(out, &columns, style);
    write_lists(out, &rows, style);
}
