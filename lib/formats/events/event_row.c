#include "lib/formats/events/event_row.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

enum {
    NAME_SHOWN = 32,
    NAMES_SHOWN = 12,
    PLAIN_DIGITS_MAX = 18
};

/* Above this, a float may have lost the index's last digits. */
static const double EXACT_MAX = 0x1p53;

static int meaning(const event_settings *settings, event_role role, text_span text, double number)
{
    const label_set *labels = &settings->meanings[role];
    if (labels->count == 0)
        return number >= 0 && number < settings->alphabet && number == floor(number) ? (int)number
                                                                                     : CELL_UNKNOWN;
    const int place = label_find(labels, text, number);
    return place >= 0 ? place : CELL_UNKNOWN;
}

int cell_meaning_of_text(const event_settings *settings, event_role role, text_span text)
{
    double ignored = 0;
    const int found = meaning(settings, role, text, label_number(text));
    return found == CELL_UNKNOWN && value_parse(text, &ignored) == VALUE_MISSING ? CELL_EMPTY
                                                                                 : found;
}

int cell_meaning_of_number(const event_settings *settings, event_role role, double number)
{
    return isnan(number) ? CELL_EMPTY : meaning(settings, role, (text_span){NULL, NULL}, number);
}

bool cell_index_of_number(double number, int64_t *index)
{
    const bool whole = fabs(number) <= EXACT_MAX && number == floor(number);
    *index = whole ? (int64_t)number : 0;
    return whole;
}

bool cell_index_of_text(text_span text, int64_t *index)
{
    const char *at = text.start;
    int64_t value = 0;
    for (; at < text.end && at - text.start < PLAIN_DIGITS_MAX && text_is_digit(*at); at++)
        value = 10 * value + (*at - '0');
    *index = value;
    if (at == text.end)
        return at > text.start;
    /* value_parse is exact to 15 digits. */
    const double number = label_number(text);
    return fabs(number) < 1e15 && cell_index_of_number(number, index);
}

static bool refuse_cell(const event_settings *settings, event_role role, int found, error_msg *err)
{
    const label_set *labels = &settings->meanings[role];
    const char *name = event_role_names[role];
    if (found == CELL_EMPTY)
        return FAIL(err, "the %s is missing; %s", name,
                    settings->levels > 0
                        ? "under decoy-bb84 every pulse needs one, an empty pulse too"
                        : "a row with a symbol needs one");
    if (labels->count == 0)
        return FAIL(err,
                    "the symbol is not a number from 0 to %u; check the alphabet, or give the "
                    "labels of the symbols (--%s-symbols)",
                    settings->alphabet - 1, settings->at_alice ? "alice" : "bob");
    char *list =
        xasprintf("%.*s", (int)(labels->text[labels->count - 1].end - labels->text[0].start),
                  labels->text[0].start);
    char *shown = text_printable(list);
    error_set(err, "the %s is none of %.200s; give the labels of the %s (--%s%s)", name, shown,
              event_label_names[role],
              role != ROLE_SYMBOL  ? ""
              : settings->at_alice ? "alice-"
                                   : "bob-",
              event_label_names[role]);
    free(shown);
    free(list);
    return false;
}

static bool row_code(const event_settings *settings, const event_row *row, uint16_t *code,
                     error_msg *err)
{
    const int *found = row->meanings;
    const bool by_state = settings->columns[ROLE_STATE] != NULL;
    const event_role leading = by_state ? ROLE_STATE : ROLE_SYMBOL;
    /* Leaving out pulses of one intensity would falsify the decoy counts. */
    if (found[leading] == CELL_EMPTY && settings->levels == 0) {
        *code = event_code(0, 0, MARK_NOTHING);
        return true;
    }
    for (event_role role = 0; role < ROLE_INDEX; role++)
        if (found[role] < 0)
            return refuse_cell(settings, role, found[role], err);
    const unsigned value = (unsigned)found[leading];
    const unsigned basis = by_state ? value >= settings->alphabet : (unsigned)found[ROLE_BASIS];
    *code = event_code(value - (by_state ? basis * settings->alphabet : 0), basis,
                       (unsigned)found[ROLE_INTENSITY]);
    return true;
}

bool event_row_add(event_batch *batch, const event_row *row, error_msg *err)
{
    uint16_t code = 0;
    if (!row_code(batch->settings, row, &code, err))
        return false;
    if (!batch->listed || event_mark(code) == MARK_NOTHING)
        return batch_add(batch, batch->rows, code, err);
    const int64_t offset = batch->settings->offset;
    if (!row->has_index || row->index > (int64_t)EVENT_PULSE_MAX + (offset < 0 ? offset : 0))
        return FAIL(err, "the index is not a whole number of at most 18 digits (15 in a float); "
                         "number the pulses, for matching time tags is the device's job");
    if (row->index < offset)
        return FAIL(err, "the index is below the offset, which is the index of the first pulse; "
                         "check the offset, or remove the rows from before that pulse");
    return batch_add(batch, (uint64_t)(row->index - offset), code, err);
}

static bool refuse_column(column_match match, const char *wanted, const column_list *columns,
                          error_msg *err)
{
    char list[NAMES_SHOWN * (NAME_SHOWN + 2) + 16] = "";
    for (size_t i = 0, length = 0; columns->named && i < columns->count && i <= NAMES_SHOWN; i++) {
        const text_span name = columns->names[i];
        const int shown = (int)format_fewer(span_length(name), NAME_SHOWN);
        length +=
            (size_t)(i < NAMES_SHOWN ? snprintf(list + length, sizeof list - length, "%s%.*s",
                                                i > 0 ? ", " : "", shown, name.start)
                                     : snprintf(list + length, sizeof list - length, " and more"));
    }
    const char *cause =
        match == COLUMN_AMBIGUOUS ? "several columns are called" : "there is no column";
    char *text =
        columns->named
            ? xasprintf("%s '%.64s'; give a name or a number from: %s", cause, wanted, list)
            : xasprintf("%s '%.64s'; it has %zu and no header, so give a number from 1", cause,
                        wanted, columns->count);
    char *shown = text_printable(text);
    error_set(err, "%s", shown);
    free(shown);
    free(text);
    return false;
}

bool event_columns_find(event_format *format, const event_settings *settings,
                        const column_list *list, error_msg *err)
{
    for (event_role role = 0; role < ROLES; role++) {
        if (!event_role_is_read(settings, role))
            continue;
        size_t *column = &format->columns[role];
        const column_match match = column_find(list, settings->columns[role], column);
        if (match != COLUMN_FOUND)
            return refuse_column(match, settings->columns[role], list, err);
        ++*column;
        for (event_role other = 0; other < role; other++)
            if (format->columns[other] == *column)
                return FAIL(err, "column %zu is named for both the %s and the %s", *column,
                            event_role_names[other], event_role_names[role]);
        const size_t length = strlen(format->layout);
        snprintf(format->layout + length, sizeof format->layout - length, ", the %s in column %zu",
                 event_role_names[role], *column);
    }
    format->listed = format->columns[ROLE_INDEX] != 0;
    return true;
}
