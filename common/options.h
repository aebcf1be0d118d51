/* Command lines, described by a table that also gives the help text. */
#ifndef QKDRECON_COMMON_OPTIONS_H
#define QKDRECON_COMMON_OPTIONS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"

/* Every program's exit status. */
enum {
    EXIT_DONE = 0,
    EXIT_NEGATIVE = 1,
    EXIT_USAGE = 2
};

/* Set exactly one of the five targets. It keeps its value unless the option is given. */
typedef struct {
    const char *name; /* without the dashes; NULL ends a table */
    char letter;
    const char *value_name;
    const char *help;
    bool required;

    bool *flag;
    const char **text;
    uint64_t *count;
    double *real;
    int *choice;

    double min, max;            /* for count and real; a max of 0 means none */
    const char *const *choices; /* NULL-terminated */
    bool *given;                /* optional */
} option_spec;

typedef struct {
    const char *usage; /* "qkdrecon pair ALICE-FILE BOB-FILE --out DIR" */
    const char *description;
    const char *example;
    const option_spec *options;
    const option_spec *more_options, *further_options; /* optional: tables that commands share */
    size_t operand_count;
    const char **operands; /* filled in */
} command_line;

/* argv[0] is skipped. Exits with EXIT_DONE after --help and with EXIT_USAGE after a mistake. */
void options_parse(const command_line *line, int argc, char **argv);

/* Reads a value such as "0.5,0.1". Returns how many, or 0 for NULL, too many or other text. */
size_t options_reals(const char *text, double *values, size_t max);

/* Prints the message and returns EXIT_USAGE. */
int usage_error(const char *format, ...) PRINTF_LIKE(1, 2);

#endif
