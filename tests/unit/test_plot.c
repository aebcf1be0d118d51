#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/output/plot.h"
#include "lib/base/memory.h"
#include "tests/unit/unit.h"

static const struct {
    plot_axis axis;
    double least, most;
    const char *labels;
} scales[] = {
    {{0}, 0.21, 0.335, "0.2 0.22 0.24 0.26 0.28 0.3 0.32 0.34 "},
    {{0}, -1, 2.2, "-1 -0.5 0 0.5 1 1.5 2 2.5 "},
    {{.min = 1, .max = 1.25}, 0, 9, "1 1.05 1.1 1.15 1.2 1.25 "},
    {{0}, 0, 0, "-1 -0.5 0 0.5 1 "},
    {{.log = true}, 1.5e-4, 0.9, "10⁻⁴ 10⁻³ 10⁻² 10⁻¹ 1 "},
    {{.log = true}, 0.003, 0.11, "0.002 0.005 0.01 0.02 0.05 0.1 0.2 "},
    {{.log = true}, INFINITY, -INFINITY, "10⁻³ 10⁻² 10⁻¹ 1 "},
};

/* To free. */
static char *svg_of(const plot *figure)
{
    char *svg = NULL;
    size_t bytes = 0;
    FILE *out = open_memstream(&svg, &bytes);
    plot_write(out, figure);
    fclose(out);
    return svg;
}

START_TEST(ticks_fall_on_round_numbers)
{
    /* Only the labels of the upright axis are set flush right. */
    static const char flush_right[] = "text-anchor=\"end\">";
    const plot_point points[] = {{.y = scales[_i].least}, {.y = scales[_i].most}};
    const plot_series series = {.points = points, .count = 2};
    char *svg = svg_of(&(plot){.y = scales[_i].axis, .series = &series, .series_count = 1});
    char labels[512] = "", *end = labels;
    for (const char *at = svg; (at = strstr(at, flush_right)) != NULL;) {
        at += strlen(flush_right);
        end = stpcpy(mempcpy(end, at, strcspn(at, "<")), " ");
    }
    free(svg);
    ck_assert_str_eq(labels, scales[_i].labels);
}
END_TEST

START_TEST(text_is_escaped_and_impossible_points_leave_gaps)
{
    const plot_point points[] = {{.x = 0, .y = 1},
                                 {.x = 1, .y = 0.1, .low = 0, .high = 0.5},
                                 {.x = 2, .y = 0},
                                 {.x = 3, .y = NAN},
                                 {.x = 4, .y = 0.01}};
    const plot_series series = {.label = "<b>&\x01", .points = points, .count = 5};
    char *svg = svg_of(&(plot){.y = {.log = true}, .series = &series, .series_count = 1});
    ck_assert_ptr_nonnull(strstr(svg, ">&lt;b&gt;&amp;\\x01<"));
    ck_assert_ptr_nonnull(strstr(svg, "M84.0 64.0L214.0 244.0M604.0 424.0"));
    ck_assert(strstr(svg, "nan") == NULL && strstr(svg, "inf") == NULL);
    free(svg);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, ticks_fall_on_round_numbers, 0, ARRAY_LENGTH(scales));
    tcase_add_test(tests, text_is_escaped_and_impossible_points_leave_gaps);
}
