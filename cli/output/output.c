#include "cli/output/output.h"

#include <errno.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "lib/formats/files.h"

bool output_possible(const char *path, error_msg *err)
{
    if (path == NULL)
        return true;
    struct stat status;
    const bool exists = stat(path, &status) == 0;
    if (exists && S_ISDIR(status.st_mode))
        return FAIL(err, "cannot write %s: it is a folder", path);
    char *folder = path_folder(path);
    const bool possible =
        ((exists || errno == ENOENT) && access(exists ? path : folder, W_OK) == 0) ||
        FAIL_FILE(err, "write", path);
    free(folder);
    return possible;
}

bool output_same_file(const char *first, const char *second)
{
    struct stat a, b;
    return stat(first, &a) == 0 && stat(second, &b) == 0 && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

bool output_spares(const char *path, const char *const *inputs, size_t count, const char *remedy,
                   error_msg *err)
{
    for (size_t i = 0; path != NULL && i < count; i++)
        if (output_same_file(path, inputs[i]))
            return FAIL(err, "writing %s would replace the input %s; %s", path, inputs[i], remedy);
    return true;
}

FILE *output_open(const char *path, error_msg *err)
{
    FILE *out = path != NULL ? fopen(path, "we") : stdout;
    if (out == NULL)
        file_error(err, "write", path);
    return out;
}

bool output_close(FILE *out, const char *path, error_msg *err)
{
    const bool written = !ferror(out);
    return ((path != NULL ? fclose(out) : fflush(out)) == 0 && written) ||
           FAIL_FILE(err, "write", path != NULL ? path : "standard output");
}

void output_json(json_t *value, size_t flags)
{
    REQUIRE(value != NULL);
    /* More digits would show the binary rounding of a value such as 0.02. */
    json_dumpf(value, stdout, flags | JSON_REAL_PRECISION(15));
    json_decref(value);
}

void output_json_line(json_t *value)
{
    output_json(value, 0);
    putchar('\n');
}

static double next_draw;
static bool drawn;

void progress_show(const char *label, double fraction)
{
    static const char full[] = "##############################";
    const int width = (int)sizeof full - 1;
    const double now = clock_monotonic();
    if (now < next_draw)
        return;
    next_draw = now + 0.1;
    if (!isatty(STDERR_FILENO))
        return;
    fraction = fmin(fmax(fraction, 0), 1);
    fprintf(stderr, "\r[%-*.*s] %3.0f%% %s\033[K", width, (int)(fraction * width), full,
            100 * fraction, label);
    drawn = true;
}

void progress_clear(void)
{
    if (drawn)
        fputs("\r\033[K", stderr);
    drawn = false;
}
