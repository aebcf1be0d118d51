#include "common/options.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "lib/base/text.h"

enum {
    OPTIONS_MAX = 64,
    FIRST_LONG_CODE = 256
};

typedef struct {
    size_t count;
    const option_spec *specs[OPTIONS_MAX];
    const char *names[OPTIONS_MAX + 1];
    bool seen[OPTIONS_MAX];
    struct option longs[OPTIONS_MAX + 2];
    char shorts[2 * OPTIONS_MAX + 4];
} option_index;

int usage_error(const char *format, ...)
{
    char message[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    log_line(LOG_ERR, "%s", message);
    return EXIT_USAGE;
}

static int code_of(const option_index *index, size_t i)
{
    return index->specs[i]->letter != 0 ? index->specs[i]->letter : FIRST_LONG_CODE + (int)i;
}

static void index_table(option_index *index, const option_spec *table)
{
    for (const option_spec *spec = table; spec != NULL && spec->name != NULL; spec++) {
        REQUIRE(index->count < OPTIONS_MAX);
        const size_t i = index->count++;
        index->specs[i] = spec;
        index->names[i] = spec->name;
        index->longs[i] = (struct option){spec->name, spec->flag == NULL, NULL, code_of(index, i)};
        if (spec->letter != 0)
            snprintf(strchr(index->shorts, '\0'), 3, "%c%s", spec->letter, spec->flag ? "" : ":");
    }
}

static void print_help(const command_line *line, const option_index *index)
{
    printf("Usage: %s\n\n%s\n\nOptions:\n", line->usage, line->description);
    for (size_t i = 0; i < index->count; i++) {
        const option_spec *spec = index->specs[i];
        const char letter[] = {'-', spec->letter, ',', ' ', '\0'};
        char left[96];
        snprintf(left, sizeof left, "%s--%s %s", spec->letter != 0 ? letter : "", spec->name,
                 spec->value_name != NULL ? spec->value_name : "");
        printf("  %-24s %s%s\n", left, spec->help, spec->required ? " (required)" : "");
    }
    printf("  %-24s %s\n\nExample:\n  %s\n", "-h, --help", "show this text", line->example);
}

static void take_number(const option_spec *spec, const char *value)
{
    if (spec->count != NULL ? !text_to_u64(value, spec->count) : !text_to_double(value, spec->real))
        exit(usage_error("--%s takes a %s, not '%s'", spec->name,
                         spec->count != NULL ? "whole number" : "number", value));
    const double number = spec->count != NULL ? (double)*spec->count : *spec->real;
    if (spec->max != 0 && (number < spec->min || number > spec->max))
        exit(usage_error("--%s must be from %.15g to %.15g, not %s", spec->name, spec->min,
                         spec->max, value));
    if (number < spec->min)
        exit(usage_error("--%s must be at least %.15g, not %s", spec->name, spec->min, value));
}

static void take_value(const option_spec *spec, const char *value)
{
    if (spec->given != NULL)
        *spec->given = true;
    if (spec->flag != NULL) {
        *spec->flag = true;
    } else if (spec->text != NULL) {
        *spec->text = value;
    } else if (spec->choice != NULL) {
        *spec->choice = text_find(value, spec->choices);
        if (*spec->choice < 0)
            exit(usage_error("--%s takes %s, not '%s'", spec->name, text_choices(spec->choices),
                             value));
    } else {
        take_number(spec, value);
    }
}

static _Noreturn void refuse_unknown(const option_index *index, const char *word)
{
    const char *nearest = text_nearest(word + strspn(word, "-"), index->names);
    if (nearest != NULL)
        exit(usage_error("unknown option '%s'; did you mean --%s?", word, nearest));
    exit(usage_error("unknown option '%s'; see --help", word));
}

void options_parse(const command_line *line, int argc, char **argv)
{
    option_index index = {.shorts = ":h"};
    index_table(&index, line->options);
    index_table(&index, line->more_options);
    index_table(&index, line->further_options);
    index.longs[index.count] = (struct option){"help", no_argument, NULL, 'h'};

    optind = 0;
    for (int code; (code = getopt_long(argc, argv, index.shorts, index.longs, NULL)) != -1;) {
        if (code == 'h') {
            print_help(line, &index);
            exit(EXIT_DONE);
        }
        if (code == ':')
            exit(usage_error("%s needs a value; see --help", argv[optind - 1]));
        size_t i = 0;
        while (i < index.count && code_of(&index, i) != code)
            i++;
        if (i == index.count)
            refuse_unknown(&index, argv[optind - 1]);
        index.seen[i] = true;
        take_value(index.specs[i], optarg);
    }

    const size_t operands = (size_t)(argc - optind);
    if (operands != line->operand_count)
        exit(usage_error("too %s arguments; usage: %s",
                         operands < line->operand_count ? "few" : "many", line->usage));
    for (size_t i = 0; i < operands; i++)
        line->operands[i] = argv[(size_t)optind + i];
    for (size_t i = 0; i < index.count; i++)
        if (index.specs[i]->required && !index.seen[i])
            exit(usage_error("--%s is required: %s", index.names[i], index.specs[i]->help));
}

size_t options_reals(const char *text, double *values, size_t max)
{
    for (size_t count = 0; text != NULL && count < max;) {
        char *end = NULL;
        values[count++] = strtod(text, &end);
        if (end == text || *end != ',')
            return end > text && *end == '\0' ? count : 0;
        text = end + 1;
    }
    return 0;
}
