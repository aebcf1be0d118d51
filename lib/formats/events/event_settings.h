/* How a node reads its events: the columns of a table, and what their labels mean. */
#ifndef QKDRECON_LIB_FORMATS_EVENTS_EVENT_SETTINGS_H
#define QKDRECON_LIB_FORMATS_EVENTS_EVENT_SETTINGS_H

#include <stdbool.h>

#include "lib/formats/keys/reader.h"
#include "lib/formats/text_input.h"
#include "lib/sifting/event.h"

typedef enum {
    ROLE_SYMBOL,
    ROLE_BASIS,
    ROLE_STATE,
    ROLE_INTENSITY,
    ROLE_INDEX, /* the only one without labels */
    ROLES
} event_role;

enum {
    EVENT_LABELS_MAX = 64
};

/* Settings hold it as a double. */
#define EVENT_OFFSET_MAX 0x1p53

/* Both NULL-terminated, in the order of the roles: "basis", and "bases" for its labels. */
extern const char *const event_role_names[], *const event_label_names[];

typedef struct {
    size_t count; /* for symbols 0, if they are plain numbers */
    text_span text[EVENT_LABELS_MAX];
    double number[EVENT_LABELS_MAX]; /* NAN for a word */
} label_set;

/* The texts must outlive it. */
typedef struct {
    bool at_alice;
    uint32_t alphabet;
    bool inverted;                  /* symbol y is read as alphabet - 1 - y */
    size_t levels;                  /* of intensity, where they are needed; otherwise 0 */
    const char *columns[ROLES];     /* names, or numbers from 1; all NULL for compact events only */
    const char *labels[ROLE_INDEX]; /* between commas; NULL for the default */
    int64_t offset;                 /* the index of pulse 0 */

    label_set meanings[ROLE_INDEX];
} event_settings;

/* Checks the other members, and fills in the meanings. */
bool event_settings_finish(event_settings *self, error_msg *err);
/* Whether the settings for sifted files leave room for events. */
bool event_settings_suit(const source_options *source, error_msg *err);

/* Whether a table's reader must look at this column. */
static inline bool event_role_is_read(const event_settings *self, event_role role)
{
    return self->columns[role] != NULL && (role != ROLE_INTENSITY || self->levels > 0);
}

/* The number that a cell or a label spells, fractions included; otherwise NAN. */
double label_number(text_span text);
/* Its place in the set, or -1. The text may be empty, and the number NAN. */
int label_find(const label_set *labels, text_span text, double number);

#endif
