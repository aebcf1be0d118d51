/* The options that describe input, which several commands share: files, events, or a fibre. */
#ifndef QKDRECON_CLI_OPTIONS_INPUT_OPTIONS_H
#define QKDRECON_CLI_OPTIONS_INPUT_OPTIONS_H

#include "common/options.h"
#include "lib/formats/events/event_settings.h"
#include "lib/formats/keys/reader.h"
#include "lib/simulation/fibre.h"

enum {
    SIDE_ALICE,
    SIDE_BOB,
    SIDES
};

/* "alice" and "bob". */
extern const char *const side_names[SIDES];

/* How each side's files are read. */
typedef struct {
    const char *format, *column; /* as given: one for both sides, or Alice's, a comma and Bob's */
    bool invert_bob;

    source_options sides[SIDES];
    char *columns[SIDES];
} input_options;

/* Rows for a table of option_spec. */
/* clang-format off */
#define INPUT_OPTION_ROWS(input)                                                                   \
    {"format", 0, "F[,F]", "for both, or Alice's and then Bob's: " SOURCE_FORMAT_HELP,             \
     .text = &(input)->format},                                                                    \
    {"column", 0, "NAME[,NAME]", "the column to read, or Alice's and then Bob's",                  \
     .text = &(input)->column},                                                                    \
    {"invert-bob", 0, NULL, "for an anticorrelated source: Bob's symbol y is read as Q-1-y",       \
     .flag = &(input)->invert_bob}
/* clang-format on */

/* Fills `sides` from what was given. */
bool input_options_settle(input_options *input, uint32_t alphabet, error_msg *err);
void input_options_free(input_options *input);

/* For unsifted events. Each node's configuration gets its own half. */
typedef struct {
    const char *roles[SIDES], *symbols[SIDES], *offsets[SIDES];
    const char *bases, *states, *levels;

    event_settings sides[SIDES];
    char *texts[SIDES][ROLES]; /* which those point into */
} event_options;

/* Rows for a table of option_spec. */
/* clang-format off */
#define EVENT_OPTION_ROWS(events)                                                                  \
    {"alice-events", 0, "ROLE=COLUMN,...", "sift events: symbol and basis, or state; perhaps "     \
     "intensity and index. Or just: compact", .text = &(events)->roles[SIDE_ALICE]},               \
    {"bob-events", 0, "ROLE=COLUMN,...", "the same, without intensity",                            \
     .text = &(events)->roles[SIDE_BOB]},                                                          \
    {"bases", 0, "KEY,TEST", "their labels (default 0,1); or Alice's two and then Bob's",          \
     .text = &(events)->bases},                                                                    \
    {"states", 0, "A,B,C,D", "the labels of 0 and 1 in the key basis, then in the test basis",     \
     .text = &(events)->states},                                                                   \
    {"levels", 0, "A,B[,C]", "the labels of the --intensities (default 0,1,2)",                    \
     .text = &(events)->levels},                                                                   \
    {"alice-symbols", 0, "A,B,...", "the labels of her events' symbols (default 0,1,...)",         \
     .text = &(events)->symbols[SIDE_ALICE]},                                                      \
    {"bob-symbols", 0, "A,B,...", "the same for his, such as the channels 1,2",                    \
     .text = &(events)->symbols[SIDE_BOB]},                                                        \
    {"alice-offset", 0, "N", "her index of the first pulse (default 0)",                           \
     .text = &(events)->offsets[SIDE_ALICE]},                                                      \
    {"bob-offset", 0, "N", "his index of the same pulse (default 0)",                              \
     .text = &(events)->offsets[SIDE_BOB]}
/* clang-format on */

static inline bool event_options_given(const event_options *events)
{
    return events->roles[SIDE_ALICE] != NULL || events->roles[SIDE_BOB] != NULL;
}

/* Fills `sides`, if events were asked for. `levels` is 0 unless the model counts by intensity. */
bool event_options_settle(event_options *events, const input_options *input, size_t levels,
                          error_msg *err);
void event_options_free(event_options *events);

/* A simulated fibre. */
typedef struct {
    fibre_model model; /* without levels: each command has its own options for those */
    uint64_t pulses;
    bool has_distance, has_pulses, has_details;
    option_spec table[8];
} fibre_options;

/* Sets the defaults and returns the table for options_parse. */
const option_spec *fibre_options_table(fibre_options *options);

static inline bool fibre_options_given(const fibre_options *options)
{
    return options->has_distance || options->has_pulses || options->has_details;
}

/* For a fibre that was given, once its levels are set. */
bool fibre_options_check(const fibre_options *options, error_msg *err);

#endif
