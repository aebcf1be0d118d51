#include "cli/output/plot.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/output/output.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

/* In pixels. The legend stands to the right of the frame, where it can hide no data. */
enum {
    FRAME_LEFT = 84,
    FRAME_TOP = 64,
    FRAME_WIDTH = 520,
    FRAME_HEIGHT = 360,
    FRAME_RIGHT = FRAME_LEFT + FRAME_WIDTH,
    FRAME_BOTTOM = FRAME_TOP + FRAME_HEIGHT
};
static const double LEGEND_ROW = 22, LETTER_WIDTH = 7;

/* Told apart under the common kinds of colour blindness; markers differ as well. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                      "#e69f00", "#56b4e9", "#000000", "#808080"};
static const char *const markers[] = {"m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
                                      "m-3-3h6v6h-6z", "m0-4.5l4 7.5h-8z",
                                      "m0-4.5l4.5 4.5l-4.5 4.5l-4.5-4.5z"};

static const double SLACK = 1e-9;
/* Beyond this, widening a range could overflow. */
static const double LARGEST = 1e290;

enum {
    TICKS_MAX = 128
};

typedef struct {
    double value;
    char label[32]; /* empty for a minor tick */
} plot_tick;

/* An axis as it is drawn: its range, and its ticks. */
typedef struct {
    bool log;
    double min, max;
    plot_tick ticks[TICKS_MAX];
    size_t tick_count;
} plot_scale;

static bool axis_shows(const plot_axis *axis, double value)
{
    return fabs(value) < LARGEST && (!axis->log || value > 1 / LARGEST);
}

/* 0 at the scale's minimum and 1 at its maximum; far values are held near that range. */
static double position_on(const plot_scale *scale, double value)
{
    const double position =
        scale->log ? (log(fmax(value, 0)) - log(scale->min)) / (log(scale->max) - log(scale->min))
                   : (value - scale->min) / (scale->max - scale->min);
    return fmin(fmax(position, -100), 100);
}

/* Returns the tick's label to fill in, or NULL if the value is off the scale. */
static char *add_tick(plot_scale *scale, double value)
{
    const double position = position_on(scale, value);
    if (position < -SLACK || position > 1 + SLACK || scale->tick_count == TICKS_MAX)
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

/* For data from least to most; least > most means that there is none. */
static void fit_scale(plot_scale *scale, const plot_axis *axis, double least, double most)
{
    const bool given =
        axis->max > axis->min && axis_shows(axis, axis->min) && axis_shows(axis, axis->max);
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

typedef struct {
    FILE *out;
    const plot *figure;
    plot_scale x, y;
} canvas;

static double x_pixel(const canvas *page, double value)
{
    return (double)FRAME_LEFT + (double)FRAME_WIDTH * position_on(&page->x, value);
}

static double y_pixel(const canvas *page, double value)
{
    return (double)FRAME_BOTTOM - (double)FRAME_HEIGHT * position_on(&page->y, value);
}

static bool shown(const plot *figure, const plot_point *point)
{
    return axis_shows(&figure->x, point->x) && axis_shows(&figure->y, point->y);
}

static void fit_scales(canvas *page)
{
    const plot *figure = page->figure;
    double left = INFINITY, right = -INFINITY, bottom = INFINITY, top = -INFINITY;
    for (size_t i = 0; i < figure->series_count; i++) {
        for (size_t k = 0; k < figure->series[i].count; k++) {
            const plot_point *point = &figure->series[i].points[k];
            if (!shown(figure, point))
                continue;
            left = fmin(left, point->x);
            right = fmax(right, point->x);
            const double heights[] = {point->y, point->low, point->high};
            for (size_t h = 0; h < (point->high > point->low ? 3U : 1U); h++) {
                if (axis_shows(&figure->y, heights[h])) {
                    bottom = fmin(bottom, heights[h]);
                    top = fmax(top, heights[h]);
                }
            }
        }
    }
    fit_scale(&page->x, &figure->x, left, right);
    fit_scale(&page->y, &figure->y, bottom, top);
}

static void draw_text(FILE *out, double x, double y, const char *attributes, const char *text)
{
    if (text == NULL || *text == '\0')
        return;
    fprintf(out, "<text x=\"%.1f\" y=\"%.1f\"%s>", x, y, attributes);
    char *printable = text_printable(text);
    for (const char *c = printable; *c != '\0'; c++) {
        if (strchr("<>&", *c) != NULL)
            fputs(*c == '<' ? "&lt;" : *c == '>' ? "&gt;" : "&amp;", out);
        else if (strncmp(c, "\xef\xbf\xbe", 3) == 0 || strncmp(c, "\xef\xbf\xbf", 3) == 0)
            c += 2; /* XML forbids U+FFFE and U+FFFF */
        else
            fputc(*c, out);
    }
    free(printable);
    fputs("</text>\n", out);
}

static const char *grid_colour(const plot_tick *tick)
{
    return tick->label[0] != '\0' ? "#d4d4d4" : "#efefef";
}

static void draw_axes(const canvas *page)
{
    static const char centred[] = " text-anchor=\"middle\"";
    for (const plot_tick *tick = page->x.ticks; tick < page->x.ticks + page->x.tick_count; tick++) {
        const double x = x_pixel(page, tick->value);
        fprintf(page->out, "<path d=\"M%.1f %dv%d\" stroke=\"%s\"/>\n", x, FRAME_TOP, FRAME_HEIGHT,
                grid_colour(tick));
        draw_text(page->out, x, FRAME_BOTTOM + 19, centred, tick->label);
    }
    for (const plot_tick *tick = page->y.ticks; tick < page->y.ticks + page->y.tick_count; tick++) {
        const double y = y_pixel(page, tick->value);
        fprintf(page->out, "<path d=\"M%d %.1fh%d\" stroke=\"%s\"/>\n", FRAME_LEFT, y, FRAME_WIDTH,
                grid_colour(tick));
        draw_text(page->out, FRAME_LEFT - 8, y + 4, " text-anchor=\"end\"", tick->label);
    }
    fprintf(page->out, "<path d=\"M%d %dH%dV%dH%dz\" fill=\"none\" stroke=\"#444\"/>\n", FRAME_LEFT,
            FRAME_TOP, FRAME_RIGHT, FRAME_BOTTOM, FRAME_LEFT);
    draw_text(page->out, (FRAME_LEFT + FRAME_RIGHT) / 2.0, FRAME_BOTTOM + 44, centred,
              page->figure->x.label);
    draw_text(page->out, -(FRAME_TOP + FRAME_BOTTOM) / 2.0, 22,
              " text-anchor=\"middle\" transform=\"rotate(-90)\"", page->figure->y.label);
}

static size_t style_of(const plot *figure, size_t index)
{
    return figure->series[index].colour > 0 ? figure->series[index].colour - 1 : index;
}

/* Opens a group in a series' colour. Markers are hollow on a broken line. */
static void begin_series(const canvas *page, size_t index, const char *attributes)
{
    const plot_line line = page->figure->series[index].line;
    const char *colour = colours[style_of(page->figure, index) % ARRAY_LENGTH(colours)];
    fprintf(page->out, "<g stroke=\"%s\" fill=\"%s\"%s>\n", colour,
            line == PLOT_DASHED || line == PLOT_DOTTED ? "white" : colour, attributes);
}

/* Opens a path, up to its data. */
static void begin_line(FILE *out, plot_line line)
{
    static const char *const patterns[] = {
        [PLOT_SOLID] = "",
        [PLOT_DASHED] = " stroke-dasharray=\"7 4\"",
        [PLOT_DOTTED] = " stroke-dasharray=\"2 3\"",
        [PLOT_NO_LINE] = " stroke=\"none\"",
    };
    fprintf(out, "<path fill=\"none\" stroke-width=\"1.7\"%s d=\"", patterns[line]);
}

static void draw_marker(const canvas *page, size_t index, double x, double y)
{
    if (!page->figure->series[index].no_markers)
        fprintf(page->out, "<path d=\"M%.1f %.1f%s\"/>\n", x, y,
                markers[style_of(page->figure, index) % ARRAY_LENGTH(markers)]);
}

static void draw_series(const canvas *page, size_t index)
{
    const plot_series *series = &page->figure->series[index];
    begin_series(page, index, " clip-path=\"url(#frame)\"");
    begin_line(page->out, series->line);
    for (size_t k = 0; k < series->count; k++) {
        const plot_point *point = &series->points[k];
        if (shown(page->figure, point))
            fprintf(page->out, "%c%.1f %.1f", k > 0 && shown(page->figure, point - 1) ? 'L' : 'M',
                    x_pixel(page, point->x), y_pixel(page, point->y));
    }
    fputs("\"/>\n", page->out);
    for (size_t k = 0; k < series->count; k++) {
        const plot_point *point = &series->points[k];
        if (!shown(page->figure, point))
            continue;
        const double x = x_pixel(page, point->x);
        if (point->high > point->low)
            fprintf(page->out, "<path fill=\"none\" d=\"M%.1f %.1fh6m-3 0V%.1fm-3 0h6\"/>\n", x - 3,
                    y_pixel(page, point->low), y_pixel(page, point->high));
        draw_marker(page, index, x, y_pixel(page, point->y));
    }
    fputs("</g>\n", page->out);
}

static void draw_legend(const canvas *page)
{
    double y = FRAME_TOP + 10;
    for (size_t i = 0; i < page->figure->series_count; i++) {
        const plot_series *series = &page->figure->series[i];
        if (series->label == NULL)
            continue;
        begin_series(page, i, "");
        begin_line(page->out, series->line);
        fprintf(page->out, "M%d %.1fh36\"/>\n", FRAME_RIGHT + 18, y);
        draw_marker(page, i, FRAME_RIGHT + 36, y);
        fputs("</g>\n", page->out);
        draw_text(page->out, FRAME_RIGHT + 62, y + 4, "", series->label);
        y += LEGEND_ROW;
    }
}

static double text_end(double start, const char *text, double letter_width)
{
    return text != NULL ? start + letter_width * (double)strlen(text) : 0;
}

static void begin_page(FILE *out, const plot *figure)
{
    double right = fmax(text_end(FRAME_LEFT, figure->title, 1.4 * LETTER_WIDTH),
                        text_end(FRAME_LEFT, figure->subtitle, LETTER_WIDTH));
    double legend_bottom = FRAME_TOP;
    for (size_t i = 0; i < figure->series_count; i++) {
        right = fmax(right, text_end(FRAME_RIGHT + 62, figure->series[i].label, LETTER_WIDTH));
        legend_bottom += figure->series[i].label != NULL ? LEGEND_ROW : 0;
    }
    const double width = fmax(right, FRAME_RIGHT) + 24;
    const double height = fmax(legend_bottom, FRAME_BOTTOM + 60);
    fprintf(out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%.0f\" height=\"%.0f\" "
            "viewBox=\"0 0 %.0f %.0f\" font-family=\"sans-serif\" font-size=\"13\" fill=\"#222\">\n"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n"
            "<clipPath id=\"frame\"><path d=\"M%d %dH%dV%dH%dz\"/></clipPath>\n",
            width, height, width, height, FRAME_LEFT - 5, FRAME_TOP - 5, FRAME_RIGHT + 5,
            FRAME_BOTTOM + 5, FRAME_LEFT - 5);
}

void plot_write(FILE *out, const plot *figure)
{
    canvas page = {.out = out, .figure = figure};
    fit_scales(&page);
    begin_page(out, figure);
    draw_text(out, FRAME_LEFT, 28, " font-size=\"16\" font-weight=\"bold\"", figure->title);
    draw_text(out, FRAME_LEFT, 49, " fill=\"#555\"", figure->subtitle);
    draw_axes(&page);
    for (size_t i = 0; i < figure->series_count; i++)
        draw_series(&page, i);
    draw_legend(&page);
    fputs("</svg>\n", out);
}

bool plot_save(const plot *figure, const char *path, error_msg *err)
{
    const char *extension = strrchr(path, '.');
    if (extension != NULL &&
        text_find(extension, (const char *const[]){".png", ".pdf", ".jpg", ".eps", NULL}) >= 0)
        log_line(LOG_WARNING, "%s is written as SVG, whatever its name", path);
    FILE *out = output_open(path, err);
    if (out == NULL)
        return false;
    plot_write(out, figure);
    return output_close(out, path, err);
}
