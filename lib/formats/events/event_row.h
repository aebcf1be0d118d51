/* What a table's row means, whether its cells are text or the items of an array. */
#ifndef QKDRECON_LIB_FORMATS_EVENTS_EVENT_ROW_H
#define QKDRECON_LIB_FORMATS_EVENTS_EVENT_ROW_H

#include "lib/formats/events/event_format.h"
#include "lib/formats/table_head.h"

/* A cell means a symbol or the place of a label, or one of these. */
enum {
    CELL_EMPTY = -1,
    CELL_UNKNOWN = -2
};

typedef struct {
    int meanings[ROLE_INDEX];
    bool has_index; /* a whole number */
    int64_t index;
} event_row;

int cell_meaning_of_text(const event_settings *settings, event_role role, text_span text);
int cell_meaning_of_number(const event_settings *settings, event_role role, double number);
bool cell_index_of_text(text_span text, int64_t *index);
bool cell_index_of_number(double number, int64_t *index);

/* Errors name the role, and leave the row to the caller. */
bool event_row_add(event_batch *batch, const event_row *row, error_msg *err);

/* Gives each role that is read its column. */
bool event_columns_find(event_format *format, const event_settings *settings,
                        const column_list *list, error_msg *err);

#endif
