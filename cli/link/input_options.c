#include "cli/link/input_options.h"

#include <stdlib.h>
#include <string.h>

#include "common/settings.h"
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

void input_options_print(FILE *out, const source_options *side)
{
    fprintf(out, "format = \"%s\";\n", source_format_names[side->format]);
    if (side->column != NULL) {
        fputs("column = ", out);
        settings_print_text(out, side->column);
        fputs(";\n", out);
    }
    if (side->inverted)
        fputs("invert = true;\n", out);
}
