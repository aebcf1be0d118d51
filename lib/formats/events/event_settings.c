#include "lib/formats/events/event_settings.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "lib/base/text.h"

const char *const event_role_names[] = {"symbol", "basis", "state", "intensity", "index", NULL};
const char *const event_label_names[] = {"symbols", "bases", "states", "levels", NULL};

/* An intensity that was saved in single precision is still its label. */
static const double SAME_NUMBER = 2e-7;

double label_number(text_span text)
{
    double number = 0;
    if (value_parse(text, &number) != VALUE_NUMBER)
        return NAN;
    if (number == floor(number))
        return number;
    char plain[40] = "";
    if (span_length(text) >= sizeof plain)
        return NAN;
    for (size_t i = 0; i < span_length(text); i++)
        plain[i] = (char)(text.start[i] == ',' ? '.' : text.start[i]);
    return text_to_double(plain, &number) ? number : NAN;
}

int label_find(const label_set *labels, text_span text, double number)
{
    const double slack = number == floor(number) ? 0 : SAME_NUMBER * fabs(number);
    for (size_t i = 0; i < labels->count; i++)
        if (fabs(labels->number[i] - number) <= slack ||
            (span_length(text) == span_length(labels->text[i]) &&
             memcmp(text.start, labels->text[i].start, span_length(text)) == 0))
            return (int)i;
    return -1;
}

static bool split_labels(label_set *labels, const char *name, const char *list, size_t wanted,
                         error_msg *err)
{
    labels->count = 0;
    for (const char *at = list;; at++) {
        const char *end = at + strcspn(at, ",");
        const text_span label = span_trim((text_span){at, end});
        const double number = label_number(label);
        if (labels->count == EVENT_LABELS_MAX)
            return FAIL(err, "the %s may have at most %d labels", name, EVENT_LABELS_MAX);
        if (span_length(label) == 0 || label_find(labels, label, number) >= 0)
            return FAIL(err, "the labels of the %s must differ, and none may be empty", name);
        labels->text[labels->count] = label;
        labels->number[labels->count++] = number;
        if (*(at = end) == '\0')
            break;
    }
    return labels->count == wanted ||
           FAIL(err, "the %s need %zu labels between commas, not %zu", name, wanted, labels->count);
}

static bool check_roles(const event_settings *self, error_msg *err)
{
    const char *const *columns = self->columns;
    size_t named = 0;
    for (size_t role = 0; role < ROLES; role++) {
        named += columns[role] != NULL;
        for (size_t other = 0; other < role && columns[role] != NULL; other++)
            if (columns[other] != NULL && strcmp(columns[other], columns[role]) == 0)
                return FAIL(err, "the %s and the %s name the same column", event_role_names[other],
                            event_role_names[role]);
    }
    const int pair = (columns[ROLE_SYMBOL] != NULL) + (columns[ROLE_BASIS] != NULL);
    if (named > 0 && pair != (columns[ROLE_STATE] != NULL ? 0 : 2))
        return FAIL(err,
                    "name the columns of the symbol and the basis, or that of the state alone");
    if (columns[ROLE_INTENSITY] != NULL && !self->at_alice)
        return FAIL(err, "only Alice knows the intensity; leave it out at Bob");
    if (named > 0 && self->levels > 0 && columns[ROLE_INTENSITY] == NULL)
        return FAIL(err, "decoy-bb84 counts by intensity; name that column too");
    if (columns[ROLE_STATE] != NULL && self->labels[ROLE_STATE] == NULL)
        return FAIL(err, "a column of states needs their labels (--states): the symbols of the key "
                         "basis, then those of the test basis, such as H,V,D,A");
    if (fabs((double)self->offset) > EVENT_OFFSET_MAX)
        return FAIL(err, "an offset must be within 2^53 of 0");
    return self->offset == 0 || columns[ROLE_INDEX] != NULL ||
           FAIL(err, "an offset applies to the index; name that column too");
}

bool event_settings_finish(event_settings *self, error_msg *err)
{
    const char *const usual[ROLE_INDEX] = {
        [ROLE_BASIS] = "0,1", [ROLE_INTENSITY] = self->levels == 2 ? "0,1" : "0,1,2"};
    const size_t wanted[ROLE_INDEX] = {[ROLE_SYMBOL] = self->alphabet,
                                       [ROLE_BASIS] = BASES,
                                       [ROLE_STATE] = (size_t)BASES * self->alphabet,
                                       [ROLE_INTENSITY] = self->levels};
    if (!check_roles(self, err))
        return false;
    for (event_role role = 0; role < ROLE_INDEX; role++) {
        const char *list = self->labels[role] != NULL ? self->labels[role] : usual[role];
        if (event_role_is_read(self, role) && list != NULL &&
            !split_labels(&self->meanings[role], event_label_names[role], list, wanted[role], err))
            return false;
    }
    return true;
}

bool event_settings_suit(const source_options *source, error_msg *err)
{
    if (source->column != NULL)
        return FAIL(err, "events have a column for each role; leave out the single column");
    return source->format == SOURCE_AUTO || source->format == SOURCE_TEXT ||
           source->format == SOURCE_NPY ||
           FAIL(err, "events are tables of text or npy; leave out the format %s",
                source_format_names[source->format]);
}
