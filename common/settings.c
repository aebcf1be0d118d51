#include "common/settings.h"

#include <libconfig.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "lib/formats/text_file.h"

enum {
    NAMES_MAX = 95
};

/* The names that were asked for in one group. It hangs on the group's hook. */
typedef struct asked {
    const config_setting_t *group;
    const char *names[NAMES_MAX + 1];
    bool fixed[NAMES_MAX]; /* asked for by something that a reload does not reach */
    SLIST_ENTRY(asked) others;
} asked;

typedef struct {
    char **items;
    size_t count;
} text_list;

struct settings_file {
    config_t config;
    const char *path, *folder;
    SLIST_HEAD(, asked) groups;
    text_list problems, owned;
    bool reloadable; /* what is being read now */
};

static const char *keep(text_list *list, char *text)
{
    list->items = xrealloc(list->items, list->count + 1, sizeof *list->items);
    return list->items[list->count++] = text;
}

static void release(text_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
}

settings_file *settings_open(const char *path, error_msg *err)
{
    size_t bytes = 0;
    char *text = text_file_load(path, SETTINGS_MAX_BYTES, &bytes, err);
    if (text == NULL)
        return NULL;
    settings_file *file = xcalloc(1, sizeof *file);
    file->path = keep(&file->owned, xstrdup(path));
    file->folder = keep(&file->owned, path_folder(path));
    config_init(&file->config);
    const bool ok = config_text_parse(&file->config, path, text, bytes, err);
    secret_free(text);
    if (ok)
        return file;
    settings_close(file);
    return NULL;
}

void settings_close(settings_file *file)
{
    if (file == NULL)
        return;
    while (!SLIST_EMPTY(&file->groups)) {
        asked *first = SLIST_FIRST(&file->groups);
        SLIST_REMOVE_HEAD(&file->groups, others);
        free(first);
    }
    config_destroy(&file->config);
    release(&file->problems);
    release(&file->owned);
    free(file);
}

settings_group settings_root(settings_file *file)
{
    return (settings_group){file, config_root_setting(&file->config)};
}

static config_setting_t *look_up(settings_group group, const char *name)
{
    if (group.parsed == NULL)
        return NULL;
    asked *record = config_setting_get_hook(group.parsed);
    if (record == NULL) {
        record = xcalloc(1, sizeof *record);
        record->group = group.parsed;
        SLIST_INSERT_HEAD(&group.file->groups, record, others);
        config_setting_set_hook(group.parsed, record);
    }
    size_t i = 0;
    while (record->names[i] != NULL && strcmp(record->names[i], name) != 0)
        i++;
    REQUIRE(i < NAMES_MAX);
    record->names[i] = name;
    record->fixed[i] |= !group.file->reloadable;
    return config_setting_get_member(group.parsed, name);
}

static void note(settings_file *file, const config_setting_t *where, const char *name,
                 const char *message)
{
    const unsigned line = where != NULL ? config_setting_source_line(where) : 0;
    keep(&file->problems, line > 0 ? xasprintf("%s:%u: %.60s: %s", file->path, line, name, message)
                                   : xasprintf("%s: %s: %s", file->path, name, message));
}

void settings_problem(settings_group group, const char *name, const char *format, ...)
{
    error_msg message;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    const config_setting_t *setting = look_up(group, name);
    note(group.file, setting != NULL ? setting : group.parsed, name, message.text);
}

static void note_unknown(settings_file *file, const asked *record)
{
    for (int i = 0; i < config_setting_length(record->group); i++) {
        const config_setting_t *setting = config_setting_get_elem(record->group, (unsigned)i);
        const char *name = config_setting_name(setting);
        if (text_find(name, record->names) >= 0)
            continue;
        const char *nearest = text_nearest(name, record->names);
        char *message = nearest != NULL ? xasprintf("unknown setting; did you mean %s?", nearest)
                                        : xstrdup("unknown setting; see qkdrecon.conf(5)");
        note(file, setting, name, message);
        free(message);
    }
}

bool settings_report(settings_file *file)
{
    const asked *record;
    SLIST_FOREACH (record, &file->groups, others)
        note_unknown(file, record);
    for (size_t i = 0; i < file->problems.count; i++)
        log_line(LOG_ERR, "%s", file->problems.items[i]);
    return file->problems.count == 0;
}

bool settings_has(settings_group group, const char *name)
{
    return look_up(group, name) != NULL;
}

bool settings_require(settings_group group, const char *name, const char *hint)
{
    if (settings_has(group, name))
        return true;
    settings_problem(group, name, "missing; %s", hint);
    return false;
}

/* The setting if it has the type; otherwise NULL, with a problem unless it is missing. */
static config_setting_t *of_type(settings_group group, const char *name, config_setting_t *setting,
                                 int type, const char *expected)
{
    if (setting == NULL || config_setting_type(setting) == type)
        return setting;
    note(group.file, setting, name, expected);
    return NULL;
}

bool settings_flag(settings_group group, const char *name, bool fallback)
{
    const config_setting_t *setting =
        of_type(group, name, look_up(group, name), CONFIG_TYPE_BOOL, "must be true or false");
    return setting != NULL ? config_setting_get_bool(setting) != 0 : fallback;
}

/* Not a number if the setting is of another type. */
static double number_in(const config_setting_t *setting)
{
    if (!config_setting_is_number(setting))
        return NAN;
    return config_setting_type(setting) == CONFIG_TYPE_FLOAT
               ? config_setting_get_float(setting)
               : (double)config_setting_get_int64(setting);
}

uint64_t settings_count(settings_group group, const char *name, uint64_t fallback, uint64_t min,
                        uint64_t max)
{
    const config_setting_t *setting = look_up(group, name);
    if (setting == NULL)
        return fallback;
    const double value = number_in(setting);
    if (value >= (double)min && value <= (double)max && value == floor(value))
        return (uint64_t)value;
    settings_problem(group, name, "must be a whole number from %llu to %llu",
                     (unsigned long long)min, (unsigned long long)max);
    return fallback;
}

double settings_real(settings_group group, const char *name, double fallback, double min,
                     double max)
{
    const config_setting_t *setting = look_up(group, name);
    if (setting == NULL)
        return fallback;
    const double value = number_in(setting);
    if (value >= min && value <= max)
        return value;
    settings_problem(group, name, "must be a number from %.15g to %.15g", min, max);
    return fallback;
}

static const char *text_in(settings_group group, const char *name, config_setting_t *setting,
                           const char *fallback)
{
    setting = of_type(group, name, setting, CONFIG_TYPE_STRING, "must be text in double quotes");
    return setting != NULL ? config_setting_get_string(setting) : fallback;
}

const char *settings_text(settings_group group, const char *name, const char *fallback)
{
    return text_in(group, name, look_up(group, name), fallback);
}

int settings_choice(settings_group group, const char *name, int fallback,
                    const char *const *choices)
{
    const char *text = settings_text(group, name, NULL);
    if (text == NULL)
        return fallback;
    const int index = text_find(text, choices);
    if (index >= 0)
        return index;
    char *list = text_choices(choices);
    settings_problem(group, name, "must be %s, not \"%s\"", list, text);
    free(list);
    return fallback;
}

const char *settings_path(settings_group group, const char *name, const char *fallback)
{
    const char *text = settings_text(group, name, fallback);
    if (text != NULL && text[0] == '\0') {
        settings_problem(group, name, "must not be empty");
        text = fallback;
    }
    return text != NULL ? keep(&group.file->owned, path_join(group.file->folder, text)) : NULL;
}

static settings_group group_in(settings_group group, const char *name, config_setting_t *setting)
{
    group.parsed = of_type(group, name, setting, CONFIG_TYPE_GROUP, "must be a group in { }");
    return group;
}

settings_group settings_subgroup(settings_group group, const char *name)
{
    return group_in(group, name, look_up(group, name));
}

size_t settings_length(settings_group group, const char *name, size_t max)
{
    const config_setting_t *list = look_up(group, name);
    if (list == NULL)
        return 0;
    const size_t length = (size_t)config_setting_length(list);
    if ((config_setting_is_list(list) || config_setting_is_array(list)) && length <= max)
        return length;
    settings_problem(group, name, "must be a list in ( ) of at most %zu entries", max);
    return 0;
}

static config_setting_t *element(settings_group group, const char *name, size_t index)
{
    config_setting_t *found = config_setting_get_elem(look_up(group, name), (unsigned)index);
    REQUIRE(found != NULL);
    return found;
}

settings_group settings_group_at(settings_group group, const char *name, size_t index)
{
    return group_in(group, name, element(group, name, index));
}

const char *settings_text_at(settings_group group, const char *name, size_t index)
{
    return text_in(group, name, element(group, name, index), "");
}

double settings_real_at(settings_group group, const char *name, size_t index)
{
    const double value = number_in(element(group, name, index));
    if (isfinite(value))
        return value;
    settings_problem(group, name, "must hold numbers");
    return 0;
}

void settings_reloadable(settings_group group, bool reloadable)
{
    group.file->reloadable = reloadable;
}

static bool same_value(const config_setting_t *a, const config_setting_t *b)
{
    if (a == NULL || b == NULL)
        return a == b;
    if (config_setting_is_number(a))
        return number_in(a) == number_in(b);
    if (config_setting_is_scalar(a) && config_setting_type(a) != config_setting_type(b))
        return false;
    if (config_setting_type(a) == CONFIG_TYPE_STRING)
        return strcmp(config_setting_get_string(a), config_setting_get_string(b)) == 0;
    if (config_setting_is_scalar(a))
        return config_setting_get_bool(a) == config_setting_get_bool(b);
    bool same =
        !config_setting_is_scalar(b) && config_setting_length(a) == config_setting_length(b);
    for (unsigned i = 0; same && i < (unsigned)config_setting_length(a); i++) {
        const config_setting_t *member = config_setting_get_elem(a, i);
        same = same_value(member, config_setting_is_group(a)
                                      ? config_setting_get_member(b, config_setting_name(member))
                                      : config_setting_get_elem(b, i));
    }
    return same;
}

/* Goes through the fixed settings of `ours`; with `only_added`, through those that `theirs` lacks.
 */
static void list_changes(FILE *out, const char *prefix, const config_setting_t *ours,
                         const config_setting_t *theirs, bool only_added)
{
    const asked *record = config_setting_get_hook(ours);
    for (unsigned i = 0; i < (unsigned)config_setting_length(ours); i++) {
        const config_setting_t *one = config_setting_get_elem(ours, i);
        const char *name = config_setting_name(one);
        const config_setting_t *other = config_setting_get_member(theirs, name);
        const int place = record != NULL ? text_find(name, record->names) : -1;
        if (place >= 0 && !record->fixed[place])
            continue;
        if (other != NULL && config_setting_is_group(one) && config_setting_is_group(other)) {
            char *longer = xasprintf("%s%s.", prefix, name);
            list_changes(out, longer, one, other, only_added);
            free(longer);
        } else if (only_added ? other == NULL : !same_value(one, other)) {
            fprintf(out, "%s%s%s", ftell(out) > 0 ? ", " : "", prefix, name);
        }
    }
}

char *settings_fixed_changes(const settings_file *before, const settings_file *after)
{
    const config_setting_t *old = config_root_setting(&before->config),
                           *fresh = config_root_setting(&after->config);
    char *names = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&names, &length);
    REQUIRE(out != NULL);
    list_changes(out, "", old, fresh, false);
    list_changes(out, "", fresh, old, true);
    REQUIRE(fclose(out) == 0);
    return names;
}

void settings_print_text(FILE *out, const char *text)
{
    fputc('"', out);
    for (const uint8_t *c = (const uint8_t *)text; *c != 0; c++) {
        if (*c < 0x20 || *c == '"' || *c == '\\')
            fprintf(out, "\\x%02x", *c);
        else
            fputc(*c, out);
    }
    fputc('"', out);
}
