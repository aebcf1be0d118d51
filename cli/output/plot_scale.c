#include "cli/output/plot_scale.h"

#include <math.h>
#include <string.h>

static const double SLACK = 1e-9;
/* Beyond this, widening a range could overflow. */
static const double LARGEST = 1e290;

bool plot_axis_shows(const plot_axis *axis, double value)
{
    return fabs(value) < LARGEST && (!axis->log || value > 1 / LARGEST);
}

double plot_scale_position(const plot_scale *scale, double value)
{
    const double position =
        scale->log ? (log(fmax(value, 0)) - log(scale->min)) / (log(scale->max) - log(scale->min))
                   : (value - scale->min) / (scale->max - scale->min);
    return fmin(fmax(position, -100), 100);
}

/* Returns the tick's label to fill in, or NULL if the value is off the scale. */
static char *add_tick(plot_scale *scale, double value)
{
    const double position = plot_scale_position(scale, value);
    if (position < -SLACK || position > 1 + SLACK || scale->tick_count == PLOT_MAX_TICKS)
        return NULL;
    scale->ticks[scale->tick_count].value = value;
    return scale->ticks[scale->tick_count++].label;
}

static void add_numbered_tick(plot_scale *scale, double value)
{
    char *label = add_tick(scale, value);
    if (label != NULL)
        snprintf(label, sizeof scale->ticks[0].label, "%.9g", value + 0.0);
}

static void fit_linear(plot_scale *scale, bool widen)
{
    const double rough = (scale->max - scale->min) / 8;
    const double unit = pow(10, floor(log10(rough)));
    const double step = unit * (rough <= unit       ? 1
                                : rough <= 2 * unit ? 2
                                : rough <= 5 * unit ? 5
                                                    : 10);
    const double first = floor(scale->min / step + SLACK);
    if (widen) {
        scale->min = first * step;
        scale->max = ceil(scale->max / step - SLACK) * step;
    }
    for (int i = 0; i <= 10; i++)
        add_numbered_tick(scale, (first + i) * step);
}

static void write_power_of_ten(char *label, int exponent)
{
    static const char *const raised[] = {"⁰", "¹", "²", "³", "⁴", "⁵", "⁶", "⁷", "⁸", "⁹"};
    char digits[16];
    snprintf(digits, sizeof digits, "%d", exponent);
    label = stpcpy(label, exponent == 0 ? "1" : "10");
    for (const char *digit = digits; exponent != 0 && *digit != '\0'; digit++)
        label = stpcpy(label, *digit == '-' ? "⁻" : raised[*digit - '0']);
}

/* The nearest of 1, 2 and 5 times a power of ten on one side of the value. */
static double round_outwards(double value, bool up)
{
    const double unit = pow(10, floor(log10(value) + SLACK)), digit = value / unit;
    if (up)
        return unit * (digit <= 1 + SLACK   ? 1
                       : digit <= 2 + SLACK ? 2
                       : digit <= 5 + SLACK ? 5
                                            : 10);
    return unit * (digit >= 5 - SLACK ? 5 : digit >= 2 - SLACK ? 2 : 1);
}

static void fit_log(plot_scale *scale, bool widen)
{
    if (widen) {
        scale->min = round_outwards(scale->min, false);
        scale->max = round_outwards(scale->max, true);
    }
    const double decades = log10(scale->max) - log10(scale->min);
    if (decades < 0.6) {
        fit_linear(scale, false);
        return;
    }
    const int apart = (int)ceil(decades / 10);
    for (int exponent = (int)floor(log10(scale->min)); exponent <= log10(scale->max) + SLACK;
         exponent++) {
        for (int digit = 1; digit <= (apart == 1 ? 9 : 1) && exponent % apart == 0; digit++) {
            const double value = digit * pow(10, exponent);
            if (decades < 3 - SLACK && (digit <= 2 || digit == 5)) {
                add_numbered_tick(scale, value);
                continue;
            }
            char *label = add_tick(scale, value);
            if (label != NULL && digit == 1)
                write_power_of_ten(label, exponent);
        }
    }
}

void plot_scale_fit(plot_scale *scale, const plot_axis *axis, double least, double most)
{
    const bool given = axis->max > axis->min && plot_axis_shows(axis, axis->min) &&
                       plot_axis_shows(axis, axis->max);
    *scale = (plot_scale){
        .log = axis->log, .min = given ? axis->min : least, .max = given ? axis->max : most};
    if (scale->min > scale->max) {
        scale->min = axis->log ? 1e-3 : 0;
        scale->max = 1;
    } else if (scale->max - scale->min <= fmax(1e-7 * fabs(scale->max), 1 / LARGEST)) {
        const double margin = fabs(scale->max) > 1 / LARGEST ? fabs(scale->max) / 10 : 1;
        scale->min -= margin;
        scale->max += margin;
    }
    (axis->log ? fit_log : fit_linear)(scale, !given);
}
