/* Text: finds the layout and hands the file to the reader for it. */
#include <inttypes.h>
#include <stdio.h>

#include "lib/formats/keys/text_layout.h"

static void describe(format_reader *reader, const text_input *text, const text_layout *layout)
{
    static const char *const kinds[] = {[LAYOUT_LINES] = "one value a line",
                                        [LAYOUT_SERIES] = "rows of values",
                                        [LAYOUT_LIST] = "a list"};
    char row[32];
    snprintf(row, sizeof row, "row %" PRIu64, layout->only_row);
    const bool plain_runs = layout->kind == LAYOUT_LINES && layout->rules.bit_runs;
    const unsigned unit_bytes = text->encoding.unit_bytes;
    snprintf(reader->layout, sizeof reader->layout, "%s%s, from line %" PRIu64 "%s",
             layout->kind == LAYOUT_TABLE ? layout->description
             : layout->only_row > 0       ? row
             : plain_runs                 ? "runs of digits"
                                          : kinds[layout->kind],
             layout->rules.bit_runs ? ", each digit a bit" : "", text->line,
             unit_bytes == 1   ? ""
             : unit_bytes == 2 ? ", in UTF-16"
                               : ", in UTF-32");
}

format_reader *format_open_text(byte_stream *in, const source_options *options, error_msg *err)
{
    text_input text;
    text_layout layout;
    text_input_start(&text, in);
    if (!layout_find(&layout, &text, options, err)) {
        text_input_free(&text);
        return NULL;
    }
    format_reader *reader = layout.kind == LAYOUT_TABLE ? text_open_table(&text, &layout)
                                                        : text_open_series(&text, &layout);
    reader->column = layout.kind == LAYOUT_TABLE ? layout.column + 1 : layout.only_row;
    describe(reader, &text, &layout);
    return reader;
}
