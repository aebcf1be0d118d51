/* How each side's files are read: the options that `pair`, `init` and `compare` share. */
#ifndef QKDRECON_CLI_LINK_INPUT_OPTIONS_H
#define QKDRECON_CLI_LINK_INPUT_OPTIONS_H

#include <stdio.h>

#include "lib/formats/keys/reader.h"

enum {
    SIDE_ALICE,
    SIDE_BOB,
    SIDES
};

/* "alice" and "bob". */
extern const char *const side_names[SIDES];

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
/* The daemon's settings for one side. */
void input_options_print(FILE *out, const source_options *side);

#endif
