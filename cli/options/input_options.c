#include "cli/options/input_options.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

const char *const side_names[SIDES] = {"alice", "bob"};

/* That side's half of "A,B", or all of "A"; to free. */
static char *half_for(const char *given, int side)
{
    const char *comma = strchr(given, ',');
    if (comma != NULL && side == SIDE_BOB)
        return xstrdup(comma + 1);
    return xasprintf("%.*s", (int)strcspn(given, ","), given);
}

static bool find_format(const char *given, int side, source_format *format, error_msg *err)
{
    char *name = half_for(given, side), *known = text_choices(source_format_names);
    const int found = text_find(name, source_format_names);
    const bool ok = found >= 0 || FAIL(err, "--format takes %s, not '%s'", known, name);
    *format = ok ? (source_format)found : SOURCE_AUTO;
    free(known);
    free(name);
    return ok;
}

bool input_options_settle(input_options *input, uint32_t alphabet, error_msg *err)
{
    for (int side = 0; side < SIDES; side++) {
        char *column = input->column != NULL ? half_for(input->column, side) : NULL;
        input->columns[side] = column;
        /* "bit," names a column for Alice alone. */
        input->sides[side] = (source_options){.alphabet = alphabet,
                                              .column = column != NULL && *column ? column : NULL,
                                              .inverted = side == SIDE_BOB && input->invert_bob};
        if (input->format != NULL &&
            !find_format(input->format, side, &input->sides[side].format, err))
            return false;
    }
    return true;
}

void input_options_free(input_options *input)
{
    for (int side = 0; side < SIDES; side++)
        free(input->columns[side]);
}

static bool parse_roles(event_settings *side, char *list, error_msg *err)
{
    if (strcmp(list, "compact") == 0)
        return true;
    for (char *item; (item = strsep(&list, ",")) != NULL;) {
        char *column = item;
        const int role = text_find(strsep(&column, "="), event_role_names);
        if (role < 0 || column == NULL || *column == '\0')
            return FAIL(err,
                        "'%.64s' is not ROLE=COLUMN, with the role symbol, basis, state, intensity "
                        "or index; for example, give symbol=bit,basis=basis",
                        item);
        if (side->columns[role] != NULL)
            return FAIL(err, "the %s is named twice", item);
        side->columns[role] = column;
    }
    return true;
}

/* A list of twice as many labels as a side needs has Alice's and then Bob's. To free. */
static char *labels_for(const char *list, size_t needed, int side)
{
    if (list == NULL)
        return NULL;
    const char *middle = NULL;
    size_t count = 1;
    for (const char *comma = list; (comma = strchr(comma, ',')) != NULL; comma++)
        middle = count++ == needed ? comma : middle;
    if (middle == NULL || count != 2 * needed)
        return xstrdup(list);
    return side == SIDE_BOB ? xstrdup(middle + 1) : xasprintf("%.*s", (int)(middle - list), list);
}

static bool parse_offset(const char *text, int64_t *offset, error_msg *err)
{
    char *end = NULL;
    errno = 0;
    *offset = text != NULL ? strtoll(text, &end, 10) : 0;
    return text == NULL || (errno == 0 && end > text && *end == '\0') ||
           FAIL(err, "the offset must be a whole number, not '%.64s'", text);
}

static bool settle_side(event_options *events, const source_options *source, size_t levels,
                        int side, error_msg *err)
{
    char **texts = events->texts[side];
    texts[ROLE_INDEX] = xstrdup(events->roles[side]);
    texts[ROLE_BASIS] = labels_for(events->bases, BASES, side);
    texts[ROLE_STATE] = labels_for(events->states, (size_t)BASES * source->alphabet, side);
    event_settings *settings = &events->sides[side];
    *settings = (event_settings){.at_alice = side == SIDE_ALICE,
                                 .alphabet = source->alphabet,
                                 .inverted = source->inverted,
                                 .levels = side == SIDE_ALICE ? levels : 0,
                                 .labels = {[ROLE_SYMBOL] = events->symbols[side],
                                            [ROLE_BASIS] = texts[ROLE_BASIS],
                                            [ROLE_STATE] = texts[ROLE_STATE],
                                            [ROLE_INTENSITY] = events->levels}};
    if (parse_roles(settings, texts[ROLE_INDEX], err) &&
        parse_offset(events->offsets[side], &settings->offset, err) &&
        event_settings_finish(settings, err) && event_settings_suit(source, err))
        return true;
    error_prefix(err, "--%s-events", side_names[side]);
    return false;
}

bool event_options_settle(event_options *events, const input_options *input, size_t levels,
                          error_msg *err)
{
    bool details = events->bases != NULL || events->states != NULL || events->levels != NULL;
    for (int side = 0; side < SIDES; side++)
        details |= events->symbols[side] != NULL || events->offsets[side] != NULL;
    if (!event_options_given(events))
        return !details || FAIL(err, "labels and offsets apply only to events; name their columns "
                                     "with --alice-events and --bob-events");
    if (events->roles[SIDE_ALICE] == NULL || events->roles[SIDE_BOB] == NULL)
        return FAIL(err, "sifting needs the events of both sides; give both --alice-events and "
                         "--bob-events");
    return settle_side(events, &input->sides[SIDE_ALICE], levels, SIDE_ALICE, err) &&
           settle_side(events, &input->sides[SIDE_BOB], levels, SIDE_BOB, err);
}

void event_options_free(event_options *events)
{
    for (int side = 0; side < SIDES; side++)
        for (size_t i = 0; i < ROLES; i++)
            free(events->texts[side][i]);
}

const option_spec *fibre_options_table(fibre_options *options)
{
    *options = (fibre_options){.model = fibre_usual()};
    fibre_model *model = &options->model;
    bool *details = &options->has_details;
    /* clang-format off */
    const option_spec table[] = {
        {"distance", 0, "KM", "simulate BB84 over a fibre of this length",
         .real = &model->kilometres, .max = 1000, .given = &options->has_distance},
        {"pulses", 0, "N", "with --distance: how many pulses Alice sends",
         .count = &options->pulses, .min = 1, .max = 0x1p48, .given = &options->has_pulses},
        {"attenuation", 0, "DB", "the fibre's loss a kilometre (default 0.2)",
         .real = &model->db_per_km, .max = 100, .given = details},
        {"detector-efficiency", 0, "P", "the share of photons that Bob detects (default 0.2)",
         .real = &model->efficiency, .min = 1e-6, .max = 1, .given = details},
        {"dark-counts", 0, "P", "for each detector and pulse (default 1e-6)",
         .real = &model->dark_counts, .max = 0.5, .given = details},
        {"misalignment", 0, "P", "the share of photons at the wrong detector (default 0.01)",
         .real = &model->misalignment, .max = 0.5, .given = details},
        {"key-basis", 0, "P", "how often each side picks the key basis (default 0.5)",
         .real = &model->key_basis, .min = 1e-3, .max = 0.999, .given = details},
        {0}};
    /* clang-format on */
    _Static_assert(sizeof table <= sizeof options->table, "the table must fit");
    return memcpy(options->table, table, sizeof table);
}

bool fibre_options_check(const fibre_options *options, error_msg *err)
{
    if (!options->has_distance || !options->has_pulses)
        return FAIL(err, "a fibre needs both --distance and --pulses, such as --distance 50 "
                         "--pulses 1000000000");
    return fibre_check(&options->model, err);
}
