#include "cli/output/progress.h"

#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

#include "common/clock.h"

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
