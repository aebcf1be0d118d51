/*
 * Reading a libconfig file so that every problem is reported, with file and line. Each module asks
 * for its own settings; whatever nobody asked for is unknown. A faulty value gives the fallback.
 */
#ifndef QKDRECON_COMMON_SETTINGS_H
#define QKDRECON_COMMON_SETTINGS_H

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include "lib/base/error.h"

enum {
    SETTINGS_MAX_BYTES = 1 << 20
};

typedef struct settings_file settings_file;

/* A group in braces, or the top level. A missing group reads as an empty one. */
typedef struct {
    settings_file *file;
    struct config_setting_t *parsed; /* NULL if missing */
} settings_group;

/* Every text that the readers return lives until settings_close. */
settings_file *settings_open(const char *path, error_msg *err);
void settings_close(settings_file *file);
settings_group settings_root(settings_file *file);
/* Logs all problems, unknown settings included, and says whether there were none. */
bool settings_report(settings_file *file);

/* Notes a problem at a setting's line, or at its group's if it is missing. */
void settings_problem(settings_group group, const char *name, const char *format, ...)
    PRINTF_LIKE(3, 4);
bool settings_has(settings_group group, const char *name);
/* Notes a problem, with the hint, unless the setting is there. */
bool settings_require(settings_group group, const char *name, const char *hint);

bool settings_flag(settings_group group, const char *name, bool fallback);
uint64_t settings_count(settings_group group, const char *name, uint64_t fallback, uint64_t min,
                        uint64_t max);
double settings_real(settings_group group, const char *name, double fallback, double min,
                     double max);
const char *settings_text(settings_group group, const char *name, const char *fallback);
/* An index into a NULL-terminated list. */
int settings_choice(settings_group group, const char *name, int fallback,
                    const char *const *choices);
/* Taken relative to the file's folder, the fallback too. NULL if both are missing. */
const char *settings_path(settings_group group, const char *name, const char *fallback);

settings_group settings_subgroup(settings_group group, const char *name);

/* Lists, in ( ) or [ ]. A missing list is empty. */
size_t settings_length(settings_group group, const char *name, size_t max);
settings_group settings_group_at(settings_group group, const char *name, size_t index);
const char *settings_text_at(settings_group group, const char *name, size_t index); /* or "" */
double settings_real_at(settings_group group, const char *name, size_t index);

/* Says whether a reload applies the settings that are read from now on. At first it does not. */
void settings_reloadable(settings_group group, bool reloadable);
/* The other settings that were changed, added or removed, as "a, group.b". To free. */
char *settings_fixed_changes(const settings_file *before, const settings_file *after);

/* Writes text as a quoted libconfig string. */
void settings_print_text(FILE *out, const char *text);

#endif
